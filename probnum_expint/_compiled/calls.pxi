# The loop of ``_problem/field`` over the rows of some states.


def call_on_rows(call, function, list times, dict moved, given_states, convert):
    """``call(function, t, row)`` on copies; a result that is not plain goes through ``convert``."""
    cdef cnp.ndarray states = plain(given_states, width_of(<cnp.ndarray?> given_states))
    require(states.ndim == 2 and states.shape[0] == len(times))
    cdef cnp.ndarray values = empty_like(states), row, result
    cdef int width = width_of(states)
    cdef Size size = states.shape[1], n = size * width, index
    for index in range(states.shape[0]):
        t, row = times[index], empty(width, 1, size)
        copy(at(row), at(states) + index * n, n)
        found = call(function, moved.get(t, t), row)
        if not (is_plain(found) and width_of(found) == width and (<cnp.ndarray> found).ndim == 1):
            found = plain(convert(found), width)
        result = found
        if doubles(result) != n:
            result = plain(convert(found), width)
            require(doubles(result) == n)
        copy(at(values) + index * n, at(result), n)
    return values


def scaled_modes(x, double factor, tuple shape, mirrors):
    """A scaled complex copy in this shape, or None if that is not finite.

    Each pair of places in ``mirrors`` is made a pair of conjugates.
    """
    cdef cnp.ndarray given = plain(x, 2), pairs
    cdef cnp.npy_intp[MOST_AXES] sizes
    cdef cnp.npy_intp* places
    cdef Size i, a, b, count = doubles(given)
    require(len(shape) <= MOST_AXES)
    for i in range(len(shape)):
        sizes[i] = shape[i]
    cdef cnp.ndarray out = cnp.PyArray_EMPTY(len(shape), sizes, cnp.NPY_CDOUBLE, 0)
    cdef double* source = at(given)
    cdef double* target = at(out)
    require(doubles(out) == count)
    if scale(target, factor, source, count):
        return None
    if mirrors is not None:
        pairs = mirrors
        require(cnp.PyArray_TYPE(pairs) == cnp.NPY_INTP and cnp.PyArray_ISCARRAY_RO(pairs))
        places = <cnp.npy_intp*> cnp.PyArray_DATA(pairs)
        for i in range(cnp.PyArray_SIZE(pairs) // 2):
            require(0 <= places[2 * i] < count // 2 and 0 <= places[2 * i + 1] < count // 2)
            a, b = 2 * places[2 * i], 2 * places[2 * i + 1]
            target[a] = factor * (source[a] + source[b]) / 2
            target[a + 1] = factor * (source[a + 1] - source[b + 1]) / 2
    return out
