# The sweeps of Adams steps. They repeat ``_methods/adams/algebra.py``, which explains them.

ctypedef fused number:
    double
    double complex

ctypedef fused weight:
    double
    double complex

cdef enum:
    MOMENTS = 10
    ERROR_ORDER = 6
    DOUBT_ORDER = 3
    SERIES_TERMS = 24
    PART = 256  # So many numbers of each vector stay in the cache together.
    WHOLE = 0
    HALF = 1
    DEFECT = 2
    WEIGHTS = 3
    COLUMNS = WEIGHTS + 2 * MOMENTS
    # Where each vector lies in the work array.
    POINTS = MOMENTS
    TOTALS = POINTS + 2
    ERRORS = TOTALS + 2
    LOCAL = ERRORS + 2
    CHANGE = LOCAL + 1
    ERROR_DIFFERENCES = CHANGE + 1
    VECTORS = ERROR_DIFFERENCES + ERROR_ORDER + DOUBT_ORDER

cdef enum Stage:
    PREDICT, CORRECT, ESTIMATE, EXAMINE, MEASURE, CARRY, SETTLE, COMBINE

cdef struct Sweep:
    const cnp.npy_intp* rows
    double* table
    double* work
    double* given[4]
    double* out
    Size count, stride, order, error_order, known, renewed
    int table_width, width
    double unit  # Entries are multiplied by it before they are squared.
    double factors[MOMENTS]
    double old_factors[MOMENTS]
    double halves[MOMENTS]
    double shares[2]
    double sums[6]


cdef inline double inner(number x, number y) noexcept nogil:
    if number is double:
        return x * y
    else:
        return x.real * y.real + x.imag * y.imag


cdef inline double abs2(number x) noexcept nogil:
    return inner(x, x)


cdef inline number product(weight w, number x) noexcept nogil:
    """Without C's costly care for infinite complex numbers."""
    cdef number found = x
    if number is double and weight is double:
        found = w * x
    elif number is not double and weight is double:
        found.real, found.imag = w * x.real, w * x.imag
    elif number is not double:
        found.real = w.real * x.real - w.imag * x.imag
        found.imag = w.real * x.imag + w.imag * x.real
    return found


cdef void fill_moments(number* z, Size count, number* out) noexcept nogil:
    cdef Size i, m
    cdef number value, inverse
    cdef double size
    for i in range(count):
        size = abs2(z[i])
        if number is double:
            value = exp(z[i])
        else:
            value.real, value.imag = cos(z[i].imag), sin(z[i].imag)
            value = product(exp(z[i].real), value)
        out[0] = value
        if size < 4.2 * 4.2:
            value = 1
            for m in range(MOMENTS + (SERIES_TERMS if size > 2 else 14 if size > 0.04 else 8), 0, -1):
                value = product(1.0 / m, 1 + product(z[i], value))
                if m <= MOMENTS:
                    out[m] = value
        else:
            inverse = 1 / z[i]
            for m in range(MOMENTS):
                value = out[m + 1] = product(inverse, product(<double> (m or 1), value) - 1)
        out += MOMENTS + 1


def moments(cnp.ndarray z not None):
    z = plain(z, width_of(z))
    cdef Size count = cnp.PyArray_SIZE(z)
    cdef cnp.ndarray out = empty(width_of(z), 2, count, MOMENTS + 1)
    if width_of(z) == 1:
        fill_moments(at(z), count, at(out))
    else:
        fill_moments(<double complex*> at(z), count, <double complex*> at(out))
    return out.reshape((<object> z).shape + (MOMENTS + 1,))


cdef void fill_table(Sweep* s, weight* given, Size count, double* basis, double h) noexcept nogil:
    """The ``basis`` has a row for each column of weights, and a last one for the defect.

    If ``h`` is not zero, it is ``given`` the eigenvalues in place of their moments.
    """
    cdef Size i, j, m
    cdef weight whole, half
    cdef weight* row = <weight*> s.table
    cdef weight* moments
    cdef weight[2 * MOMENTS + 2] own
    cdef weight[2] z
    for i in range(count):
        moments = &own[0] if h else given + i * (2 * MOMENTS + 2)
        if h:
            z[0], z[1] = product(h, given[i]), product(h / 2, given[i])
            fill_moments(&z[0], 2, moments)
        row[WHOLE], row[HALF], whole = moments[0], moments[MOMENTS + 1], 0
        for m in range(s.order + 2):
            whole = whole + product(basis[2 * MOMENTS * MOMENTS + m], moments[m + 1])
        row[DEFECT] = whole
        for j in range(s.known + 1):
            whole, half = 0, 0
            for m in range(j + 1):
                whole = whole + product(basis[2 * j * MOMENTS + m], moments[m + 1])
                half = half + product(basis[(2 * j + 1) * MOMENTS + m], moments[MOMENTS + m + 2])
            row[WEIGHTS + 2 * j], row[WEIGHTS + 2 * j + 1] = whole, half
        row += COLUMNS


cdef inline void renew(Sweep* s, number* differences, number newest) noexcept nogil:
    cdef Size j
    cdef number old
    for j in range(s.renewed):
        old, differences[j * s.stride] = differences[j * s.stride], newest
        newest = newest - product(s.old_factors[j], old)
    differences[s.renewed * s.stride] = newest


cdef void sweep_all(Sweep* shared, Stage stage, weight* table, number* work) noexcept nogil:
    cdef Sweep s = shared[0]  # The compiler knows that no vector overlaps this copy.
    cdef Size i, j, k, n = s.stride, top = WEIGHTS + 2 * s.order
    cdef number* a = <number*> s.given[0]
    cdef number* b = <number*> s.given[1]
    cdef number* c = <number*> s.given[2]
    cdef number* d = <number*> s.given[3]
    cdef number* out = <number*> s.out
    cdef number* v
    cdef number* past
    cdef weight* row
    cdef number end, middle, total, halfway, term, other
    cdef double p = 0, q = 0, r = 0, u = 0, w = 0, z = 0
    if stage == PREDICT:
        for i in range(s.count):
            row, v = table + s.rows[i] * COLUMNS, work + i
            if s.renewed:
                renew(&s, v, b[i])
            end, middle, total, halfway = product(row[WHOLE], a[i]), product(row[HALF], a[i]), 0, 0
            for j in range(s.order):
                term = product(s.factors[j], v[j * n])
                end = end + product(row[WEIGHTS + 2 * j], term)
                middle = middle + product(row[WEIGHTS + 2 * j + 1], term)
                total, halfway = total + term, halfway + product(s.halves[j], term)
            v[POINTS * n], v[(POINTS + 1) * n] = end, middle
            v[TOTALS * n], v[(TOTALS + 1) * n] = total, halfway
    elif stage == CORRECT:
        for i in range(s.count):
            row, term = table + s.rows[i] * COLUMNS, a[i] - work[TOTALS * n + i]
            other = product(row[top], term)
            end = out[i] = work[POINTS * n + i] + other
            p += abs2(product(s.unit, other - product(row[top - 2], term)))
            q += abs2(product(s.unit, other))
            if number is double:
                r += fabs(end)
            else:
                r += fabs(end.real) + fabs(end.imag)
    elif stage == ESTIMATE:
        for i in range(s.count):
            row = table + s.rows[i] * COLUMNS
            out[i] = product(row[top] - row[top - 2], a[i] - work[TOTALS * n + i])
    elif stage == EXAMINE:
        for i in range(s.count):
            row, v = table + s.rows[i] * COLUMNS, work + i
            term = b[i] - v[TOTALS * n]
            v[(POINTS + 1) * n] = v[(POINTS + 1) * n] + product(row[top + 1], term)
            other = product(s.unit, product(row[top], b[i] - a[i]))
            p += abs2(other)
            z += inner(other, product(s.unit, product(row[top], a[i] - v[TOTALS * n])))
            if s.order > 1:
                other = term + product(s.factors[s.order - 1], v[(s.order - 1) * n])
                q += abs2(product(s.unit, product(row[top - 2] - row[top - 4], other)))
            if s.known > s.order:
                other = term - product(s.factors[s.order], v[s.order * n])
                r += abs2(product(s.unit, product(row[top + 2] - row[top], other)))
    elif stage == MEASURE:
        for i in range(s.count):
            row, v = table + s.rows[i] * COLUMNS, work + i
            term = c[i] - v[(TOTALS + 1) * n] - product(s.halves[s.order], b[i] - v[TOTALS * n])
            term = v[LOCAL * n] = product(row[top], a[i] - b[i]) - product(row[DEFECT], term)
            p += abs2(product(s.unit, term))
    elif stage == CARRY:
        for k in range(2):  # Both at once would be more streams than the cache can follow.
            if k:
                s.error_order = min(s.error_order, <Size> DOUBT_ORDER)
                s.renewed = min(s.renewed, <Size> DOUBT_ORDER - 1)
            for i in range(s.count):
                row, v = table + s.rows[i] * COLUMNS, work + i
                past, end = v + (ERROR_DIFFERENCES + k * ERROR_ORDER) * n, v[LOCAL * n]
                if k:
                    end = product(s.shares[0], end) + product(s.shares[1], v[CHANGE * n])
                if s.renewed:
                    renew(&s, past, c[i] if k else b[i])
                end, total = end + product(row[WHOLE], v[(ERRORS + k) * n]), 0
                for j in range(s.error_order):
                    term = product(s.factors[j], past[j * n])
                    end, total = end + product(row[WEIGHTS + 2 * j], term), total + term
                v[(ERRORS + k) * n], v[(TOTALS + k) * n] = end, total
                v[(POINTS + k) * n] = a[i] - end
    elif stage == SETTLE:
        k = 2 * (min(s.error_order, <Size> DOUBT_ORDER) - s.error_order)
        for i in range(s.count):
            row, v = table + s.rows[i] * COLUMNS + WEIGHTS + 2 * s.error_order, work + i
            term, other = b[i] - c[i], b[i] - d[i]
            c[i], d[i] = term, other
            term = v[CHANGE * n] = product(row[0], term - v[TOTALS * n])
            other = product(row[k], other - v[(TOTALS + 1) * n])
            end = v[ERRORS * n] = v[ERRORS * n] + term
            middle = v[(ERRORS + 1) * n] = v[(ERRORS + 1) * n] + other
            out[i] = a[i] - product(s.shares[0], end)
            end, middle = product(s.unit, end), product(s.unit, middle)
            p, q, r = p + abs2(product(s.unit, a[i])), q + abs2(end), r + abs2(middle)
            u, w = u + abs2(product(s.unit, term)), w + abs2(product(s.unit, other))
            z += inner(end, middle)
    else:
        for i in range(s.count):
            row, total = table + s.rows[i] * s.stride, 0
            for j in range(s.known):
                total = total + product(row[j], a[j * s.count + i])
            out[i] = total
    shared.sums[0], shared.sums[1], shared.sums[2] = p, q, r
    shared.sums[3], shared.sums[4], shared.sums[5] = u, w, z


cdef void sweep(Sweep* s, Stage stage) noexcept nogil:
    if s.table_width == 2:
        sweep_all(s, stage, <double complex*> s.table, <double complex*> s.work)
    elif s.width == 2:
        sweep_all(s, stage, s.table, <double complex*> s.work)
    else:
        sweep_all(s, stage, s.table, s.work)


cdef cnp.ndarray checked_rows(Sweep* s, rows, Size height, cnp.ndarray table, cnp.ndarray like):
    """A private copy of the rows, which the sweep is set up to use."""
    cdef cnp.ndarray own = cnp.PyArray_FROM_OTF(
        rows, cnp.NPY_INTP, cnp.NPY_ARRAY_ENSURECOPY | cnp.NPY_ARRAY_ENSUREARRAY
    )
    cdef Size i
    require(is_plain(table) and is_plain(like) and width_of(table) <= width_of(like))
    require(has_axes(own, 1) and has_rows(like) and like.shape[like.ndim - 1] == own.shape[0])
    s.rows, s.count = <cnp.npy_intp*> cnp.PyArray_DATA(own), own.shape[0]
    s.table_width, s.width = width_of(table), width_of(like)
    for i in range(s.count):
        require(0 <= s.rows[i] < height)
    return own


def combine(cnp.ndarray tables not None, rows, cnp.ndarray terms not None):
    cdef Sweep s
    require(has_axes(tables, 3) and has_axes(terms, 2) and tables.shape[2] >= terms.shape[0])
    rows = checked_rows(&s, rows, tables.shape[1], tables, terms)
    cdef cnp.ndarray out = empty(s.width, 2, tables.shape[0], s.count)
    cdef Size k
    s.known, s.stride, s.given[0] = terms.shape[0], tables.shape[2], at(terms)
    for k in range(tables.shape[0]):
        s.table = at(tables) + k * doubles(tables) // tables.shape[0]
        s.out = at(out) + k * s.count * s.width
        sweep(&s, COMBINE)
    return out


def add_powers(cnp.ndarray powers not None, double step, lags, values, double factor):
    cdef Size i, j, k, m, first, size, count = len(values)
    cdef double shares[MOMENTS]
    cdef double lagrange[MOMENTS][MOMENTS + 1]  # The coefficient of s^m is at m + 1.
    cdef double* given[MOMENTS]
    cdef double part[PART]
    require(is_plain(powers) and cnp.PyArray_ISWRITEABLE(powers) and has_axes(powers, 2))
    require(0 < count <= min(powers.shape[0], <Size> MOMENTS))
    cdef Size n = doubles(powers) // powers.shape[0]
    cdef list kept = [plain(value, width_of(powers)) for value in values]
    require(len(kept) == count)
    for j in range(count):
        require(doubles(kept[j]) == n)
        shares[j], given[j] = 1 - lags[j] / step, at(kept[j])
    for j in range(count):
        clear(lagrange[j], MOMENTS + 1)
        lagrange[j][1] = factor
        for k in range(count):
            for m in range(count if k != j else 0, 0, -1):
                lagrange[j][m] = lagrange[j][m - 1] - shares[k] * lagrange[j][m]
                lagrange[j][m] /= shares[j] - shares[k]
    for k in range((n + PART - 1) // PART):
        first = k * PART
        size = min(n - first, <Size> PART)
        for j in range(count - 1):
            for i in range(size):
                part[i] = given[j][first + i] - given[count - 1][first + i]
            for m in range(count):
                add_scaled(at(powers) + m * n + first, lagrange[j][m + 1], part, size)
        add_scaled(at(powers) + first, factor, given[count - 1] + first, size)


cdef class AdamsSweeps:
    cdef Sweep s
    cdef Size height
    cdef cnp.ndarray rows, rates, work, weights
    cdef readonly object table, differences, points, errors, error_differences, local

    def __cinit__(self, rows, cnp.ndarray rates not None, cnp.ndarray like not None):
        self.height, self.rates = cnp.PyArray_SIZE(rates), rates
        self.rows = checked_rows(&self.s, rows, self.height, rates, like)
        # Vectors whose distance is a power of two would compete for the same places in the cache.
        self.s.stride = self.s.count + (8 - self.s.count) % 16 + 16
        self.work = empty(self.s.width, 2, VECTORS, self.s.stride)
        self.weights = empty(self.s.table_width, 2, self.height, COLUMNS)
        clear(at(self.work), doubles(self.work))
        clear(at(self.weights), doubles(self.weights))
        self.s.work, self.s.table, self.s.unit = at(self.work), at(self.weights), 1
        self.s.order = self.s.error_order = self.s.known = 1
        vectors = self.work[:, : self.s.count]
        self.table, self.differences, self.local = self.weights[:], vectors[:MOMENTS], vectors[LOCAL]
        self.points, self.errors = tuple(vectors[POINTS:TOTALS]), tuple(vectors[ERRORS:LOCAL])
        self.error_differences = vectors[ERROR_DIFFERENCES:VECTORS - DOUBT_ORDER], vectors[VECTORS - DOUBT_ORDER:]

    cdef run(self, Stage stage, tuple vectors, bint has_result=False):
        cdef Size k
        cdef cnp.ndarray out = empty(self.s.width, 1, self.s.count) if has_result else None
        for k in range(len(vectors)):
            require(is_plain(vectors[k]) and width_of(vectors[k]) == self.s.width)
            require(cnp.PyArray_SIZE(vectors[k]) == self.s.count)
            require(stage != SETTLE or k < 2 or cnp.PyArray_ISWRITEABLE(vectors[k]))
            self.s.given[k] = at(vectors[k])
        self.s.out = at(out) if has_result else NULL
        sweep(&self.s, stage)
        return out

    cdef double size(self, Size k) noexcept:
        return sqrt(self.s.sums[k]) / self.s.unit

    cdef int set_old_factors(self, factors, Size most) except -1:
        cdef Size j, count = len(factors)
        require(count <= most)
        for j in range(count):
            self.s.old_factors[j] = factors[j]
        self.s.renewed = count

    def weigh(self, cnp.ndarray moments, double h, lags, Size order):
        cdef double scale = h if moments is None else 0
        moments = self.rates if moments is None else moments
        cdef Size j, m, count = min(len(lags), order + 1)
        require(0 < order < MOMENTS - 1 and order <= count and is_plain(moments))
        require(width_of(moments) == self.s.table_width)
        require(cnp.PyArray_SIZE(moments) == self.height * (1 if scale else 2 * MOMENTS + 2))
        cdef double[(2 * MOMENTS + 1) * MOMENTS] rows
        cdef double[MOMENTS + 1] basis  # The coefficient of s^m is basis[m + 1].
        cdef double power, middle, lag = 0, newer
        clear(basis, MOMENTS + 1)
        basis[1] = self.s.factors[0] = 1
        for j in range(count + 1):
            power, middle = 1, 0
            for m in range(MOMENTS):
                rows[2 * j * MOMENTS + m] = h * basis[m + 1]
                rows[(2 * j + 1) * MOMENTS + m] = h / 2 * basis[m + 1] * power
                middle += basis[m + 1] * power
                power /= 2
            self.s.halves[j] = middle
            for m in range(MOMENTS if j == order else 0):
                rows[2 * MOMENTS * MOMENTS + m] = 2 * h * (basis[m + 1] - basis[m]) / middle
            if j < count:
                newer, lag = lag, lags[j]
                for m in range(MOMENTS, 0, -1):
                    basis[m] = (lag * basis[m] + h * basis[m - 1]) / (h + lag)
                if j:
                    self.s.factors[j] = self.s.factors[j - 1] * (h + newer) / lag
        self.s.order, self.s.known = order, count
        if self.s.table_width == 2:
            fill_table(&self.s, <double complex*> at(moments), self.height, rows, scale)
        else:
            fill_table(&self.s, at(moments), self.height, rows, scale)
        return [self.s.factors[j] for j in range(count)]

    def predict(self, y, factors, newest):
        self.set_old_factors(factors, MOMENTS - 1)
        self.run(PREDICT, (y, newest))

    def correct(self, first):
        found = self.run(CORRECT, (first,), True), self.size(0), self.size(1)
        if 1e-300 < self.s.sums[2] < 1e300:
            self.s.unit = 1 / self.s.sums[2]
        return found

    def estimate(self, first):
        return self.run(ESTIMATE, (first,), True)

    def examine(self, first, second):
        self.run(EXAMINE, (first, second))
        below = self.size(1) if self.s.order > 1 else INFINITY
        above = self.size(2) if self.s.known > self.s.order else INFINITY
        along = self.s.sums[5] / sqrt(self.s.sums[0]) / self.s.unit if self.s.sums[0] else 0.0
        return self.size(0), along, below, above

    def measure(self, first, second, at_middle):
        self.run(MEASURE, (first, second, at_middle))
        return self.size(0)

    def carry(self, Size order, y, factors, responses, shares):
        require(0 < order <= min(self.s.order, <Size> ERROR_ORDER))
        self.set_old_factors(factors, ERROR_ORDER - 1)
        self.s.error_order = order
        self.s.shares[0], self.s.shares[1] = shares
        self.run(CARRY, (y, responses[0], responses[1]))

    def settle(self, y, second, values, double share):
        self.s.shares[0] = share
        twin = self.run(SETTLE, (y, second, values[0], values[1]), True)
        return twin, [self.size(k) for k in range(5)] + [1.0 if self.s.sums[5] >= 0 else -1.0]
