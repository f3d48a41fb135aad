# The functions of ``_filters/rosenbrock/algebra``.


def follow_path(old_path, double ratio, seen_factor, new_point):
    cdef cnp.ndarray old = plain(old_path, 1), seen = plain(seen_factor, 1)
    cdef cnp.ndarray point = plain(new_point, 1), new = empty_like(old)
    cdef Size order = doubles(seen), size = doubles(point), i, k
    require(order > 0 and doubles(old) == order * size)
    cdef double *rows = at(new)
    cdef double gain
    clear(rows, order * size)
    add_shifted(rows, at(old), 0, order, size, size, ratio)
    for k in range(1, order):
        gain = at(seen)[k] / at(seen)[0] if at(seen)[0] else 0
        for i in range(size):
            rows[k * size + i] += gain * (at(point)[i] - rows[i])
    copy(rows, at(point), size)
    return new


cdef cnp.ndarray difference(cnp.ndarray first, cnp.ndarray second):
    cdef cnp.ndarray result = first.copy()
    require(doubles(first) == doubles(second))
    add_scaled(at(result), -1, at(second), doubles(result))
    return result


def relinearize(old_mean, old_path, old_origin, old_rate, new_rate, double step):
    cdef cnp.ndarray mean = plain(old_mean, 1).copy(), before = plain(old_path, 1)
    cdef cnp.ndarray path = before.copy(), origin = plain(old_origin, 1).copy()
    cdef cnp.ndarray old = plain(old_rate, 1), new = plain(new_rate, 1)
    cdef cnp.ndarray change = difference(old, new)
    require(has_rows(path))
    cdef Size order = path.shape[0], size = doubles(origin), i, k
    require(doubles(path) == order * size == doubles(mean) - size and doubles(old) == size * size)
    cdef double *rows = at(mean)
    cdef double start, shift
    for i in range(size):
        start = at(origin)[i]
        at(origin)[i] += rows[i]
        shift = at(origin)[i] - start
        rows[i] -= shift
        at(path)[i] -= shift
    add_matvec(rows + size, step, at(old), at(before), size)
    add_matvec(rows + size, -step, at(new), at(path), size)
    for k in range(1, order):
        add_matvec(rows + (k + 1) * size, step, at(change), at(path) + k * size, size)
    return mean, path, origin


def drift(phi, old_rate, new_rate, double h, misfit):
    cdef cnp.ndarray damping = plain(phi, 1), start = plain(misfit, 1)
    cdef cnp.ndarray change = difference(plain(new_rate, 1), plain(old_rate, 1))
    cdef Size size = doubles(start), i, sweep
    require(doubles(damping) == doubles(change) == size * size)
    cdef cnp.ndarray work = empty(1, 1, 2 * size)
    cdef double *direction = at(work)
    cdef double *pushed = direction + size
    cdef double previous = 0, growth = 0
    copy(pushed, at(start), size)
    for sweep in range(5):
        clear(direction, size)
        add_matvec(direction, 1, at(damping), pushed, size)
        previous, growth = growth, length(direction, size)
        if not growth:
            return 0.0
        for i in range(size):
            direction[i] /= growth
        clear(pushed, size)
        add_matvec(pushed, h, at(change), direction, size)
    return sqrt(previous * growth)


def remainder(whole, block, point, origin):
    cdef cnp.ndarray result = plain(whole, 1).copy(), rate = plain(block, 1)
    cdef cnp.ndarray offset = difference(plain(point, 1), plain(origin, 1))
    cdef Size size = doubles(result)
    require(doubles(offset) == size and doubles(rate) == size * size)
    add_matvec(at(result), -1, at(rate), at(offset), size)
    return result


cdef void absolute_product(
    double* out, double weight, const double* matrix, const double* x, Size size
) noexcept nogil:
    cdef Size i, j
    cdef double total
    for i in range(size):
        total = 0
        for j in range(size):
            total += fabs(matrix[i * size + j] * x[j])
        out[i] = weight * total


def rounded(old_variance, phi, block, double h, change):
    cdef cnp.ndarray variance = plain(old_variance, 1).copy(), offset = plain(change, 1)
    cdef cnp.ndarray damping = plain(phi, 1), rate = plain(block, 1)
    cdef Size size = doubles(variance)
    require(doubles(offset) == size and doubles(rate) == doubles(damping) == size * size)
    cdef cnp.ndarray work = empty(1, 1, 2 * size)
    absolute_product(at(work), h, at(rate), at(offset), size)
    absolute_product(at(work) + size, ldexp(1, -52), at(damping), at(work), size)
    add_squares(at(variance), at(work) + size, size, 1)
    return variance
