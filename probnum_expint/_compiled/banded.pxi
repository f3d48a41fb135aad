# LAPACK's gbtrf and gbtrs, whose calls of BLAS for each column dominate on a narrow band.
# A band has a row of ``2 lower + upper + 1`` numbers for each column of its matrix.

ctypedef fused Number:
    double
    double complex


cdef inline double magnitude(Number x) noexcept nogil:
    if Number is double:
        return fabs(x)
    else:
        return fabs(x.real) + fabs(x.imag)


cdef inline Number inverse_of(Number x) noexcept nogil:
    cdef double size, re, im
    if Number is double:
        return 1 / x
    else:
        size = 1 / magnitude(x)
        re, im = x.real * size, x.imag * size
        size /= re * re + im * im
        return re * size - 1j * (im * size)


cdef bint eliminate(
    Number* band, Size* pivots, Size size, Size lower, Size upper
) noexcept nogil:
    """Leaves the inverses of the pivots on the diagonal. False if one is zero."""
    cdef Size stride = 2 * lower + upper, last = 0, below, best, i, j, k
    cdef Number* column
    cdef Number* other
    cdef Number factor
    for j in range(size):
        column, below, best = band + j * (stride + 1) + lower + upper, min(lower, size - 1 - j), 0
        for i in range(1, below + 1):
            if magnitude(column[i]) > magnitude(column[best]):
                best = i
        if not magnitude(column[best]) > 0:
            return False
        pivots[j], last = best, max(last, min(j + best + upper, size - 1))
        if best:
            for k in range(last - j + 1):
                other = column + k * stride
                other[0], other[best] = other[best], other[0]
        column[0] = inverse_of(column[0])
        for i in range(1, below + 1):
            column[i] = column[i] * column[0]
        for k in range(1, last - j + 1):
            other = column + k * stride
            factor = other[0]
            for i in range(1, below + 1):
                other[i] = other[i] - column[i] * factor
    return True


cdef void substitute(
    Number* band, Size* pivots, Number* x, Size size, Size lower, Size upper
) noexcept nogil:
    cdef Size width = 2 * lower + upper + 1, reach = 0, i, j
    cdef Number* column
    cdef Number value
    for j in range(size):
        column, value = band + j * width + lower + upper, x[j + pivots[j]]
        x[j + pivots[j]], reach = x[j], max(reach, pivots[j])
        x[j] = value
        for i in range(1, min(lower, size - 1 - j) + 1):
            x[j + i] = x[j + i] - column[i] * value
    for j in range(size - 1, -1, -1):
        column = band + j * width + lower + upper
        value = x[j] * column[0]
        x[j] = value
        for i in range(1, min(upper + reach, j) + 1):
            x[j - i] = x[j - i] - column[-i] * value


cdef class BandFactors:
    cdef cnp.ndarray band, pivots
    cdef Size size, lower, upper
    cdef int width

    def solve(self, vector):
        require(self.band is not None)
        cdef cnp.ndarray given = plain(vector, self.width), x = empty(self.width, 1, self.size)
        cdef Size* pivots = <Size*> at(self.pivots)
        require(doubles(given) == doubles(x))
        copy(at(x), at(given), doubles(x))
        if self.width == 1:
            substitute(at(self.band), pivots, at(x), self.size, self.lower, self.upper)
        else:
            substitute(
                <double complex*> at(self.band), pivots, <double complex*> at(x),
                self.size, self.lower, self.upper,
            )
        return x


def factor_band(shift, mass_band, matrix_band, Size lower, Size upper):
    """The solve with ``shift * mass - matrix``, or None if that is singular."""
    cdef cnp.ndarray matrix = plain(matrix_band, 1)
    require(matrix.ndim == 2 and 0 <= lower < matrix.shape[1] and 0 <= upper < matrix.shape[1])
    cdef Size size = matrix.shape[0], width = 2 * lower + upper + 1, i
    require(matrix.shape[1] == width)
    cdef cnp.ndarray mass = rows_of(mass_band, size, width)
    cdef BandFactors factors = BandFactors()
    factors.size, factors.lower, factors.upper = size, lower, upper
    factors.width = 2 if isinstance(shift, complex) else 1
    factors.band, factors.pivots = empty(factors.width, 2, size, width), empty(1, 1, size)
    cdef double re = shift.real, im = shift.imag
    cdef double *out = at(factors.band)
    cdef double *m = at(mass)
    cdef double *a = at(matrix)
    cdef Size* pivots = <Size*> at(factors.pivots)
    cdef bint is_regular
    if factors.width == 1:
        for i in range(size * width):
            out[i] = re * m[i] - a[i]
        is_regular = eliminate(out, pivots, size, lower, upper)
    else:
        for i in range(size * width):
            out[2 * i], out[2 * i + 1] = re * m[i] - a[i], im * m[i]
        is_regular = eliminate(<double complex*> out, pivots, size, lower, upper)
    return factors.solve if is_regular else None
