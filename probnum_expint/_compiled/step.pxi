# The functions of ``_filters/split/algebra``, for diagonal rates and for one real block.

cdef enum:
    CHUNK = 512  # coordinates whose rows all stay in the processor's cache
    MAX_ORDER = 8
    MAX_LATENTS = 2 * MAX_ORDER


cdef void add_shifted(
    double* new, const double* old, Size first, Size rows, Size row, Size n, double ratio
) noexcept nogil:
    """The Taylor shift of the rows from ``first`` on, which are ``row`` doubles apart."""
    cdef Size i, j
    cdef double weight, power = pow(ratio, first)
    for i in range(first, rows):
        weight = power
        for j in range(i, rows):
            add_scaled(new + i * row, weight, old + j * row, n)
            weight *= ratio / (j - i + 1)
        power *= ratio


def predict(cnp.ndarray table not None, cnp.ndarray old not None, double ratio):
    table, old = plain(table, width_of(table)), plain(old, width_of(old))
    require(has_blocks(table, 4) and has_axes(old, 3))
    cdef Blocks b = blocks_of(table, old)
    cdef Size rows = old.shape[0], row = doubles(old) // rows, start = 0, n, k
    cdef Size matrix = doubles(table) // table.shape[0], offset, part
    require(fits(b, old) and table.shape[0] >= rows and (b.size == 1 or b.columns == 1))
    cdef cnp.ndarray new = empty_like(old)
    cdef double power
    while start < b.columns:
        n, power = min(<Size> CHUNK, b.columns - start), 1
        offset, part = start * b.width, n * b.size * b.width
        for k in range(rows):
            clear(at(new) + k * row + offset, part)
        for k in range(rows):
            add_applied(at(new), power, at(table) + k * matrix, at(old) + k * row, b, start, n)
            power *= ratio
        add_shifted(at(new) + offset, at(old) + offset, 1, rows, row, part, ratio)
        start += n
    return new


def residual(double h, observed, cnp.ndarray mean not None):
    mean = plain(mean, width_of(mean))
    cdef cnp.ndarray values = plain(observed, width_of(mean)), result = empty_like(values)
    cdef Size i, n = doubles(values)
    require(has_rows(mean) and mean.shape[0] > 1 and n * mean.shape[0] == doubles(mean))
    cdef double *out = at(result)
    cdef double *x = at(values)
    cdef double *slope = at(mean) + n
    for i in range(n):
        out[i] = h * x[i] - slope[i]
    return result


cdef void reflect(
    double* rows, Size count, Size size, Size pivot, const double* vector, double scale
) noexcept nogil:
    cdef Size i
    cdef double* row
    for i in range(count):
        row = rows + i * size + pivot
        add_scaled(row, -scale * dot(row, vector, size - pivot), vector, size - pivot)


cdef void rotate(double* factor, double* rotation, Size count, Size size) noexcept nogil:
    """Makes ``factor`` lower triangular in place, with the signs that LAPACK chooses."""
    cdef double[MAX_LATENTS] vector
    cdef double total, sign
    cdef double* row
    cdef Size j, k
    clear(rotation, size * size)
    for j in range(size):
        rotation[j * size + j] = 1
    for k in range(count):
        row = factor + k * size + k
        if length(row + 1, size - k - 1) == 0:
            continue
        total, sign = length(row, size - k), copysign(1, row[0])
        for j in range(size - k):
            vector[j] = row[j] / total
        vector[0] += sign
        reflect(factor + k * size, count - k, size, k, vector, sign / vector[0])
        reflect(rotation, size, size, k, vector, sign / vector[0])
        clear(row + 1, size - k - 1)


cdef double condition_forcing(
    const double* old, const double* noise, Size order, Size columns, double ratio, double sigma,
    double local, double* seen, double* unseen, double* rotation, double* weights,
) noexcept nogil:
    cdef Size size = columns + order, width = 2 * order + columns, i, j, c
    cdef double[MAX_ORDER * MAX_LATENTS] factor, scaled
    cdef double largest = 0, power = 1
    clear(factor, order * size)
    for i in range(order):
        for c in range(columns):
            scaled[i * size + c] = ratio * old[i * columns + c]
    add_shifted(factor, scaled, 0, order, size, columns, ratio)
    if sigma < 0:
        for i in range(order * size):
            largest = max(largest, fabs(factor[i]))
        sigma = max(local, 1e-10 * largest, 1e-280) * sqrt(2 * order - 1)
        for j in range(2, order):
            sigma *= j
    for i in range(order):
        for j in range(order):
            factor[i * size + columns + j] = sigma * noise[i * order + j]
    rotate(factor, rotation, order, size)

    clear(weights, size * width)
    for i in range(order):
        seen[i] = factor[i * size]
        copy(unseen + i * (order - 1), factor + i * size + 1, order - 1)
        for j in range(size):
            weights[j * width + order + i] = sigma * rotation[(columns + i) * size + j]
            for c in range(columns):
                weights[j * width + i] += power * scaled[i * size + c] * rotation[c * size + j]
                weights[j * width + 2 * order + c] = rotation[c * size + j]
        power *= ratio
    return sigma


cdef void add_squares(double* out, const double* x, Size n, int width) noexcept nogil:
    cdef Size i
    if width == 1:
        for i in range(n):
            out[i] += x[i] * x[i]
    else:
        for i in range(n):
            out[i] += x[2 * i] * x[2 * i] + x[2 * i + 1] * x[2 * i + 1]


def condition(
    cnp.ndarray table not None, step_bridge, z_factor, y_factor, old_bridge, noise,
    double ratio, double sigma, double local,
):
    cdef int width = width_of(table)
    table = plain(table, width)
    cdef cnp.ndarray z = plain(z_factor, 1), y = plain(y_factor, width), w = plain(noise, 1)
    cdef cnp.ndarray before = plain(old_bridge, 1), fresh = plain(step_bridge, 1)
    require(has_blocks(table, 4) and z.ndim == 2 and 0 < z.shape[0] <= MAX_ORDER)
    cdef Blocks b = blocks_of(table, table)
    cdef Size order = z.shape[0], columns = z.shape[1], latents = order + columns
    cdef Size area = b.size * b.size, whole = area * b.count * width, inputs = order + latents
    cdef bint has_bridge = doubles(before) > 0
    require(columns <= order and doubles(w) == order * order)
    require(table.shape[0] == 2 * order + 1 and doubles(y) == columns * whole)
    require(b.size == 1 or (b.count * width == 1 and b.size <= LARGEST_SIDE))
    require(not has_bridge or doubles(before) == doubles(fresh) == area * b.count)

    cdef cnp.ndarray seen = empty(1, 1, order), unseen = empty(1, 2, order, order - 1)
    cdef cnp.ndarray rotation = empty(1, 2, latents, latents)
    cdef double[MAX_LATENTS * 3 * MAX_ORDER] weights
    sigma = condition_forcing(
        at(z), at(w), order, columns, ratio, sigma, local,
        at(seen), at(unseen), at(rotation), weights,
    )

    cdef cnp.ndarray gain = empty(width, 3, b.size, b.size, b.count), bridge = empty_like(before)
    cdef cnp.ndarray factor = empty(width, 4, order - 1, b.size, b.size, b.count)
    cdef Size start = 0, n = min(<Size> CHUNK, b.count), part = n * area * width, offset, k, i
    cdef cnp.ndarray work = empty(1, 1, (inputs + latents) * part)
    cdef double *stack = at(work)
    cdef double *rows = stack + inputs * part
    cdef double *growth
    cdef double *carried
    cdef double *rest
    cdef double total = 0
    while start < b.count:
        n = min(<Size> CHUNK, b.count - start)
        part, offset = n * area * width, start * width
        growth, rest = at(table) + offset, at(bridge) + start
        for k in range(2 * order):
            copy(stack + k * part, growth + (k + 1) * whole, part)
        for k in range(columns):
            carried = stack + (2 * order + k) * part
            if b.size == 1:
                clear(carried, part)
                add_product(carried, 1, growth, at(y) + k * whole + offset, n, 1, b)
            else:
                multiply(carried, growth, b.size, at(y) + k * whole, b.size, b.size, b.size)
        multiply(rows, weights, inputs, stack, latents if has_bridge else order, inputs, part)
        copy(at(gain) + offset, rows, part)
        for k in range(1, order):
            copy(at(factor) + (k - 1) * whole + offset, rows + k * part, part)
        total += dot(rows + part, rows + part, (order - 1) * part)
        if has_bridge:
            clear(rest, n * area)
            if b.size == 1:
                add_squares(rest, growth, n, width)
                for i in range(n):
                    rest[i] *= at(before)[start + i]
                for k in range(order, latents):
                    add_squares(rest, rows + k * part, n, width)
            else:
                multiply(stack, growth, b.size, at(before), b.size, b.size, b.size)
                add_outer(rest, stack, growth, b.size)
                for k in range(order, latents):
                    add_outer(rest, rows + k * part, rows + k * part, b.size)
            add_scaled(rest, sigma * sigma, at(fresh) + start, n * area)
        start += n
    return sigma, seen, unseen, rotation, gain, factor, bridge, total < 1e300


def correct(cnp.ndarray old not None, cnp.ndarray gain not None, seen_factor, misfit):
    old, gain = plain(old, width_of(old)), plain(gain, width_of(gain))
    require(has_blocks(gain, 3) and has_axes(old, 3))
    cdef Blocks b = blocks_of(gain, old)
    cdef cnp.ndarray seen = plain(seen_factor, 1), values = plain(misfit, b.width)
    cdef Size row = doubles(values), order = doubles(seen), i, k
    require(fits(b, old) and 0 < order == old.shape[0] - 1 and doubles(old) == (order + 1) * row)
    cdef cnp.ndarray new = empty_like(old), innovation = empty(b.width, 3, 1, b.size, b.columns)
    cdef double spread = at(seen)[0] if at(seen)[0] else INFINITY, weight
    cdef double *surprise = at(innovation)
    cdef double *x = at(values)
    cdef double *out
    for i in range(row):
        surprise[i] = x[i] / spread
    copy(at(new), at(old), row)
    add_applied(at(new), 1, at(gain), surprise, b, 0, b.columns)
    cdef bint is_finite = finite(at(new), row)
    for k in range(1, order + 1):
        out, x, weight = at(new) + k * row, at(old) + k * row, at(seen)[k - 1]
        for i in range(row):
            out[i] = x[i] + weight * surprise[i]
        is_finite = is_finite and finite(out, row)
    return new, innovation, is_finite


def moved(cnp.ndarray start not None, cnp.ndarray gain not None, double spread, misfit, reference):
    start, gain = plain(start, width_of(start)), plain(gain, width_of(gain))
    require(has_blocks(gain, 3) and has_axes(start, 2))
    cdef Blocks b = blocks_of(gain, start)
    cdef cnp.ndarray values = plain(misfit, b.width), new = empty_like(start)
    cdef cnp.ndarray work = empty_like(start), known
    cdef Size i, n = doubles(start)
    require(fits(b, start) and doubles(values) == n)
    cdef double *x = at(work)
    copy(x, at(values), n)
    if reference is not None:
        known = plain(reference, b.width)
        require(doubles(known) == n)
        add_scaled(x, -1, at(known), n)
    for i in range(n):
        x[i] /= spread
    clear(at(new), n)
    add_applied(at(new), 1, at(gain), x, b, 0, b.columns)
    cdef double size = length(at(new), n)
    add_scaled(at(new), 1, at(start), n)
    return new, size
