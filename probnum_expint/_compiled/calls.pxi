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
