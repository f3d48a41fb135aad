# ``AdamsSweeps`` of ``_methods/adams/algebra.py``. It fills the table, and C makes the passes.

cdef extern from "sweeps.h":
    enum: WHOLE, HALF, DEFECT, COLUMNS, POINTS, TOTALS, ERRORS, LAST_TERMS, LOCAL, VECTORS
    ctypedef enum Stage:
        PREDICT, CORRECT, ESTIMATE, EXAMINE, MEASURE, CARRY, SETTLE
    ctypedef struct Sweep:
        const int* rows
        double* table
        double* work
        Size height, stride, total
        int planes, width, order, known, which
        int error_orders[2]
        double unit
        double* halves
        double factors[10][10]
        double* shares
        double* sums
        double** given
        double** made
    void sweep(Sweep* s, Stage stage, int given, int made) nogil


cdef class AdamsSweeps:
    cdef Sweep s
    cdef cnp.ndarray rows, rates, work, table
    cdef readonly object points, errors, local, defect

    def __cinit__(self, rows, cnp.ndarray rates not None, cnp.ndarray like not None):
        cdef Sweep* s = &self.s
        self.rows, self.rates = checked_rows(rows, rates, like), rates
        s.total, s.height = doubles(like), cnp.PyArray_SIZE(rates)
        s.planes, s.width = width_of(rates), width_of(like)
        # Vectors whose distance is a power of two would compete for the same places in the cache.
        s.stride = s.total + (16 - s.total) % 32 + 48
        self.work = empty(s.width, 2, VECTORS, s.stride // s.width)
        self.table = empty(1, 2, COLUMNS, doubles(rates))
        clear(at(self.work), doubles(self.work))
        s.rows, s.work, s.table = rows_in(self.rows), at(self.work), at(self.table)
        s.unit = 1
        self.rescale(length(at(like), s.total))
        vectors = self.work[:, : like.shape[0]]
        self.points, self.errors = tuple(vectors[POINTS:TOTALS]), tuple(vectors[ERRORS:LAST_TERMS])
        self.local, self.defect = vectors[LOCAL], vectors[LOCAL + 1]

    cdef inline void rescale(self, double size) noexcept:
        if 1e-300 < size < 1e300:
            self.s.unit = 1 / size

    cdef inline double size(self, int k) noexcept:
        return sqrt(self.s.sums[k]) / self.s.unit

    cdef inline int give(self, int k, vector) except -1:
        require(self.s.order > 0)
        self.s.given[k] = vector_like(vector, self.s.width, self.s.total)

    cdef inline cnp.ndarray make(self, int k):
        cdef cnp.ndarray vector = empty(self.s.width, 1, self.s.total // self.s.width)
        self.s.made[k] = at(vector)
        return vector

    cdef void fill(self, double* out, double h, Size first, Size n) noexcept:
        """The moments of ``n`` rates, for the step and then for its half."""
        cdef double[2 * PART] z
        cdef Size i, k, planes = self.s.planes
        cdef double* rates = at(self.rates) + planes * first
        for k in range(2):
            for i in range(n):
                z[i], z[PART + i] = h * rates[planes * i], h * rates[planes * i + planes - 1]
            fill_moments(out + k * (MOMENTS + 1) * planes * PART, z, planes, n)
            h /= 2

    def moments(self, double h):
        cdef double[4 * (MOMENTS + 1) * PART] found
        cdef Size k, n, first, height = self.s.height
        cdef cnp.ndarray out = empty(1, 2, 2 * (MOMENTS + 1) * self.s.planes, height)
        for first in range(0, height, <int> PART):
            n = min(height - first, <Size> PART)
            self.fill(found, h, first, n)
            for k in range(out.shape[0]):
                copy(at(out) + k * height + first, found + k * PART, n)
        return out

    cdef void fill_table(self, double* kept, double h, double* basis) noexcept:
        """The ``basis`` has a row for each column from that of the defect on."""
        cdef double[4 * (MOMENTS + 1) * PART] found
        cdef Size k, n, first, plane, planes = self.s.planes, height = self.s.height
        cdef Size column = planes * height, gap = planes * (height if kept else <Size> PART)
        cdef double* whole
        cdef double* half
        cdef double* out
        for first in range(0, height, <int> PART):
            n = min(height - first, <Size> PART)
            if not kept:
                self.fill(found, h, first, n)
            for plane in range(planes):
                whole = (kept + first if kept else &found[0]) + plane * gap // planes
                half, out = whole + (MOMENTS + 1) * gap, self.s.table + plane * height + first
                copy(out + WHOLE * column, whole, n)
                copy(out + HALF * column, half, n)
                for k in range(2 * self.s.known + 2 + (self.s.known == self.s.order)):
                    mixed(
                        out + (DEFECT + k) * column,
                        basis + k * MOMENTS,
                        (k + 1) // 2 if k else self.s.order + 2,
                        (half if k and not k % 2 else whole) + gap,
                        gap,
                        n,
                    )

    cdef int weigh(self, double* kept, double h, list given_lags) except -1:
        cdef double[(2 * MOMENTS + 1) * MOMENTS] rows
        cdef double[MOMENTS + 1] basis  # The coefficient of s^m is basis[m + 1].
        cdef double[MOMENTS] lags
        cdef double power, middle, share
        cdef Size j, m
        clear(basis, MOMENTS + 1)
        basis[1] = 1
        for j in range(self.s.known + 1):
            power, middle = 1, 0
            for m in range(j + 1):
                rows[(2 * j + 1) * MOMENTS + m] = h * basis[m + 1]
                rows[(2 * j + 2) * MOMENTS + m] = h / 2 * basis[m + 1] * power
                middle += basis[m + 1] * power
                power /= 2
            self.s.halves[j] = middle
            for m in range(j + 2 if j == self.s.order else 0):
                rows[m] = 2 * h * (basis[m + 1] - basis[m]) / middle
            if j < self.s.known:
                lags[j] = given_lags[j]
                share = 1 / (h + lags[j])
                for m in range(j + 2, 1, -1):
                    basis[m] = (lags[j] * basis[m] + h * basis[m - 1]) * share
                basis[1] = lags[j] * basis[1] / (h + lags[j])
                for m in range(1, j + 1):
                    self.s.factors[m][j] = (h + lags[m - 1]) / (lags[j] - lags[j - m])
        self.fill_table(kept, h, rows)

    def predict(self, kept, double h, list lags not None, list values not None, int order, y):
        cdef int j, known = min(len(lags), order + 1)
        require(0 < order < MOMENTS - 1 and order <= known <= len(values))
        if kept is not None:
            require(is_plain(kept) and doubles(kept) == 2 * (MOMENTS + 1) * doubles(self.rates))
        self.s.order, self.s.known = order, known
        self.weigh(NULL if kept is None else at(kept), h, lags)
        self.give(0, y)
        for j in range(known):
            self.give(j + 1, values[j])
        sweep(&self.s, PREDICT, known + 1, 0)

    def correct(self, first):
        self.give(0, first)
        y = self.make(0)
        sweep(&self.s, CORRECT, 1, 1)
        cdef double size = self.size(0) if 1e-200 < self.s.sums[0] < 1e200 else length(at(y), self.s.total)
        found = y, size, self.size(1), self.size(2)
        self.rescale(size)
        return found

    def estimate(self, first):
        self.give(0, first)
        found = self.make(0)
        sweep(&self.s, ESTIMATE, 1, 1)
        return found

    def examine(self, first, second):
        self.give(0, first)
        self.give(1, second)
        sweep(&self.s, EXAMINE, 2, 0)
        return (
            self.size(0),
            self.s.sums[1] / sqrt(self.s.sums[0]) / self.s.unit if self.s.sums[0] else 0.0,
            self.size(2) if self.s.order > 1 else INFINITY,
            self.size(3) if self.s.known > self.s.order else INFINITY,
        )

    def measure(self, first, second, at_middle):
        self.give(0, first)
        self.give(1, second)
        self.give(2, at_middle)
        sweep(&self.s, MEASURE, 3, 0)
        return self.size(0)

    def carry(self, y, responses, shares):
        cdef int j, k
        cdef list values
        self.s.shares[0], self.s.shares[1] = shares
        for k in range(2):
            values = responses[k]
            require(0 < len(values) <= self.s.order)
            self.s.which, self.s.error_orders[k] = k, len(values)
            self.give(0, y)
            for j in range(len(values)):
                self.give(j + 1, values[j])
            sweep(&self.s, CARRY, len(values) + 1, 0)

    def settle(self, y, second, list values not None, double share):
        cdef double[4] sizes
        cdef list found = []
        cdef int k
        require(len(values) == 2)
        twin, self.s.shares[0] = self.make(1), share
        for k in range(2):
            self.give(0, y)
            self.give(1, second)
            self.give(2, values[k])
            found.append(self.make(0))
            self.s.which = k
            sweep(&self.s, SETTLE, 3, 2 - k)
            sizes[k], sizes[2 + k] = self.size(0), self.size(1)
        cdef cnp.ndarray doubt = self.make(0)
        cdef double* unsigned_doubt = self.s.work + (ERRORS + 1) * self.s.stride
        scale(at(doubt), 1 if self.s.sums[2] >= 0 else -1, unsigned_doubt, self.s.total)
        return [found[0], found[1], twin, doubt], [sizes[0], sizes[1], sizes[2], sizes[3]]
