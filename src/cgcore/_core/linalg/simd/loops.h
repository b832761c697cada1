/* The kernels of kernels.h, written once over a vector type.
 *
 * The including file defines vec, WIDTH, TARGET, TABLE and LEVEL, and the operations splat,
 * add, sub, mul, quotient, madd (a b + c), larger, smaller, magnitude, total, peak, load and store.
 * load(p, k) and store(p, v, k) touch k <= WIDTH elements; the other lanes load as zero.
 * It may define a faster add_totals.
 */

/* Runs its body on each full vector, where k is a constant, then on what is left. */
#define EACH_VECTOR(...)                                                                       \
    do {                                                                                       \
        ptrdiff_t i = lo;                                                                      \
        for (; i + WIDTH <= hi; i += WIDTH) {                                                  \
            const int k = WIDTH;                                                               \
            __VA_ARGS__                                                                        \
        }                                                                                      \
        if (i < hi) {                                                                          \
            const int k = (int)(hi - i);                                                       \
            __VA_ARGS__                                                                        \
        }                                                                                      \
    } while (0)

/* Compiles its body twice, with `flag` a constant. The passes are bound by registers and
 * arithmetic, so a loop must not carry the code of options that it does not use. */
#define EITHER(flag, condition, ...)                                                           \
    if (condition) {                                                                           \
        const int flag = 1;                                                                    \
        __VA_ARGS__;                                                                           \
    } else {                                                                                   \
        const int flag = 0;                                                                    \
        __VA_ARGS__;                                                                           \
    }

/* The same for the number of older vectors, as the constant `count`. */
#define COUNTING(terms, ...)                                                                   \
    switch ((terms)->count) {                                                                  \
    case 0: { const int count = 0; __VA_ARGS__; break; }                                       \
    case 1: { const int count = 1; __VA_ARGS__; break; }                                       \
    default: { const int count = 2; __VA_ARGS__; }                                             \
    }

#define VECTOR(terms, j) ((terms)->count > (j) ? (terms)->vectors[j] : NULL)
#define WEIGHT(terms, j) splat((terms)->count > (j) ? (terms)->weights[j] : 0.0)

/* A long range comes from memory, in more streams than a processor foresees well. So once in
 * each cache line, ask for the lines that lie a little ahead. */
#define FETCH_IS_DUE (hi - lo >= CG_STRETCH && (i & 7) == 0)
#define FETCH(wanted, vector) if (wanted) prefetch((const char *)((size_t)((vector) + i) + 384))

#ifndef add_totals
OPERATION void add_totals(double *sums, vec a, vec b, vec c, vec d)
{
    sums[0] += total(a), sums[1] += total(b), sums[2] += total(c), sums[3] += total(d);
}
#endif

/* base + shift last, or just base. */
OPERATION vec origin(int shifted, const double *base, vec shift, const double *last, ptrdiff_t i,
                     int k)
{
    return shifted ? madd(shift, load(last + i, k), load(base + i, k)) : load(base + i, k);
}

OPERATION vec rate_of(vec d, vec x, vec least_size)
{
    return quotient(magnitude(d), larger(magnitude(x), least_size));
}

#include "diagonal_loops.h"

TARGET static void measure(ptrdiff_t lo, ptrdiff_t hi, const cg_line *line, const double *gradient,
                           const cg_wanted *wanted, const cg_terms *older, double *sums,
                           double *largest)
{
    const double *g_old = line->g, *direction = line->d, *y_last = line->y_last;
    const double *s0 = VECTOR(older, 0), *s1 = VECTOR(older, 1);
    const diagonal_view diagonal = view_diagonal(wanted->diagonal);
    const vec reach = splat(line->reach), zero = splat(0);
    vec gd = zero, gg = zero, gy = zero, yy = zero, dy = zero, dd = zero, top = zero;
    vec gDg = zero, gDy = zero, yDy = zero, dBd = zero, gs0 = zero, gs1 = zero;

    EITHER(shifted, line->shift != 0, EITHER(conjugacy, wanted->conjugacy,
    EITHER(scaled, wanted->diagonal, COUNTING(older, EACH_VECTOR(
        if (FETCH_IS_DUE) {
            FETCH(1, gradient); FETCH(1, g_old); FETCH(1, direction);
            FETCH(scaled, diagonal.steps); FETCH(scaled, diagonal.changes);
            FETCH(count > 0, s0); FETCH(count > 1, s1);
        }
        const vec g = load(gradient + i, k), d = load(direction + i, k);
        const vec y = sub(g, origin(shifted, g_old, reach, y_last, i, k));
        top = larger(top, magnitude(g));
        gd = madd(g, d, gd);
        gg = madd(g, g, gg);
        yy = madd(y, y, yy);
        dy = madd(d, y, dy);
        dd = madd(d, d, dd);
        if (conjugacy) gy = madd(g, y, gy);
        if (scaled) {
            const diagonal_entries e = load_diagonal(&diagonal, i, k);
            const vec Dy = mul(e.D, y);
            yDy = madd(Dy, y, yDy);
            dBd = madd(mul(e.inverse_D, d), d, dBd);
            if (conjugacy) gDg = madd(mul(e.D, g), g, gDg);
            if (conjugacy) gDy = madd(Dy, g, gDy);
        }
        if (count > 0) gs0 = madd(g, load(s0 + i, k), gs0);
        if (count > 1) gs1 = madd(g, load(s1 + i, k), gs1);
    )))))

    *largest = peak(larger(top, splat(*largest)));
    add_totals(sums + CG_GD, gd, gg, gy, yy);
    add_totals(sums + CG_DY, dy, dd, gDg, gDy);
    sums[CG_YDY] += total(yDy);
    sums[CG_DBD] += total(dBd);
    if (s0) sums[CG_MEASURES] += total(gs0);
    if (s1) sums[CG_MEASURES + 1] += total(gs1);
}

TARGET static void scale(ptrdiff_t lo, ptrdiff_t hi, const cg_line *line, const cg_scaling *job,
                         const cg_terms *older, double *sums, double *largest)
{
    const double *gradient = job->gradient, *direction = line->d;
    /* One variant serves a shift, a reach or both: without a shift it adds 0 g. */
    const double *y_last = line->shift != 0 ? line->y_last : line->g;
    const double *y0 = VECTOR(older, 0), *y1 = VECTOR(older, 1);
    double *g_out = line->g, *y_out = job->y, *q_out = line->point;
    const vec last_reach = splat(line->shift != 0 ? line->reach : 0);
    const vec reach = splat(job->reach), zero = splat(0);
    const vec weight = splat(job->weight), w0 = WEIGHT(older, 0), w1 = WEIGHT(older, 1);
    const diagonal_view diagonal = view_diagonal(job->diagonal);
    diagonal_update variances = begin_update(job->update);
    vec uq = zero, yq = zero, pp = zero, y0q = zero, y1q = zero, top = zero;

    EITHER(predicted, line->shift != 0 || job->reach != 0, EITHER(use, job->use,
    EITHER(update, job->update, COUNTING(older, EACH_VECTOR(
        if (FETCH_IS_DUE) {
            FETCH(1, gradient); FETCH(1, g_out); FETCH(1, q_out); FETCH(update, direction);
            FETCH(use || update, diagonal.steps); FETCH(use || update, diagonal.changes);
            FETCH(count > 0, y0); FETCH(count > 1, y1);
        }
        const vec g = load(gradient + i, k);
        const vec y = sub(g, origin(predicted, g_out, last_reach, y_last, i, k));
        vec u = g, D = zero, v0 = zero, v1 = zero, q;
        if (predicted) {
            u = madd(reach, y, g);
            pp = madd(u, u, pp);
            top = larger(top, magnitude(u));
        }
        u = madd(weight, y, u);
        if (count > 0) u = madd(w0, v0 = load(y0 + i, k), u);
        if (count > 1) u = madd(w1, v1 = load(y1 + i, k), u);
        if (update) D = update_diagonal(&diagonal, &variances, load(direction + i, k), y, i, k);
        else if (use) D = load_diagonal(&diagonal, i, k).D;
        q = use ? mul(D, u) : u;
        uq = madd(u, q, uq);
        yq = madd(y, q, yq);
        if (count > 0) y0q = madd(v0, q, y0q);
        if (count > 1) y1q = madd(v1, q, y1q);
        store(g_out + i, g, k);
        store(y_out + i, y, k);
        store(q_out + i, q, k);
    )))))

    *largest = peak(larger(top, splat(*largest)));
    sums[CG_UQ] += total(uq);
    sums[CG_YQ] += total(yq);
    sums[CG_PP] += total(pp);
    if (job->update) end_update(&variances, sums);
    if (y0) sums[CG_SCALES] += total(y0q);
    if (y1) sums[CG_SCALES + 1] += total(y1q);
}

TARGET static void advance(ptrdiff_t lo, ptrdiff_t hi, const cg_line *line, const cg_move *job,
                           const cg_terms *older, double *largest)
{
    const double *d_in = line->d, *d_last = line->d_last, *source = job->source;
    const double *s0 = VECTOR(older, 0), *s1 = VECTOR(older, 1);
    double *x_out = line->x, *g_out = line->g, *d_out = job->direction, *point = line->point;
    const vec shift = splat(line->shift), step = splat(job->step);
    const vec a = splat(job->a), b = splat(job->b), w0 = WEIGHT(older, 0), w1 = WEIGHT(older, 1);
    const vec next_shift = splat(job->next_shift), next_step = splat(job->next_step);
    const vec least_size = splat(line->least_size);
    vec rate = splat(largest[1]);

    EITHER(shifted, line->shift != 0, EITHER(predicted, job->next_shift != 0,
    EITHER(is_gradient, job->is_gradient, COUNTING(older, EACH_VECTOR(
        if (FETCH_IS_DUE) {
            FETCH(1, d_in); FETCH(1, source); FETCH(1, x_out);
            FETCH(count > 0, s0); FETCH(count > 1, s1);
        }
        const vec d = load(d_in + i, k), v = load(source + i, k);
        const vec x = madd(step, d, origin(shifted, x_out, shift, d_last, i, k));
        vec next = madd(b, d, mul(a, v));
        if (count > 0) next = madd(w0, load(s0 + i, k), next);
        if (count > 1) next = madd(w1, load(s1 + i, k), next);
        rate = larger(rate, rate_of(next, x, least_size));
        if (is_gradient) store(g_out + i, v, k);
        store(x_out + i, x, k);
        store(d_out + i, next, k);
        store(point + i, madd(next_step, next, predicted ? madd(next_shift, d, x) : x), k);
    )))))
    largest[1] = peak(rate);
}

TARGET static void place(ptrdiff_t lo, ptrdiff_t hi, const cg_line *line, double length,
                         double *out)
{
    const double *x = line->x, *d = line->d, *d_last = line->d_last;
    const vec shift = splat(line->shift), step = splat(length);

    EITHER(shifted, line->shift != 0, EACH_VECTOR(
        store(out + i, madd(step, load(d + i, k), origin(shifted, x, shift, d_last, i, k)), k);
    ))
}

/* Four terms share each load of u. A short last group repeats its last vector. */
#define GROUP(terms, j)                                                                        \
    const ptrdiff_t left = (terms)->count - (j);                                               \
    const double *v0 = (terms)->vectors[j], *v1 = left > 1 ? (terms)->vectors[(j) + 1] : v0;   \
    const double *v2 = left > 2 ? (terms)->vectors[(j) + 2] : v1;                              \
    const double *v3 = left > 3 ? (terms)->vectors[(j) + 3] : v2

TARGET static void dots(ptrdiff_t lo, ptrdiff_t hi, const double *u, const cg_terms *terms,
                        double *sums)
{
    for (ptrdiff_t j = 0; j < terms->count; j += 4) {
        GROUP(terms, j);
        vec sum0 = splat(0), sum1 = sum0, sum2 = sum0, sum3 = sum0;
        EACH_VECTOR(
            const vec v = load(u + i, k);
            sum0 = madd(v, load(v0 + i, k), sum0);
            sum1 = madd(v, load(v1 + i, k), sum1);
            sum2 = madd(v, load(v2 + i, k), sum2);
            sum3 = madd(v, load(v3 + i, k), sum3);
        );
        if (left > 3) {
            add_totals(sums + j, sum0, sum1, sum2, sum3);
            continue;
        }
        sums[j] += total(sum0);
        if (left > 1) sums[j + 1] += total(sum1);
        if (left > 2) sums[j + 2] += total(sum2);
    }
}

/* From element i on: `full` vectors, and one of k elements. Their sums stay in registers. */
OPERATION void combine_few(const int full, int k, ptrdiff_t i, vec factor, const double *u,
                           const cg_terms *terms, double *out)
{
    vec sum[4];
    for (int m = 0; m <= full; m++)
        sum[m] = mul(factor, load(u + i + m * WIDTH, m < full ? WIDTH : k));
    for (ptrdiff_t j = 0; j < terms->count; j++) {
        const vec w = splat(terms->weights[j]);
        for (int m = 0; m <= full; m++)
            sum[m] = madd(w, load(terms->vectors[j] + i + m * WIDTH, m < full ? WIDTH : k), sum[m]);
    }
    for (int m = 0; m <= full; m++) store(out + i + m * WIDTH, sum[m], m < full ? WIDTH : k);
}

/* A range this short lies in the first cache with all its terms, which can then be read at once. */
enum { SHORT = 128 };

TARGET static void combine(ptrdiff_t lo, ptrdiff_t hi, double a, const double *u,
                           const cg_terms *terms, double *out)
{
    vec factor = splat(a);
    if (0 < hi - lo && hi - lo <= SHORT) {
        for (; hi - lo > 4 * WIDTH; lo += 4 * WIDTH)
            combine_few(3, WIDTH, lo, factor, u, terms, out);
        const int k = (int)((size_t)(hi - lo - 1) % WIDTH) + 1;
        switch ((size_t)(hi - lo - 1) / WIDTH) {
        case 0: combine_few(0, k, lo, factor, u, terms, out); return;
        case 1: combine_few(1, k, lo, factor, u, terms, out); return;
        case 2: combine_few(2, k, lo, factor, u, terms, out); return;
        default: combine_few(3, k, lo, factor, u, terms, out); return;
        }
    }
    if (terms->count == 0) EACH_VECTOR(store(out + i, mul(factor, load(u + i, k)), k););
    for (ptrdiff_t j = 0; j < terms->count; j += 4) {
        GROUP(terms, j);
        const vec w0 = WEIGHT(terms, j), w1 = WEIGHT(terms, j + 1);
        const vec w2 = WEIGHT(terms, j + 2), w3 = WEIGHT(terms, j + 3);
        EACH_VECTOR(
            vec v = madd(w0, load(v0 + i, k), mul(factor, load(u + i, k)));
            v = madd(w1, load(v1 + i, k), v);
            v = madd(w2, load(v2 + i, k), v);
            store(out + i, madd(w3, load(v3 + i, k), v), k);
        );
        u = out;
        factor = splat(1);
    }
}

#include "box_loops.h"
#include "two_loop.h"
#include "short_loops.h"

const cg_kernels TABLE = {LEVEL, measure, scale, advance, place, dots, combine, times_diagonal,
                          place_box, mask_box, measure_box, scale_box, project_box,
                          first_loop, second_loop,
                          measure_short, multiply_short, update_short, advance_short};
