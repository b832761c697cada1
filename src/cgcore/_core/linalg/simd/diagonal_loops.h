/* The learnt diagonal within the kernels. loops.h includes this file, and the level defines three
 * more operations for it. widen(p) loads a whole vector of floats, narrow(p, v) stores one, and
 * inverse_root needs only the range and the precision of a float. */

OPERATION vec load_floats(const float *p, int k)
{
    float part[WIDTH] = {0};
    if (k == WIDTH) return widen(p);
    for (int j = 0; j < k; j++) part[j] = p[j];
    return widen(part);
}

OPERATION void store_floats(float *p, vec a, int k)
{
    float part[WIDTH];
    narrow(k == WIDTH ? p : part, a);
    for (int j = 0; j < k && k < WIDTH; j++) p[j] = part[j];
}

/* The fields of a cg_diagonal as local constants, which no store can be suspected of changing. */
typedef struct {
    float *steps, *changes;
    vec prior, low, high, over_low, over_high;
} diagonal_view;

typedef struct {
    vec H, inverse_H, D, inverse_D;
} diagonal_entries;

typedef struct {
    vec keep_steps, by_dd, keep_changes, by_yy;
    vec yDy, sum_H, sum_inverse;
} diagonal_update;

OPERATION diagonal_view view_diagonal(const cg_diagonal *given)
{
    static const cg_diagonal none = {NULL, NULL, 1, 1, 1};
    const cg_diagonal *D = given ? given : &none;
    const diagonal_view view = {D->steps, D->changes, splat(D->prior), splat(D->low),
                                splat(D->high), splat(1 / D->low), splat(1 / D->high)};
    return view;
}

OPERATION diagonal_entries entries_of(const diagonal_view *view, vec steps, vec changes)
{
    const vec one = splat(1), s = add(steps, view->prior), y = add(changes, view->prior);
    const vec root = inverse_root(mul(s, y));
    diagonal_entries e;
    e.H = mul(s, root);
    e.inverse_H = mul(y, root);
    e.D = smaller(mul(e.H, view->over_low), larger(one, mul(e.H, view->over_high)));
    e.inverse_D = smaller(mul(e.inverse_H, view->high), larger(one, mul(e.inverse_H, view->low)));
    return e;
}

OPERATION diagonal_entries load_diagonal(const diagonal_view *view, ptrdiff_t i, int k)
{
    return entries_of(view, load_floats(view->steps + i, k), load_floats(view->changes + i, k));
}

OPERATION diagonal_update begin_update(const cg_variances *given)
{
    static const cg_variances none = {1, 0, 1, 0};
    const cg_variances *v = given ? given : &none;
    const diagonal_update update = {splat(v->keep_steps), splat(v->by_dd), splat(v->keep_changes),
                                    splat(v->by_yy), splat(0), splat(0), splat(0)};
    return update;
}

/* Take in d and y, and return the new D. The floor keeps the floats from becoming subnormal. */
OPERATION vec update_diagonal(const diagonal_view *view, diagonal_update *u, vec d, vec y,
                              ptrdiff_t i, int k)
{
    static const double ones[] = {1, 1, 1, 1, 1, 1, 1, 1};
    const vec floor = splat(1e-30), old_steps = load_floats(view->steps + i, k);
    const vec old_changes = load_floats(view->changes + i, k);
    const vec steps = madd(mul(u->by_dd, d), d, madd(u->keep_steps, old_steps, floor));
    const vec changes = madd(mul(u->by_yy, y), y, madd(u->keep_changes, old_changes, floor));
    const diagonal_entries e = entries_of(view, steps, changes);
    store_floats(view->steps + i, steps, k);
    store_floats(view->changes + i, changes, k);
    u->yDy = madd(mul(e.D, y), y, u->yDy);
    u->sum_H = add(u->sum_H, k == WIDTH ? e.H : mul(e.H, load(ones, k)));
    u->sum_inverse = add(u->sum_inverse,
                         k == WIDTH ? e.inverse_H : mul(e.inverse_H, load(ones, k)));
    return e.D;
}

OPERATION void end_update(const diagonal_update *u, double *sums)
{
    sums[CG_NEW_YDY] += total(u->yDy);
    sums[CG_SUM_H] += total(u->sum_H);
    sums[CG_SUM_INVERSE] += total(u->sum_inverse);
}

TARGET static void times_diagonal(ptrdiff_t lo, ptrdiff_t hi, const cg_diagonal *diagonal,
                                  double *v)
{
    const diagonal_view view = view_diagonal(diagonal);
    EACH_VECTOR(store(v + i, mul(load_diagonal(&view, i, k).D, load(v + i, k)), k););
}
