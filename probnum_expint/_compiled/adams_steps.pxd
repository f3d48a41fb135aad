# The C types of the modules that ``shared.py`` joins. Whatever is not named here is an object.

cimport cython

cdef double _AIM, _MARGIN, _MOST_UNSETTLED, _NEGLIGIBLE
cdef double _UNCERTAIN_SHARE, _LARGEST_UNSETTLED, _SMOOTH, _MOST_DOUBT, _RUNAWAY, _LARGEST_DOUBT
cdef double _CAUTION, _LINEAR, _UNSTABLE, _MOST_CANCELLATION, _MOST_CONTRACTION
cdef double _SMALL, _LARGE
cdef long RUNGS, LIMITED_STEPS_TO_SHIFT


@cython.final
cdef class OrderControl:
    cdef public long order, limited_steps
    cdef double unsettled, _span, _proposal, _below, _above, _contraction
    cdef long _held, _tried
    cdef bint _is_starting

    cpdef note(self, long order, double below, double above, double contraction)
    cpdef double on_ladder(self, double h, long rungs) except? -1

    @cython.locals(rungs=long, kept=double)
    cpdef double judge(self, double h, double error) except? -1

    @cython.locals(
        slope=double, limit=double, most=double, gain=double, least=double, size=double,
        accurate=double, stable=double, found=double, best=long, other=long,
    )
    cpdef double _gain(self, long order, double error) except? -1


@cython.final
cdef class Remainder:
    cdef public object model, latest_state
    cdef public double precision, rounding
    cdef public bint keeps_real
    cdef object _field, _linear, _form, _shift
    cdef bint _is_spectral, _has_blocks, _is_whole, _changes_value, _is_redundant

    cpdef at(self, t, modes)


@cython.final
cdef class AdamsTrial:
    cdef public Remainder remainder
    cdef public object sweeps, start, first, second, modes, known_value
    cdef public double t, h, norm, size, change, local_size, rounding, below, above
    cdef public double contraction, cancellation
    cdef public long order, limited_steps, places_seen
    cdef public bint is_compact, is_linear
    cdef object _step, _errors

    @cython.locals(lags=list, values=list, points=list, lag=double)
    cpdef complete(self)

    @cython.locals(left=double, along=double, change=double)
    cpdef double _measured(self, first, second) except? -1

    cpdef kept(self, vector)
    cpdef step(self)


@cython.final
cdef class ErrorEquation:
    cdef double unsettled, _share, _size, _largest, _largest_local
    cdef object _random, _end, _twin
    cdef list _responses, _kept

    @cython.locals(
        error=double, doubt=double, error_change=double, doubt_change=double, negligible=double,
        both=double, signs=long, order=long, older=list, doubts=list,
    )
    cpdef follow(self, AdamsTrial trial, start)


cpdef _value_at(AdamsTrial trial, t, y, at_y, point)


@cython.final
cdef class Steps:
    cdef public OrderControl control
    cdef public Remainder remainder
    cdef public object growing, sweeps, latest
    cdef public double per_norm
    cdef public long shift_due, places_seen
    cdef ErrorEquation _equation
    cdef object _scaled, _cache, _moments
    cdef double _gauged_at, _largest, _moments_of
    cdef long _steps_per_norm, _norm_due
    cdef bint _is_compact

    @cython.locals(trial=AdamsTrial)
    cpdef AdamsTrial attempt(self, start, double t, double h, long order)

    cpdef double _gauge(self, AdamsTrial trial) except? -1
    cpdef double local_error(self, AdamsTrial trial) except? -1
    cpdef accept(self, AdamsTrial trial)
    cpdef follow(self, AdamsTrial trial, twin)

    @cython.locals(
        t=double, h=double, until=double, longest=double, least_error=double, most_steps=long
    )
    cpdef run(self, run, start, twin)
