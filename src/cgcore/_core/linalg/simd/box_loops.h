/* The kernels of kernels.h that keep to a box. loops.h includes this file, and the level defines
 * one more operation for it: where(a, b, v, w) is v in the lanes in which a <= b, and else w. */

#define ZERO splat(0)
#define BOUND(array, scalar) ((array) ? load((array) + (i - first), k) : (scalar))
#define BOX(box)                                                                               \
    const double *lower = (box)->lower, *upper = (box)->upper;                                 \
    const ptrdiff_t first = (box)->first;                                                      \
    const vec low = splat((box)->low), high = splat((box)->high)

/* x + move, on a bound to the bit if the move reaches it. NaN gives the lower bound. */
OPERATION vec inside(vec x, vec move, vec l, vec u)
{
    vec v = sub(x, sub(ZERO, move));
    v = where(l, v, v, l);
    v = where(v, u, v, u);
    return where(sub(u, x), move, u, where(move, sub(l, x), l, v));
}

/* g, or 0 where the variable is active: it lies on a bound that g points out of, or it is fixed. */
OPERATION vec inactive(vec g, vec x, vec l, vec u)
{
    g = where(x, l, where(ZERO, g, ZERO, g), g);
    g = where(u, x, where(g, ZERO, ZERO, g), g);
    return where(u, l, ZERO, g);
}

/* v, or 0 where the variable stays on a bound. */
OPERATION vec moving(vec v, vec x, vec d, vec l, vec u)
{
    return where(magnitude(d), ZERO, where(x, l, ZERO, where(u, x, ZERO, v)), v);
}

/* A variable that arrives on a bound may have an infinite slope there: it keeps its last. */
OPERATION vec along_line(vec g, vec free, vec g0)
{
    return where(magnitude(g), splat(DBL_MAX), g, sub(g0, free));
}

TARGET static void place_box(ptrdiff_t lo, ptrdiff_t hi, const cg_line *line, const cg_box *box,
                             double length, double *out)
{
    BOX(box);
    const double *x = line->x, *d = line->d;
    const vec step = splat(length);
    EACH_VECTOR(
        store(out + i, inside(load(x + i, k), mul(step, load(d + i, k)), BOUND(lower, low),
                              BOUND(upper, high)), k);
    );
}

TARGET static void mask_box(ptrdiff_t lo, ptrdiff_t hi, const cg_line *line, const cg_box *box,
                            double length, const double *gradient, double *y_out, double *out)
{
    BOX(box);
    const double *direction = line->d;
    double *x_out = line->x, *g_out = line->g;
    const vec step = splat(length);
    EITHER(commits, y_out, EACH_VECTOR(
        const vec l = BOUND(lower, low), u = BOUND(upper, high), d = load(direction + i, k);
        const vec x = inside(load(x_out + i, k), mul(step, d), l, u);
        const vec g = load(gradient + i, k), free = inactive(g, x, l, u);
        if (commits) {
            const vec g0 = load(g_out + i, k);
            store(y_out + i, moving(sub(along_line(g, free, g0), g0), x, d, l, u), k);
            store(g_out + i, g, k);
            store(x_out + i, x, k);
        }
        store(out + i, free, k);
    ))
}

TARGET static void measure_box(ptrdiff_t lo, ptrdiff_t hi, const cg_line *line, const cg_box *box,
                               double length, const double *gradient, const cg_wanted *wanted,
                               const cg_terms *older, double *sums, double *largest)
{
    BOX(box);
    double free_block[CG_BOX_BLOCK], y_block[CG_BOX_BLOCK];
    const double *x0 = line->x, *g_old = line->g, *direction = line->d;
    const diagonal_view diagonal = view_diagonal(wanted->diagonal);
    const vec step = splat(length);
    vec gd = ZERO, gg = ZERO, yy = ZERO, dy = ZERO, dd = ZERO, top = ZERO;
    vec yDy = ZERO, dBd = ZERO, free_d = ZERO;

    EITHER(scaled, wanted->diagonal, EACH_VECTOR(
        const vec l = BOUND(lower, low), u = BOUND(upper, high), d = load(direction + i, k);
        const vec x = inside(load(x0 + i, k), mul(step, d), l, u);
        const vec g = load(gradient + i, k), g0 = load(g_old + i, k), free = inactive(g, x, l, u);
        const vec slope = along_line(g, free, g0), y = moving(sub(slope, g0), x, d, l, u);
        top = larger(top, magnitude(free));
        /* The second term is NaN if the variable is free and its g is not finite. */
        gd = madd(moving(slope, x, d, l, u), d, madd(free, ZERO, gd));
        gg = madd(free, free, gg);
        yy = madd(y, y, yy);
        dy = madd(d, y, dy);
        dd = madd(d, d, dd);
        free_d = madd(free, d, free_d);
        if (scaled) {
            const diagonal_entries e = load_diagonal(&diagonal, i, k);
            yDy = madd(mul(e.D, y), y, yDy);
            dBd = madd(mul(e.inverse_D, d), d, dBd);
        }
        store(free_block + (i - lo), free, k);
        store(y_block + (i - lo), y, k);
    ))

    *largest = peak(larger(top, splat(*largest)));
    sums[CG_GD] += total(gd);
    sums[CG_GG] += total(gg);
    sums[CG_YY] += total(yy);
    sums[CG_DY] += total(dy);
    sums[CG_DD] += total(dd);
    sums[CG_YDY] += total(yDy);
    sums[CG_DBD] += total(dBd);
    sums[CG_MEASURES + 2 * older->count] += total(free_d);
    for (ptrdiff_t j = 0; j < older->count; j += 2) {
        const int both = j + 1 < older->count;
        const double *v0 = older->vectors[j], *v1 = older->vectors[j + both];
        double *with_g = sums + CG_MEASURES + j, *with_y = with_g + older->count;
        vec g0 = ZERO, g1 = ZERO, y0 = ZERO, y1 = ZERO;
        EACH_VECTOR(
            const vec g = load(free_block + (i - lo), k), y = load(y_block + (i - lo), k);
            const vec a = load(v0 + i, k), b = load(v1 + i, k);
            g0 = madd(g, a, g0);
            y0 = madd(y, a, y0);
            g1 = madd(g, b, g1);
            y1 = madd(y, b, y1);
        );
        with_g[0] += total(g0);
        with_y[0] += total(y0);
        if (both) with_g[1] += total(g1);
        if (both) with_y[1] += total(y1);
    }
}

TARGET static void scale_box(ptrdiff_t lo, ptrdiff_t hi, const cg_line *line, const cg_scaling *job,
                             double *sums)
{
    const double *direction = line->d, *y_in = job->y;
    double *q_out = line->point;
    const vec weight = splat(job->weight);
    const diagonal_view diagonal = view_diagonal(job->diagonal);
    diagonal_update variances = begin_update(job->update);
    vec uq = ZERO, yq = ZERO;

    EITHER(use, job->use, EITHER(update, job->update, EACH_VECTOR(
        const vec y = load(y_in + i, k), u = madd(weight, y, load(q_out + i, k));
        vec D = ZERO;
        if (update) D = update_diagonal(&diagonal, &variances, load(direction + i, k), y, i, k);
        else if (use) D = load_diagonal(&diagonal, i, k).D;
        const vec q = use ? mul(D, u) : u;
        uq = madd(u, q, uq);
        yq = madd(y, q, yq);
        store(q_out + i, q, k);
    )))
    sums[CG_UQ] += total(uq);
    sums[CG_YQ] += total(yq);
    if (job->update) end_update(&variances, sums);
}

TARGET static void project_box(ptrdiff_t lo, ptrdiff_t hi, const cg_line *line, const cg_box *box,
                               const cg_move *job, int clips, double *sums, double *largest)
{
    BOX(box);
    const double *x_in = line->x, *g_in = line->g, *source = job->source;
    const double *d_in = job->b ? line->d : x_in; /* A d that is given up may hold NaN. */
    double *d_out = job->direction, *point = line->point;
    const vec a = splat(job->a), b = splat(job->b), least_size = splat(line->least_size);
    vec slope = ZERO, clipped_slope = ZERO, crowding = splat(largest[0]), rate = splat(largest[1]);

    EITHER(clipping, clips, EACH_VECTOR(
        const vec l = BOUND(lower, low), u = BOUND(upper, high), x = load(x_in + i, k);
        const vec g = load(g_in + i, k), free = inactive(g, x, l, u);
        const vec below = sub(l, x), above = sub(u, x);
        vec d = madd(b, load(d_in + i, k), mul(a, load(source + i, k)));
        d = where(magnitude(g), magnitude(free), d, ZERO);
        const vec room = where(d, ZERO, magnitude(below), above);
        d = where(room, ZERO, ZERO, d);
        const vec clipped = where(d, below, below, where(above, d, above, d));
        slope = madd(free, d, slope);
        clipped_slope = madd(free, clipped, clipped_slope);
        crowding = larger(crowding, quotient(magnitude(d), larger(room, splat(DBL_MIN))));
        rate = larger(rate, rate_of(d, x, least_size));
        store(d_out + i, clipping ? clipped : d, k);
        store(point + i, inside(x, d, l, u), k);
    ))
    largest[0] = peak(crowding);
    largest[1] = peak(rate);
    sums[CG_SLOPE] += total(slope);
    sums[CG_CLIPPED_SLOPE] += total(clipped_slope);
}
