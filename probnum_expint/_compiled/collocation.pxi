# The functions of ``_filters/collocation/algebra``. Arrays of stages have a row for each.

cdef enum:
    MAX_STAGES = 9


cdef inline cnp.ndarray rows_of(array, Size rows, Size columns):
    cdef cnp.ndarray found = plain(array, 1)
    require(found.ndim == 2 and found.shape[0] == rows and found.shape[1] == columns)
    return found


cdef inline cnp.ndarray stages_of(array):
    cdef cnp.ndarray found = plain(array, 1)
    require(found.ndim == 2 and found.shape[0] <= MAX_STAGES and found.shape[0] % 2 == 1)
    require(found.shape[1] > 0)
    return found


cdef inline cnp.ndarray vector_of(array, Size size):
    cdef cnp.ndarray found = plain(array, 1)
    require(doubles(found) == size)
    return found


def extrapolate(powers, nodes, increments, double ratio):
    cdef cnp.ndarray old = stages_of(increments), new = empty_like(old)
    cdef Size count = old.shape[0], i, k
    cdef cnp.ndarray table = rows_of(powers, count + 1, count), shares = vector_of(nodes, count)
    cdef double[MAX_STAGES * MAX_STAGES] weights
    cdef double power
    clear(weights, count * count)
    for i in range(count):
        power = 1
        for k in range(1, count + 1):
            power *= 1 + 2 * ratio * at(shares)[i]
            add_scaled(weights + i * count, power - 1, at(table) + k * count, count)
    multiply(at(new), weights, count, at(old), count, count, old.shape[1])
    return new


def stage_residual(slope_table, mode_table, double h, stage_values, increments):
    cdef cnp.ndarray moved = stages_of(increments)
    cdef Size count = moved.shape[0], size = moved.shape[1], i, k
    cdef cnp.ndarray slopes = rows_of(slope_table, count, count)
    cdef cnp.ndarray to_modes = rows_of(mode_table, count, count)
    cdef cnp.ndarray values = rows_of(stage_values, count, size)
    cdef cnp.ndarray result = empty_like(moved), modes = empty_like(moved)
    cdef cnp.ndarray real = empty(1, 1, size), pairs = empty(2, 2, count // 2, size)
    cdef double *out = at(result)
    cdef double *x = at(values)
    cdef double inverse = 1 / h
    multiply(out, at(slopes), count, at(moved), count, count, size)
    for i in range(count * size):
        out[i] = x[i] - out[i] * inverse
    multiply(at(modes), at(to_modes), count, out, count, count, size)
    copy(at(real), at(modes), size)
    for k in range(count // 2):
        out, x = at(pairs) + 2 * k * size, at(modes) + (2 * k + 1) * size
        for i in range(size):
            out[2 * i], out[2 * i + 1] = x[i], x[size + i]
    return result, real, pairs


def correct_stages(
    mode_table, real_mode, pair_modes, increments, start, inverses, double share, double smallest
):
    cdef cnp.ndarray old = stages_of(increments), pairs = plain(pair_modes, 2)
    cdef Size count = old.shape[0], size = old.shape[1], i, k
    cdef cnp.ndarray from_modes = rows_of(mode_table, count, count), y = vector_of(start, size)
    cdef cnp.ndarray real = vector_of(real_mode, size), weights = vector_of(inverses, size)
    require(doubles(pairs) == (count - 1) * size)
    cdef cnp.ndarray modes = empty_like(old), new = empty_like(old)
    cdef double *out
    cdef double *x
    cdef double *scaled = at(modes)
    cdef double *change = at(new)
    cdef double *before = at(old)
    cdef double weight, relative = 0
    copy(at(modes), at(real), size)
    for k in range(count // 2):
        out, x = at(modes) + (2 * k + 1) * size, at(pairs) + 2 * k * size
        for i in range(size):
            out[i], out[size + i] = x[2 * i], x[2 * i + 1]
    multiply(change, at(from_modes), count, at(modes), count, count, size)
    x, out = at(y), at(weights)
    for i in range(size):
        k = (count - 1) * size + i
        weight = (fabs(x[i]) + fabs(before[k] + change[k])) * out[i]
        weight = 1 / max(weight, smallest)
        for k in range(count):
            scaled[k * size + i] = change[k * size + i] * out[i]
            relative = max(relative, fabs(scaled[k * size + i]) * weight)
    add_scaled(change, 1, before, count * size)
    weight = length(scaled, count * size) / sqrt(count * size)
    return new, relative / share if relative / share > weight else weight


def stuck_rows(first_residual, latest_residual, inverses, double h, rounding):
    cdef cnp.ndarray first = stages_of(first_residual)
    cdef Size count = first.shape[0], size = first.shape[1], i, k
    cdef cnp.ndarray latest = rows_of(latest_residual, count, size)
    cdef cnp.ndarray weights = vector_of(inverses, size), stuck = empty(1, 1, size)
    cdef bint has_noise = rounding is not None
    cdef cnp.ndarray noise = vector_of(rounding, size) if has_noise else weights
    cdef double before, now
    for i in range(size):
        before = now = 0
        for k in range(count):
            before = max(before, fabs(at(first)[k * size + i]))
            now = max(now, fabs(at(latest)[k * size + i]))
        if 2 * now > before and now > (at(noise)[i] if has_noise else 0):
            at(stuck)[i] = now * h * at(weights)[i]
        else:
            at(stuck)[i] = 0
    return length(at(stuck), size) / sqrt(size)
