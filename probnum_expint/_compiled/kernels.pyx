# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, cpow=True
"""One extension from several parts. All work on flat doubles; a complex number is two of them."""

cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport (
    INFINITY, NAN, ceil, copysign, cos, exp, expm1, fabs, hypot, ldexp, log2, pow, sin, sqrt,
)
from libc.string cimport memcpy, memset

from scipy.linalg import cython_blas

cnp.import_array()

include "arrays.pxi"
include "step.pxi"
include "transition.pxi"
include "rosenbrock.pxi"
include "collocation.pxi"
include "modes.pxi"
include "adams.pxi"
include "forcing.pxi"
include "banded.pxi"
include "calls.pxi"
