"""y0 as a mean, the error that an earlier solve has left in it, and directions of uncertainty."""

from typing import NamedTuple

import numpy as np
from probnum import linops, randvars
from probnum.diffeq import ODESolution

from .._guards import checks, memory
from .._linalg.arrays import Array, abs2, all_finite, largest, norm
from .._linalg.low_rank import NotCovariance, compressed, random_signs, rows_of_covariance
from .._posterior.observation import spread_of
from .._posterior.protocols import Marginal
from .._posterior.spread import white_rows
from .._stepping.options import InheritedError

MOST_FACTORS = 256  # A covariance of a higher rank is carried by so many random combinations.
_MOST_OF_A_SOLVE = 4  # So many directions stand for a solver's covariance of full rank.
_ROUNDING = 1e-11  # This is a share of y.
_SMALL_OPERATOR = 1024


class Start(NamedTuple):
    mean: Array
    factors: Array
    """y0 varies by each row times a standard normal number."""
    inherited: InheritedError | None = None

    @classmethod
    def of(cls, y0: object) -> "Start":
        require_numbers_or_normal(y0)
        if not isinstance(y0, randvars.RandomVariable):
            mean = checks.initial_value(y0)
            return cls(mean, mean[None][:0])
        mean = checks.initial_value(y0.mean)
        if hasattr(y0, "_expint_image"):
            return _after_solve(mean, y0._expint_image.marginal)
        is_certain = isinstance(y0, randvars.Constant)
        return cls(mean, mean[None][:0] if is_certain else factors_of_covariance(y0.cov, "y0"))

    def for_scopes(self, calibration: str, error_control: str) -> "Start":
        """The inherited error becomes a factor if no twin follows it, or if tighter steps would
        be tried in vain against it."""
        if self.inherited is None or (calibration, error_control) == ("global", "local"):
            return self
        rows = np.concatenate([self.factors, [self.inherited.error]])
        return Start(self.mean, compressed(rows, len(self.factors), _MOST_OF_A_SOLVE))


def require_numbers_or_normal(y0: object) -> None:
    if isinstance(y0, randvars.Normal | randvars.Constant) or hasattr(y0, "_expint_image"):
        return
    entries, kinds = (
        y0 if isinstance(y0, list | tuple) else [y0],
        (randvars.RandomVariable, ODESolution),
    )
    if any(isinstance(each, kinds) or hasattr(each, "rvs") for each in entries):
        raise TypeError(
            f"y0 is {checks.brief(y0)}. Pass numbers, one probnum Normal, or a marginal such as "
            "sol[-1]. For other distributions, use inference.propagate."
        )


def _after_solve(mean: Array, marginal: Marginal) -> Start:
    spread, limits = spread_of(marginal), (marginal.inputs, _MOST_OF_A_SOLVE)
    error, rows = spread.errors[0], spread.factors
    if (spread.white > abs2(error) + (_ROUNDING * largest(mean)) ** 2).any():
        rows = np.concatenate([rows, white_rows(spread.white)])
    inherited = InheritedError(error, spread.doubt) if error.any() or spread.doubt.any() else None
    return Start(mean, compressed(rows, *limits) if len(rows) else rows, inherited)


def factors_of_covariance(covariance: Array | linops.LinearOperator, name: str) -> Array:
    try:
        if isinstance(covariance, linops.LinearOperator):
            rows = _of_operator(covariance, name)
        else:
            rows = _of_matrix(np.atleast_2d(covariance), name)
    except NotCovariance:
        raise ValueError(
            f"The covariance of {name} is not symmetric and positive semi-definite. Pass a valid "
            "covariance, such as factor @ factor.T."
        ) from None
    return rows if len(rows) <= MOST_FACTORS else random_signs(MOST_FACTORS, len(rows)) @ rows


def _of_matrix(matrix: Array, name: str) -> Array:
    if not all_finite(matrix):
        raise ValueError(f"The covariance of {name} holds NaN or infinity. Make it finite.")
    return rows_of_covariance(np.asarray(matrix, float))


def _of_operator(operator: linops.LinearOperator, name: str) -> Array:
    """A large one that is diagonal or of low rank is read from a few products."""
    size, rng = operator.shape[0], np.random.default_rng(0)
    if size > _SMALL_OPERATOR:
        probe = rng.standard_normal(size)
        diagonal, image = operator @ np.ones(size), operator @ probe
        if np.allclose(diagonal * probe, image, rtol=1e-12, atol=0) and (diagonal >= 0).all():
            places = np.flatnonzero(diagonal)
            count = min(len(places), MOST_FACTORS)
            rows = np.zeros((count, size))
            rows[:, places] = (
                np.eye(count) if count == len(places) else random_signs(count, len(places))
            )
            return rows * np.sqrt(diagonal)
        for count in (8, 32, 128, 2 * MOST_FACTORS) if all_finite(image) else ():
            basis = np.linalg.qr(operator @ rng.standard_normal((size, count)))[0]
            if norm(image - basis @ (basis.T @ image)) <= 1e-9 * norm(image):
                values, vectors = np.linalg.eigh(basis.T @ (operator @ basis))
                is_kept = values > 1e-13 * largest(values)
                rows = (basis @ (vectors[:, is_kept] * np.sqrt(values[is_kept]))).T
                if norm(rows.T @ (rows @ probe) - image) > 1e-6 * norm(image):
                    raise NotCovariance
                return rows
    what = f"The covariance of {name}, whose rank is high,"
    memory.require(4 * size**2, False, what, "Pass its leading modes, as factor @ factor.T")
    return _of_matrix(operator.todense(), name)
