# Reads an Adams step between its ends, as ``_methods/adams/algebra.py`` does.

cdef enum:
    MOST_VALUES = 4 * MOMENTS


cdef struct Forcings:
    Size count, powers
    double* values[MOST_VALUES]
    double* bases[MOST_VALUES]  # Each value counts only by its distance from its base.
    Size lengths[MOST_VALUES]
    double factors[MOST_VALUES][MOMENTS + 1]  # That of s^m is at m + 1.


cdef list gather(Forcings* f, cnp.ndarray like, forcings, double step):
    """Gives the vectors that ``f`` points to, which must be kept."""
    cdef Size j, k, power, count, given
    cdef double[MOMENTS] shares
    cdef double* lagrange
    cdef double weight, gap
    cdef list kept = [], values
    cdef int width = width_of(like)
    f.count = f.powers = 0
    for forcing in forcings:
        values, lags, weight = [plain(x, width) for x in forcing.values], forcing.lags, forcing.weight
        count, given = len(values) + forcing.zeros, len(values)
        require(0 < given <= count <= MOMENTS and f.count + given <= MOST_VALUES)
        f.powers = max(f.powers, count)
        kept.append(values)
        for j in range(count):
            shares[j] = 1 - <double> lags[j] / step
        for j in range(given):
            is_constant = j == count - 1
            f.values[f.count], lagrange = vector_like(values[j], width, doubles(like)), f.factors[f.count]
            f.bases[f.count] = at(values[count - 1]) if given == count and not is_constant else NULL
            f.lengths[f.count] = 1 if is_constant else count
            f.count += 1
            clear(lagrange, MOMENTS + 1)
            lagrange[1] = weight
            for k in range(0 if is_constant else count):
                if k != j:
                    gap = 1 / (shares[j] - shares[k])
                    for power in range(count, 0, -1):
                        lagrange[power] = (lagrange[power - 1] - shares[k] * lagrange[power]) * gap
    require(f.count > 0)
    return kept


cdef void fill_powers(double* out, Size stride, Forcings* f, Size first, Size n) noexcept nogil:
    cdef double[PART] distance
    cdef double* value
    cdef Size j, power
    for power in range(f.powers):
        clear(out + power * stride, n)
    for j in range(f.count):
        value = f.values[j] + first
        if f.bases[j]:
            combine(distance, value, -1, f.bases[j] + first, n)
            value = distance
        for power in range(f.lengths[j]):
            combine(out + power * stride, out + power * stride, f.factors[j][power + 1], value, n)


def powers_of(forcings, double step, cnp.ndarray like not None):
    cdef Forcings f
    require(is_plain(like) and has_axes(like, 1))
    kept = gather(&f, like, forcings, step)
    cdef cnp.ndarray out = empty(width_of(like), 2, f.powers, like.shape[0])
    cdef Size first, total = doubles(like)
    for first in range(0, total, <int> PART):
        fill_powers(at(out) + first, total, &f, first, min(total - first, <Size> PART))
    return out


cdef void add_weighted(
    double* out, double factor, const double* column, int planes, const double* x, int width, Size n
) noexcept nogil:
    """For ``n`` modes, each of which has its own entry in the ``column``."""
    cdef Size i
    cdef double re, im
    if width == 1:
        for i in range(n):
            out[i] += factor * column[i] * x[i]
        return
    for i in range(n):
        re, im = factor * column[i], factor * column[PART + i] if planes == 2 else 0
        out[2 * i] += re * x[2 * i] - im * x[2 * i + 1]
        out[2 * i + 1] += re * x[2 * i + 1] + im * x[2 * i]


def forced_values(rows, cnp.ndarray rates not None, forcings, double step, y, places):
    """It computes the moments of each mode anew, which needs no table in memory."""
    cdef cnp.ndarray start = plain(y, width_of(<cnp.ndarray?> y)), shares = plain(places, 1)
    cdef cnp.ndarray own = checked_rows(rows, rates, start)
    cdef Forcings f
    kept = gather(&f, start, forcings, step)
    cdef int width = width_of(start), planes = width_of(rates)
    cdef Size i, k, n, first, power, count, total = doubles(start)
    cdef cnp.ndarray out = empty(width, 2, doubles(shares), start.shape[0])
    cdef double[(MOMENTS + 1) * PART] terms
    cdef double[(MOMENTS + 1) * 2 * PART] table
    cdef double[2 * PART] z
    cdef double* row
    cdef double* rate
    cdef double share, factor
    clear(at(out), doubles(out))
    for first in range(0, total, <int> PART):
        n = min(total - first, <Size> PART)
        count = 1 if doubles(rates) == 1 else n // width
        copy(terms, at(start) + first, n)
        fill_powers(terms + PART, PART, &f, first, n)
        for k in range(doubles(shares)):
            share, row, factor = at(shares)[k], at(out) + k * total + first, 1
            for i in range(count):
                rate = at(rates) + planes * rows_in(own)[first // width + i]
                z[i], z[PART + i] = step * share * rate[0], step * share * rate[planes - 1]
            fill_moments(table, z, planes, count)
            for power in range(f.powers + 1):
                rate = table + power * planes * PART
                if doubles(rates) == 1:
                    add_scaled(row, factor * rate[0], terms + power * PART, n)
                else:
                    add_weighted(row, factor, rate, planes, terms + power * PART, width, count)
                factor *= share if power else step * share
    return out
