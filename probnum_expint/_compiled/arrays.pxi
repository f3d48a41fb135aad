# Access to arrays, and the loops that the other parts are made of.

ctypedef Py_ssize_t Size
ctypedef void (*Gemm)(
    char*, char*, int*, int*, int*, double*, double*, int*, double*, int*, double*, double*, int*
) noexcept nogil

cdef enum:
    SMALLEST_FOR_BLAS = 150  # products; below it, the call costs more than it saves
    LARGEST_SMALL = 20000  # products; above it, NumPy's own BLAS is the better choice
    LARGEST_SIDE = 4096  # of a block or a table, so that all sizes fit the integers of BLAS
    MOST_AXES = 32

_capsule = cython_blas.__pyx_capi__["dgemm"]
cdef Gemm gemm = <Gemm> PyCapsule_GetPointer(_capsule, PyCapsule_GetName(_capsule))


cdef inline bint is_plain(array) noexcept:
    if not cnp.PyArray_CheckExact(array) or not cnp.PyArray_ISCARRAY_RO(<cnp.ndarray> array):
        return False
    cdef int kind = cnp.PyArray_TYPE(<cnp.ndarray> array)
    return kind == cnp.NPY_DOUBLE or kind == cnp.NPY_CDOUBLE


cdef inline cnp.ndarray plain(array, int width):
    """Contiguous and of the wanted type; a lossy cast raises."""
    if is_plain(array) and width_of(array) == width:
        return array
    cdef int kind = cnp.NPY_DOUBLE if width == 1 else cnp.NPY_CDOUBLE
    return cnp.PyArray_FROM_OTF(array, kind, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_ENSUREARRAY)


cdef inline int width_of(cnp.ndarray array) noexcept:
    return 2 if cnp.PyArray_TYPE(array) == cnp.NPY_CDOUBLE else 1


cdef inline double* at(cnp.ndarray array) noexcept:
    return <double*> cnp.PyArray_DATA(array)


cdef inline Size doubles(cnp.ndarray array) noexcept:
    return cnp.PyArray_SIZE(array) * width_of(array)


cdef inline cnp.ndarray empty(int width, int count, Size a, Size b=0, Size c=0, Size d=0):
    cdef cnp.npy_intp[4] shape
    shape[0], shape[1], shape[2], shape[3] = a, b, c, d
    return cnp.PyArray_EMPTY(count, shape, cnp.NPY_DOUBLE if width == 1 else cnp.NPY_CDOUBLE, 0)


cdef inline cnp.ndarray empty_like(cnp.ndarray array):
    return cnp.PyArray_EMPTY(array.ndim, array.shape, cnp.PyArray_TYPE(array), 0)


cdef inline int require(bint condition) except -1:
    if not condition:
        raise ValueError("The arrays of a compiled kernel do not fit together.")
    return 0


cdef inline bint has_axes(cnp.ndarray array, int count) noexcept:
    """And entries: the axes of an empty array may be so long that their products overflow."""
    return array.ndim == count and cnp.PyArray_SIZE(array) > 0


cdef inline bint has_rows(cnp.ndarray array) noexcept:
    return array.ndim > 0 and cnp.PyArray_SIZE(array) > 0


cdef inline bint has_blocks(cnp.ndarray array, int axes) noexcept:
    """Whether it has the shape ``(..., size, size, count)``."""
    return has_axes(array, axes) and array.shape[axes - 3] == array.shape[axes - 2]


cdef inline void clear(double* out, Size n) noexcept nogil:
    memset(out, 0, n * sizeof(double))


cdef inline void copy(double* out, const double* x, Size n) noexcept nogil:
    memcpy(out, x, n * sizeof(double))


cdef inline void add_scaled(double* out, double weight, const double* x, Size n) noexcept nogil:
    cdef Size i
    for i in range(n):
        out[i] += weight * x[i]


cdef inline double dot(const double* x, const double* y, Size n) noexcept nogil:
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef Size i
    for i in range(n // 4):
        a += x[4 * i] * y[4 * i]
        b += x[4 * i + 1] * y[4 * i + 1]
        c += x[4 * i + 2] * y[4 * i + 2]
        d += x[4 * i + 3] * y[4 * i + 3]
    for i in range(n - n % 4, n):
        a += x[i] * y[i]
    return (a + b) + (c + d)


cdef bint finite(const double* x, Size n) noexcept nogil:
    cdef Size i
    if not dot(x, x, n) < INFINITY:
        for i in range(n):
            if not fabs(x[i]) < INFINITY:
                return False
    return True


cdef double length(const double* x, Size n) noexcept nogil:
    cdef double total = dot(x, x, n)
    cdef Size i
    if 1e-280 < total < 1e280 or total != total:
        return sqrt(total)
    total = 0
    for i in range(n):
        if x[i]:
            total = hypot(total, x[i])
    return total


cdef void multiply(
    double* out, const double* left, Size stride, const double* right, Size rows, Size inner, Size n
) noexcept nogil:
    """``out = left @ right``, where the rows of ``left`` are ``stride`` apart."""
    cdef int a = n, b = rows, c = inner, d = stride
    cdef double one = 1, zero = 0
    cdef Size i, k
    if rows * inner * n >= SMALLEST_FOR_BLAS:
        gemm(b"N", b"N", &a, &b, &c, &one, <double*> right, &a, <double*> left, &d, &zero, out, &a)
        return
    clear(out, rows * n)
    for i in range(rows):
        for k in range(inner):
            add_scaled(out + i * n, left[i * stride + k], right + k * n, n)


cdef void add_outer(
    double* out, const double* left, const double* right, Size size
) noexcept nogil:
    """``out += left @ right.T`` for square matrices."""
    cdef int n = size
    cdef double one = 1
    cdef Size i, j
    if size * size * size >= SMALLEST_FOR_BLAS:
        gemm(b"T", b"N", &n, &n, &n, &one, <double*> right, &n, <double*> left, &n, &one, out, &n)
        return
    for i in range(size):
        for j in range(size):
            out[i * size + j] += dot(left + i * size, right + j * size, size)


cdef struct Blocks:
    Size size, count, columns  # the rate has ``count`` blocks, and a vector so many ``columns``
    int rate_width, width  # doubles in a number of the rate, and of a vector


cdef inline Blocks blocks_of(cnp.ndarray rate, cnp.ndarray vector) noexcept:
    """Both must have two axes or more."""
    cdef Blocks b
    b.size, b.count = rate.shape[rate.ndim - 2], rate.shape[rate.ndim - 1]
    b.columns = vector.shape[vector.ndim - 1]
    b.rate_width, b.width = width_of(rate), width_of(vector)
    return b


cdef inline bint fits(Blocks b, cnp.ndarray vector) noexcept:
    return (
        vector.shape[vector.ndim - 2] == b.size
        and (b.count == b.columns or (b.count == 1 and b.size == 1))
        and b.rate_width <= b.width
    )


cdef void add_product(
    double* out, double weight, const double* a, const double* x, Size n, Size stride, Blocks b
) noexcept nogil:
    """Elementwise; a ``stride`` of zero repeats the first number of ``a``."""
    cdef Size i
    cdef double re, im
    if b.rate_width == 2:
        for i in range(n):
            re, im = weight * a[2 * i * stride], weight * a[2 * i * stride + 1]
            out[2 * i] += re * x[2 * i] - im * x[2 * i + 1]
            out[2 * i + 1] += re * x[2 * i + 1] + im * x[2 * i]
    elif stride == 0:
        add_scaled(out, weight * a[0], x, n * b.width)
    elif b.width == 2:
        for i in range(n):
            out[2 * i] += weight * a[i] * x[2 * i]
            out[2 * i + 1] += weight * a[i] * x[2 * i + 1]
    else:
        for i in range(n):
            out[i] += weight * a[i] * x[i]


cdef inline void add_matvec(
    double* out, double weight, const double* matrix, const double* x, Size size
) noexcept nogil:
    cdef Size i
    for i in range(size):
        out[i] += weight * dot(matrix + i * size, x, size)


cdef void add_applied(
    double* out, double weight, const double* matrix, const double* x, Blocks b, Size start, Size n
) noexcept nogil:
    """``out += weight * matrix @ x`` in the ``n`` blocks from ``start`` on."""
    cdef Size i, j, stride = b.count == b.columns
    if b.columns == 1 and b.width == 1:
        add_matvec(out, weight, matrix, x, b.size)
        return
    for i in range(b.size):
        for j in range(b.size):
            add_product(
                out + (i * b.columns + start) * b.width,
                weight,
                matrix + ((i * b.size + j) * b.count + start * stride) * b.rate_width,
                x + (j * b.columns + start) * b.width,
                n,
                stride,
                b,
            )


# These four give None for arrays that NumPy serves better.


def all_finite(x):
    if is_plain(x) and doubles(x) < LARGEST_SMALL:
        return finite(at(x), doubles(x))


def norm(x):
    if is_plain(x) and doubles(x) < LARGEST_SMALL:
        return length(at(x), doubles(x))


def apply(matrix, x):
    if not (is_plain(matrix) and is_plain(x) and has_blocks(matrix, 3) and has_axes(x, 2)):
        return None
    cdef Blocks b = blocks_of(matrix, x)
    if not fits(b, x) or b.size * doubles(x) > LARGEST_SMALL or b.size > 64:
        return None
    cdef cnp.ndarray out = empty_like(x)
    clear(at(out), doubles(out))
    add_applied(at(out), 1, at(matrix), at(x), b, 0, b.columns)
    return out


def mix(cnp.ndarray weights not None, stack):
    if not is_plain(stack) or cnp.PyArray_TYPE(weights) != cnp.NPY_DOUBLE:
        return None
    cdef cnp.ndarray rows = stack
    if not (0 < weights.ndim <= 2 and 0 < rows.ndim <= MOST_AXES):
        return None
    cdef Size count = rows.shape[0], outputs = 1 if weights.ndim == 1 else weights.shape[0]
    if outputs >= LARGEST_SMALL or not 0 < outputs * doubles(rows) < LARGEST_SMALL:
        return None
    if weights.shape[weights.ndim - 1] != count:
        return None
    cdef cnp.npy_intp[MOST_AXES] shape
    cdef int skipped = 2 - weights.ndim
    memcpy(shape, rows.shape, rows.ndim * sizeof(cnp.npy_intp))
    shape[0] = outputs
    cdef cnp.ndarray out = cnp.PyArray_EMPTY(
        rows.ndim - skipped, &shape[skipped], cnp.PyArray_TYPE(rows), 0
    )
    weights = plain(weights, 1)
    multiply(at(out), at(weights), count, at(rows), outputs, count, doubles(rows) // count)
    return out


def scaled_square(
    error, cnp.ndarray value not None, cnp.ndarray atol not None, cnp.ndarray rtol not None
):
    """The sum of the squared errors, each over its tolerance."""
    cdef cnp.ndarray sizes = plain(error, 1)
    cdef int width = width_of(value)
    value, atol, rtol = plain(value, width), plain(atol, 1), plain(rtol, 1)
    cdef Size i, n = doubles(sizes)
    require(doubles(value) == n * width and doubles(atol) in (1, n) and doubles(rtol) in (1, n))
    cdef Size each_atol = doubles(atol) > 1, each_rtol = doubles(rtol) > 1
    cdef double total = 0, size, share
    cdef double *e = at(sizes)
    cdef double *y = at(value)
    cdef double *a = at(atol)
    cdef double *r = at(rtol)
    for i in range(n):
        size = fabs(y[i]) if width == 1 else length(y + 2 * i, 2)
        share = e[i] / (a[i * each_atol] + r[i * each_rtol] * size)
        total += share * share
    return total
