# Loops over a part of a vector of modes, which is short enough to stay in the cache.

cdef extern from "sweeps.h":
    ctypedef void wide_void "WIDE void"
    enum: PACK, MOMENTS
    double scale(double* out, double factor, const double* x, Size n) nogil
    void mixed(double* out, double* weights, Size count, double* x, Size stride, Size n) nogil

cdef enum:
    PART = 272  # So many doubles are worked on together. A power of two would crowd the cache.
    SERIES_TERMS = 24

cdef double[PART] ZEROS
clear(ZEROS, PART)


cdef wide_void combine(
    double* out, const double* base, double weight, const double* x, Size n
) noexcept nogil:
    cdef Size i
    for i in range(n):
        out[i] = base[i] + weight * x[i]


cdef wide_void recur(
    double* out, Size stride, const double* z, const double* x, double a, double b, Size n
) noexcept nogil:
    """``out = z * (a * x + b)``. All are complex if their planes have a ``stride``."""
    cdef Size i
    cdef double u, v
    if not stride:
        for i in range(n):
            out[i] = z[i] * (a * x[i] + b)
        return
    for i in range(n):
        u, v = a * x[i] + b, a * x[stride + i]
        out[i], out[stride + i] = z[i] * u - z[stride + i] * v, z[i] * v + z[stride + i] * u


cdef void fill_moments(double* out, const double* z, int planes, Size n) noexcept nogil:
    """``out`` gets columns like ``z``: one or two planes, each with room for ``PART`` numbers.

    Both recurrences run over all of z, and each gives zero where the other one serves.
    """
    cdef double[2 * PART] small, inverse
    cdef double[4 * PART] products
    cdef double[PART] is_small
    cdef Size i, m, count = 0, column = planes * PART, stride = column - PART
    cdef double size, largest = 0, re, im = 0
    cdef double* value = products
    cdef double* other = products + 2 * PART
    for i in range(n):
        re = z[i]
        out[i] = exp(re) if re > -746 else 0
        if stride:
            im = z[PART + i]
            out[i], out[PART + i] = out[i] * cos(im), out[i] * sin(im)
        size = re * re + im * im
        is_small[i] = size < 4.2 * 4.2
        small[i], small[PART + i] = (re, im) if is_small[i] else (0.0, 0.0)
        value[i], value[PART + i] = small[i], small[PART + i]
        inverse[i] = inverse[PART + i] = 0
        if is_small[i]:
            largest, count = max(largest, size), count + 1
        elif not im:
            inverse[i] = 1 / re
        else:
            size = 1 / (fabs(re) + fabs(im))
            re, im = re * size, im * size
            size /= re * re + im * im
            inverse[i], inverse[PART + i] = re * size, -im * size
    for m in range(MOMENTS if count < n else 0):
        recur(out + (m + 1) * column, stride, inverse, out + m * column, m or 1, -1, n)
    if not count:
        return
    for m in range(MOMENTS + (SERIES_TERMS if largest > 2 else 14 if largest > 0.04 else 8), 0, -1):
        if m <= MOMENTS:  # The value is z times the next moment.
            for i in range(planes):
                target = out + m * column + i * PART
                combine(target, target if count < n else &ZEROS[0], 1.0 / m, value + i * PART, n)
            combine(out + m * column, out + m * column, 1.0 / m, is_small, n)
        recur(other, stride, small, value, 1.0 / m, 1.0 / m, n)
        value, other = other, value


cdef cnp.ndarray checked_rows(rows, cnp.ndarray rates, cnp.ndarray like):
    """A private copy in C's integers, with room for a whole last pack."""
    cdef cnp.ndarray given = cnp.PyArray_FROM_OTF(rows, cnp.NPY_INT, cnp.NPY_ARRAY_IN_ARRAY)
    require(is_plain(rates) and is_plain(like) and width_of(rates) <= width_of(like))
    require(has_axes(given, 1) and has_axes(like, 1) and like.shape[0] == given.shape[0])
    cdef cnp.npy_intp i, count = given.shape[0] + PACK, height = cnp.PyArray_SIZE(rates)
    cdef cnp.ndarray own = cnp.PyArray_ZEROS(1, &count, cnp.NPY_INT, 0)
    for i in range(count - PACK):
        rows_in(own)[i] = rows_in(given)[i]
        require(0 <= rows_in(own)[i] < height)
    return own


cdef inline int* rows_in(cnp.ndarray rows) noexcept:
    return <int*> cnp.PyArray_DATA(rows)


cdef inline double* vector_like(vector, int width, Size total) except NULL:
    require(is_plain(vector) and width_of(vector) == width and doubles(vector) == total)
    return at(vector)
