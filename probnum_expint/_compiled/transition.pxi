# The table and the bridge of ``_filters/split/transition``, from the tables of ``_linalg/phi_*``.

cdef enum:
    MAX_SERIES = 32  # functions with a series
    # An error in phi_k shrinks by 2^(k-1) with each doubling. So a guess for it that is doubled
    # BITS / (k - 1) times is as good as its series, and a very stiff rate needs half the work.
    BITS = 52
    LANES = 64  # real rates that go through each loop together, so that it vectorizes
    FEWEST_FOR_LANES = 8
    MAX_TERMS = 40


cdef inline void times(double* re, double* im, double x, double y) noexcept nogil:
    re[0], im[0] = re[0] * x - im[0] * y, re[0] * y + im[0] * x


cdef double by_series(
    double x, double y, double* re, double* im, const double* series, Size terms, Size count,
    Size order,
) noexcept nogil:
    cdef double a = 1, b = 0, bound = 1, size = sqrt(x * x + y * y), half = exp(x / 2)
    cdef Size k, first = 2 * order + 1
    clear(re, count)
    clear(im, count)
    for k in range(terms):
        add_scaled(re, a, series + k * count, count)
        if y:
            add_scaled(im, b, series + k * count, count)
        times(&a, &b, x, y)
        bound *= size / (2 * k + 2)
        if bound < 1e-17:
            break
    a, b = (half * cos(y / 2), half * sin(y / 2)) if y else (half, 0.0)
    for k in range(1, first):
        times(re + k, im + k, a, b)
    size = dot(re + first, re + first, count - first) + dot(im + first, im + first, count - first)
    return half * half * size


cdef double by_recurrence(
    double x, double y, double* re, double* im, const double* to_legendre, Size order
) noexcept nogil:
    cdef double size = hypot(x, y) if y else fabs(x), term = 1, a, b
    cdef double total = expm1(2 * x) / (2 * x) if x else 1
    cdef Size k
    x, y = x / size / size, -y / size / size
    for k in range(2 * order):
        re[k + 1], im[k + 1] = re[k] - term, im[k]
        times(re + k + 1, im + k + 1, x, y)
        term /= k + 1
    for k in range(order):
        a = dot(to_legendre + k * 2 * order, re + 1, 2 * order)
        b = dot(to_legendre + k * 2 * order, im + 1, 2 * order) if y else 0
        total -= a * a + b * b
    for k in range(order):
        total *= x * x + y * y
    return total


cdef void lanes_by_series(
    const double* x, Size n, double* phi, double* bridge, const double* by_function, Size terms,
    Size count, Size order,
) noexcept nogil:
    """``by_series`` for n real rates. The rows of ``phi`` are n apart."""
    cdef double[MAX_TERMS * LANES] powers
    cdef double[LANES] half
    cdef double size = 0, bound = 1
    cdef Size i, k, used = 1
    for i in range(n):
        powers[i], half[i], bridge[i], size = 1, exp(x[i] / 2), 0, max(size, fabs(x[i]))
    while used < terms:
        bound *= size / (2 * used)
        if bound < 1e-17:
            break
        for i in range(n):
            powers[used * n + i] = powers[(used - 1) * n + i] * x[i]
        used += 1
    multiply(phi, by_function, terms, powers, count, used, n)
    for k in range(2 * order + 1, count):
        add_squares(bridge, phi + k * n, n, 1)
    for k in range(1, 2 * order + 1):
        for i in range(n):
            phi[k * n + i] *= half[i]
    for i in range(n):
        phi[i] = exp(x[i])
        bridge[i] *= phi[i]


cdef void lanes_by_recurrence(
    const double* x, Size n, double* phi, double* bridge, const double* to_legendre, Size order
) noexcept nogil:
    cdef double[MAX_ORDER * LANES] explained
    cdef double[LANES] inverse
    cdef double term = 1
    cdef Size i, k
    for i in range(n):
        phi[i] = 0 if x[i] < -746 else exp(x[i])
    for i in range(n):
        inverse[i] = 1 / x[i]
    for k in range(2 * order):
        for i in range(n):
            phi[(k + 1) * n + i] = (phi[k * n + i] - term) * inverse[i]
        term /= k + 1
    multiply(explained, to_legendre, 2 * order, phi + n, order, 2 * order, n)
    for i in range(n):
        bridge[i] = phi[n + i] * (phi[i] + 1) / 2
    for k in range(order):
        for i in range(n):
            bridge[i] -= explained[k * n + i] * explained[k * n + i]
    for k in range(order):
        for i in range(n):
            bridge[i] *= inverse[i] * inverse[i]


cdef void real_transition(
    double* table, double* bridge, const double* rate, Size count, double h, double radius,
    const double* series, Size terms, Size functions, const double* to_noise,
    const double* to_legendre, Size order,
) noexcept nogil:
    cdef double[MAX_SERIES * MAX_TERMS] by_function
    cdef double[MAX_SERIES * LANES] phi
    cdef double[MAX_ORDER * LANES] noise
    cdef double[LANES] x, rest
    cdef Size[LANES] places
    cdef Size start = 0, stop, n, i, k
    cdef int is_small
    cdef double* row
    for k in range(functions):
        for i in range(terms):
            by_function[k * terms + i] = series[i * functions + k]
    while start < count:
        stop = min(start + LANES, count)
        for is_small in range(2):
            n = 0
            for i in range(start, stop):
                if (fabs(h * rate[i]) <= radius) == is_small:
                    x[n], places[n] = h * rate[i], i
                    n += 1
            if not n:
                continue
            if is_small:
                lanes_by_series(x, n, phi, rest, by_function, terms, functions, order)
            else:
                lanes_by_recurrence(x, n, phi, rest, to_legendre, order)
            multiply(noise, to_noise, 2 * order, &phi[n], order, 2 * order, n)
            for k in range(2 * order + 1):
                row = &phi[k * n] if k <= order else &noise[(k - order - 1) * n]
                for i in range(n):
                    table[k * count + places[i]] = row[i]
            for i in range(n):
                bridge[places[i]] = rest[i]
        start = stop


def diagonal_transition(
    cnp.ndarray rate not None, double h, double radius, series_by_power, noise_weights,
    legendre_weights,
):
    cdef int width = width_of(rate)
    rate = plain(rate, width)
    cdef cnp.ndarray series = plain(series_by_power, 1), to_noise = plain(noise_weights, 1)
    cdef cnp.ndarray to_legendre = plain(legendre_weights, 1)
    require(has_axes(series, 2) and has_rows(to_noise))
    cdef Size order = to_noise.shape[0], count = doubles(rate) // width, i, k, part
    require(2 * order < series.shape[1] <= MAX_SERIES)
    require(doubles(to_noise) == doubles(to_legendre) == 2 * order * order)
    cdef cnp.ndarray table = empty(width, 4, 2 * order + 1, 1, 1, count)
    cdef cnp.ndarray bridge = empty(1, 3, 1, 1, count)
    cdef double[2][MAX_SERIES] phi
    cdef double x, y, growth
    cdef double* out
    cdef bint is_small
    cdef Size terms = series.shape[0]
    if width == 1 and count >= FEWEST_FOR_LANES and order <= MAX_ORDER and terms <= MAX_TERMS:
        real_transition(
            at(table), at(bridge), at(rate), count, h, radius, at(series), terms, series.shape[1],
            at(to_noise), at(to_legendre), order,
        )
        return table, bridge
    for i in range(count):
        x, y = h * at(rate)[i * width], h * at(rate)[2 * i + 1] if width == 2 else 0
        is_small = x * x + y * y <= radius * radius
        if is_small:
            at(bridge)[i] = by_series(
                x, y, phi[0], phi[1], at(series), series.shape[0], series.shape[1], order
            )
        growth = 0 if x < -746 else exp(x)
        phi[0][0], phi[1][0] = (growth * cos(y), growth * sin(y)) if y else (growth, 0.0)
        if not is_small:
            at(bridge)[i] = by_recurrence(x, y, phi[0], phi[1], at(to_legendre), order)
        for part in range(width):
            out = at(table) + i * width + part
            for k in range(order + 1):
                out[k * count * width] = phi[part][k]
            out += (order + 1) * count * width
            for k in range(order):
                out[k * count * width] = dot(at(to_noise) + k * 2 * order, &phi[part][1], 2 * order)
    return table, bridge


cdef inline Size needed(Size doublings_left, Size count) noexcept nogil:
    return min(count, 1 + BITS // max(doublings_left - 1, 1))


cdef void square(double* rest, double* ones, double* work, Size size) noexcept nogil:
    """Squares ``diag(ones) + rest``."""
    cdef Size i, j
    multiply(work, rest, size, rest, size, size, size)
    for i in range(size):
        for j in range(size):
            rest[i * size + j] = work[i * size + j] + (ones[i] + ones[j]) * rest[i * size + j]
    for i in range(size):
        if ones[i] and fabs(rest[i * size + i] + 1) <= 0.5:
            rest[i * size + i] += 1
            ones[i] = 0


def dense_transition(
    block, double h, bint has_bridge, taylor, tail_series, doubling_weights, detail_weights,
    noise_weights,
):
    cdef cnp.ndarray rate = plain(block, 1), series = plain(taylor, 1)
    cdef cnp.ndarray tails = plain(tail_series, 1), doubling = plain(doubling_weights, 1)
    cdef cnp.ndarray details = plain(detail_weights, 1), to_noise = plain(noise_weights, 1)
    require(has_rows(rate) and has_rows(to_noise) and has_axes(series, 2) and has_axes(tails, 2))
    cdef Size order = to_noise.shape[0], size = rate.shape[0], most_terms = series.shape[1]
    cdef Size count = 2 * order, area = size * size, pieces = tails.shape[0], i, j, k
    require(order <= MAX_ORDER and most_terms >= 2 and max(size, most_terms, pieces) <= LARGEST_SIDE)
    require(doubles(rate) == area and series.shape[0] == count + 1 and order <= pieces)
    require(tails.shape[1] == most_terms and doubles(doubling) == 2 * count * count)
    require(doubles(details) == 2 * order * count and doubles(to_noise) == order * count)
    cdef cnp.ndarray table = empty(1, 4, count + 1, size, size, 1)
    cdef cnp.ndarray result = empty(1, 3, size, size, 1)
    cdef double norm = 0, total
    cdef double *bridge = at(result)
    cdef double *growth = at(table)
    clear(bridge, area)
    for j in range(size):
        total = 0
        for i in range(size):
            total += fabs(at(rate)[i * size + j])
        if not h * total < ldexp(1, 200):
            table.fill(NAN)
            return table, result
        norm = max(norm, h * total)
    cdef Size left = <Size> ceil(log2(norm)) if norm > 1 else 0, terms = 2, known = 2, more
    cdef Size active = needed(left, count)
    h, norm = ldexp(h, -left), ldexp(norm, -left)
    total = norm
    while terms < most_terms and total > 1e-17:
        total *= norm / terms
        terms += 1

    cdef cnp.ndarray memory = empty(1, 1, (terms + 3 * count + pieces + 3) * area)
    cdef double *powers = at(memory)
    cdef double *rest = powers + terms * area  # the exponential minus ``diag(ones)``
    cdef double *phi = rest + area  # followed by its products with the exponential
    cdef double *spare = phi + 2 * count * area
    cdef double *ones = spare + (count + pieces + 1) * area
    clear(powers, 2 * area)
    for i in range(size):
        powers[i * size + i] = ones[i] = 1
    add_scaled(powers + area, h, at(rate), area)
    while known < terms:
        more = min(known - 1, terms - known)
        multiply(
            powers + known * area, powers + area, size, powers + (known - 1) * area,
            more * size, size, size,
        )
        known += more
    multiply(rest, at(series), most_terms, powers, active + 1, terms, area)
    if has_bridge and active == count:
        multiply(spare, at(tails), most_terms, powers, pieces, terms, area)
        for k in range(pieces):
            add_outer(bridge, spare + k * area, spare + k * area, size)

    while True:
        copy(growth, rest, area)
        for i in range(size):
            growth[i * size + i] += ones[i]
        if not left:
            break
        while active < needed(left, count):
            clear(phi + active * area, area)
            add_scaled(phi + active * area, 1.0 / (active + 1), phi + (active - 1) * area, area)
            active += 1
        multiply(phi + count * area, phi, size, growth, active * size, size, size)
        if has_bridge and active == count:
            multiply(spare, growth, size, bridge, size, size, size)
            add_outer(bridge, spare, growth, size)
            multiply(spare, at(details), 2 * count, phi, order, 2 * count, area)
            for k in range(order):
                add_outer(bridge, spare + k * area, spare + k * area, size)
            total = ldexp(1, -count - 1)
            for i in range(area):
                bridge[i] *= total
        multiply(spare, at(doubling), 2 * count, phi, active, active, area)
        for k in range(active):
            total = at(doubling)[k * 2 * count + count + k]
            for i in range(k * area, (k + 1) * area):
                phi[i] = spare[i] + total * phi[count * area + i]
        square(rest, ones, spare, size)
        left -= 1
    copy(growth + area, phi, order * area)
    multiply(growth + (order + 1) * area, at(to_noise), count, phi, order, count, area)
    return table, result
