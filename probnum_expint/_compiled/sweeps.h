/* The passes of an Adams step over its vectors, which _methods/adams/algebra.py explains.

   They are in C, because only there can four numbers share a register throughout a pass. */

#include <stddef.h>
#include <string.h>

/* With wider registers but no fused multiplication, all processors give the same bits. */
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 6 && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif

#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 10")
typedef struct { double v __attribute__((vector_size(32))); } Pack;
#define EACH(a, op, b) {a.v op b.v}
#else
#define INLINE static __inline
#define UNROLLED
typedef struct { double v[4]; } Pack;
#define EACH(a, op, b) {{a.v[0] op b.v[0], a.v[1] op b.v[1], a.v[2] op b.v[2], a.v[3] op b.v[3]}}
#endif

enum { PACK = 4, MOMENTS = 10, MOST_GIVEN = MOMENTS + 1, MOST_MADE = 2, MOST_SUMS = 4 };
/* The columns of the table. The weights over the step and over its half take turns. */
enum { WHOLE, HALF, DEFECT, WEIGHTS, COLUMNS = WEIGHTS + 2 * MOMENTS - 1 };
/* Where each vector lies in the work array. The local error and the defect at the middle take the
   places of the last terms. */
enum { POINTS = 0, TOTALS = 2, ERRORS = 4, LAST_TERMS = 6, LOCAL = 6, CHANGE = 8, VECTORS = 9 };
typedef enum { PREDICT, CORRECT, ESTIMATE, EXAMINE, MEASURE, CARRY, SETTLE } Stage;

typedef struct {
    /* A column has a plane of real parts and, if there are two planes, one of imaginary parts. */
    const int *rows;
    double *table, *work;
    ptrdiff_t height, stride, total;
    int planes, width, order, known, which, error_orders[2];
    double unit; /* Entries are multiplied by it before they are squared. */
    double halves[MOMENTS], factors[MOMENTS][MOMENTS], shares[2], sums[MOST_SUMS];
    double *given[MOST_GIVEN], *made[MOST_MADE];
} Sweep;

/* The places in the table of the four numbers that are being worked on. */
typedef struct { const double *row[PACK]; ptrdiff_t height; int planes; } Rows;

INLINE Pack plus(Pack a, Pack b) { Pack c = EACH(a, +, b); return c; }
INLINE Pack minus(Pack a, Pack b) { Pack c = EACH(a, -, b); return c; }
INLINE Pack product(Pack a, Pack b) { Pack c = EACH(a, *, b); return c; }
INLINE Pack times(double x, Pack a) { Pack b = {{x, x, x, x}}; return product(a, b); }
INLINE Pack load(const double *x) { Pack a; memcpy(&a.v, x, sizeof a.v); return a; }
INLINE void store(double *x, Pack a) { memcpy(x, &a.v, sizeof a.v); }

/* out = factor * x. It gives zero if all of that is finite, and NaN if not. */
static WIDE double scale(double *out, double factor, const double *x, ptrdiff_t n) {
    Pack sum = {{0}}, a;
    ptrdiff_t i = 0;
    for (; i + PACK <= n; i += PACK) {
        store(out + i, a = times(factor, load(x + i)));
        sum = plus(sum, minus(a, a));
    }
    for (; i < n; i++) out[i] = factor * x[i], sum.v[0] += out[i] - out[i];
    return (sum.v[0] + sum.v[1]) + (sum.v[2] + sum.v[3]);
}

/* out = weights @ x, for rows of n numbers that are a stride apart. */
static WIDE void mixed(
    double *out, const double *weights, ptrdiff_t count, const double *x, ptrdiff_t stride, ptrdiff_t n
) {
    ptrdiff_t i = 0, j, k;
    for (; i + 4 * PACK <= n; i += 4 * PACK) {
        Pack sums[4] = {{{0}}};
        for (j = 0; j < count; j++) {
            UNROLLED for (k = 0; k < 4; k++)
                sums[k] = plus(sums[k], times(weights[j], load(x + j * stride + i + k * PACK)));
        }
        UNROLLED for (k = 0; k < 4; k++) store(out + i + k * PACK, sums[k]);
    }
    for (; i < n; i++) {
        double sum = 0;
        for (j = 0; j < count; j++) sum += weights[j] * x[j * stride + i];
        out[i] = sum;
    }
}

INLINE Pack gathered(Rows r, ptrdiff_t at) {
    Pack a = {{r.row[0][at], r.row[1][at], r.row[2][at], r.row[3][at]}};
    return a;
}

INLINE Pack weighted(Rows r, int column, Pack x) {
    Pack turned = {{-x.v[1], x.v[0], -x.v[3], x.v[2]}};
    ptrdiff_t at = column * r.planes * r.height;
    x = product(gathered(r, at), x);
    return r.planes == 1 ? x : plus(x, product(gathered(r, at + r.height), turned));
}

INLINE Pack error_at(Rows r, int order, Pack top) {
    return minus(weighted(r, WEIGHTS + 2 * order, top), weighted(r, WEIGHTS + 2 * order - 2, top));
}

#define GIVEN(k) load(s->given[k] + i)
#define WORK(k) (work + (k) * stride + i)
#define ADD_PRODUCT(k, a, b) sums[k] = plus(sums[k], product(times(unit, a), times(unit, b)))

/* It extends the divided differences by the value j, and gives the factor of Newton's polynomial. */
INLINE Pack next_term(const Sweep *s, Pack *differences, int j, Pack value) {
    int m;
    UNROLLED for (m = 0; m < j; m++) {
        Pack newer = differences[m];
        differences[m] = value;
        value = times(s->factors[m + 1][j], minus(newer, value));
    }
    return differences[j] = value;
}

INLINE void pass(Sweep *s, Stage stage, ptrdiff_t i, ptrdiff_t end, int planes, int width) {
    const ptrdiff_t stride = s->stride;
    const int order = s->order, known = s->known, which = s->which, top = WEIGHTS + 2 * order;
    const int error_order = s->error_orders[which];
    const double unit = s->unit;
    double *work = s->work;
    Pack zero = {{0}}, sums[MOST_SUMS] = {{{0}}}, differences[MOMENTS], a, b, c, d, term;
    Rows r;
    int j;
    r.height = s->height, r.planes = planes;
    for (; i < end; i += PACK) {
        UNROLLED for (j = 0; j < PACK; j++) r.row[j] = s->table + s->rows[(size_t) i / width + j / width];
        if (stage == PREDICT) {
            a = weighted(r, WHOLE, GIVEN(0)), b = weighted(r, HALF, GIVEN(0)), c = d = zero;
            UNROLLED for (j = 0; j < MOMENTS - 1; j++) {
                if (j == known) break;
                term = next_term(s, differences, j, GIVEN(j + 1));
                if (j >= order - 1) store(WORK(LAST_TERMS + j - order + 1), term);
                if (j == order) break;
                a = plus(a, weighted(r, WEIGHTS + 2 * j, term));
                b = plus(b, weighted(r, WEIGHTS + 2 * j + 1, term));
                c = plus(c, term), d = plus(d, times(s->halves[j], term));
            }
            store(WORK(POINTS), a), store(WORK(POINTS + 1), b);
            store(WORK(TOTALS), c), store(WORK(TOTALS + 1), d);
        } else if (stage == CORRECT) {
            term = minus(GIVEN(0), load(WORK(TOTALS)));
            a = weighted(r, top, term), b = minus(a, weighted(r, top - 2, term));
            c = plus(load(WORK(POINTS)), a);
            store(s->made[0] + i, c);
            ADD_PRODUCT(0, c, c), ADD_PRODUCT(1, b, b), ADD_PRODUCT(2, a, a);
        } else if (stage == ESTIMATE) {
            store(s->made[0] + i, error_at(r, order, minus(GIVEN(0), load(WORK(TOTALS)))));
        } else if (stage == EXAMINE) {
            term = minus(GIVEN(1), load(WORK(TOTALS)));
            a = weighted(r, top, minus(GIVEN(1), GIVEN(0)));
            b = weighted(r, top, minus(GIVEN(0), load(WORK(TOTALS))));
            c = order > 1 ? error_at(r, order - 1, plus(term, load(WORK(LAST_TERMS)))) : zero;
            d = known > order ? error_at(r, order + 1, minus(term, load(WORK(LAST_TERMS + 1)))) : zero;
            term = minus(weighted(r, top + 1, term), times(0.5, a));
            store(WORK(POINTS + 1), plus(load(WORK(POINTS + 1)), term));
            ADD_PRODUCT(0, a, a), ADD_PRODUCT(1, a, b), ADD_PRODUCT(2, c, c), ADD_PRODUCT(3, d, d);
        } else if (stage == MEASURE) {
            term = times(s->halves[order], minus(GIVEN(1), load(WORK(TOTALS))));
            term = minus(GIVEN(2), plus(load(WORK(TOTALS + 1)), term));
            a = minus(weighted(r, top, minus(GIVEN(0), GIVEN(1))), weighted(r, DEFECT, term));
            store(WORK(LOCAL), a), store(WORK(LOCAL + 1), term);
            ADD_PRODUCT(0, a, a);
        } else if (stage == CARRY) { /* Of one error, since the cache follows only so many streams. */
            a = load(WORK(LOCAL)), c = zero;
            if (which) a = plus(times(s->shares[0], a), times(s->shares[1], load(WORK(CHANGE))));
            a = plus(a, weighted(r, WHOLE, load(WORK(ERRORS + which))));
            UNROLLED for (j = 0; j < MOMENTS - 1; j++) {
                if (j == error_order) break;
                term = next_term(s, differences, j, GIVEN(j + 1));
                a = plus(a, weighted(r, WEIGHTS + 2 * j, term)), c = plus(c, term);
            }
            b = minus(GIVEN(0), a);
            store(WORK(ERRORS + which), a), store(WORK(TOTALS + which), c);
            store(WORK(POINTS + which), b);
        } else {
            term = minus(GIVEN(1), GIVEN(2));
            a = weighted(r, WEIGHTS + 2 * error_order, minus(term, load(WORK(TOTALS + which))));
            b = plus(load(WORK(ERRORS + which)), a);
            store(s->made[0] + i, term), store(WORK(ERRORS + which), b);
            ADD_PRODUCT(0, b, b), ADD_PRODUCT(1, a, a);
            if (which) {
                ADD_PRODUCT(2, b, load(WORK(ERRORS)));
            } else {
                store(s->made[1] + i, minus(GIVEN(0), times(s->shares[0], b)));
                store(WORK(CHANGE), a);
            }
        }
    }
    UNROLLED for (j = 0; j < MOST_SUMS; j++)
        s->sums[j] += (sums[j].v[0] + sums[j].v[1]) + (sums[j].v[2] + sums[j].v[3]);
}

/* With the stage and the types of the numbers as constants, each pass is compiled on its own. */
#define CASE(stage) \
    case stage: \
        if (s->planes == 2) pass(s, stage, first, end, 2, 2); \
        else if (s->width == 2) pass(s, stage, first, end, 1, 2); \
        else pass(s, stage, first, end, 1, 1); \
        break;

static WIDE void any_pass(Sweep *s, Stage stage, ptrdiff_t first, ptrdiff_t end) {
    switch (stage) {
        CASE(PREDICT) CASE(CORRECT) CASE(ESTIMATE) CASE(EXAMINE)
        CASE(MEASURE) CASE(CARRY) CASE(SETTLE)
    }
}

/* The rows and the work array have room for a whole last pack. Other vectors are copied for it. */
static void sweep(Sweep *s, Stage stage, int given, int made) {
    double copies[MOST_GIVEN + MOST_MADE][PACK], *results[MOST_MADE];
    const ptrdiff_t rest = s->total % PACK, first = s->total - rest;
    int k, j;
    memset(s->sums, 0, sizeof s->sums);
    if (first) any_pass(s, stage, 0, first);
    if (!rest) return;
    for (k = 0; k < given; k++) {
        for (j = 0; j < PACK; j++) copies[k][j] = j < rest ? s->given[k][first + j] : 0;
        s->given[k] = copies[k];
    }
    for (k = 0; k < made; k++) results[k] = s->made[k] + first, s->made[k] = copies[given + k];
    s->work += first, s->rows += first / s->width;
    any_pass(s, stage, 0, PACK);
    s->work -= first, s->rows -= first / s->width;
    for (k = 0; k < made; k++)
        for (j = 0; j < rest; j++) results[k][j] = s->made[k][j];
}
