/* The kernels of kernels.h for short vectors; loops.h includes this.
 *
 * Their own vectors are padded with zeros, so only the objective's point and gradient are ever
 * touched in part. Each kernel is compiled again for an n that fits one vector, where its loops
 * vanish.
 */

#define EACH_BLOCK for (ptrdiff_t i = 0; i < (single ? 1 : n); i += WIDTH)
#define PART (n - i < WIDTH ? (int)(n - i) : WIDTH)
#define GET(vector) load((vector) + i, WIDTH)
#define PUT(vector, value) store((vector) + i, value, WIDTH)
#define VARIANTS(...) EITHER(single, n <= WIDTH, EITHER(boxed, h->lower, __VA_ARGS__))

TARGET static void measure_short(cg_short *h, const cg_line *line, double length,
                                 const double *gradient, const double *units)
{
    const ptrdiff_t n = h->n;
    const vec step = splat(length);
    vec gd = ZERO, gg = ZERO, yy = ZERO, dy = ZERO, dd = ZERO, d_y0 = ZERO, s0_y = ZERO, top = ZERO;

    VARIANTS(EACH_BLOCK {
        const vec told = load(gradient + i, PART), g = units ? mul(told, GET(units)) : told;
        const vec d = GET(line->d), g0 = GET(line->g);
        vec x, free = g, slope = g, y = sub(g, g0);
        if (boxed) {
            const vec l = GET(h->lower), u = GET(h->upper);
            x = inside(GET(line->x), mul(step, d), l, u);
            free = inactive(g, x, l, u);
            slope = along_line(g, free, g0);
            y = moving(sub(slope, g0), x, d, l, u);
            slope = madd(free, ZERO, moving(slope, x, d, l, u));
            top = larger(top, where(magnitude(free), ZERO, ZERO, magnitude(told)));
        } else {
            x = madd(step, d, GET(line->x));
            top = larger(top, magnitude(told));
        }
        gd = madd(slope, d, gd);
        gg = madd(free, free, gg);
        yy = madd(y, y, yy);
        dy = madd(d, y, dy);
        dd = madd(d, d, dd);
        d_y0 = madd(d, GET(h->y), d_y0);
        s0_y = madd(GET(h->s), y, s0_y);
        PUT(h->next_x, x), PUT(h->next_g, g), PUT(h->next_y, y), PUT(h->masked, free);
    })
    h->gd = total(gd), h->gg = total(gg), h->yy = total(yy), h->dy = total(dy), h->dd = total(dd);
    h->d_y0 = total(d_y0), h->s0_y = total(s0_y), h->largest = peak(top);
}

/* One pass over both matrices makes the pending update, M -= s w' + w s', and multiplies each by
 * next_y and by the masked gradient. */
OPERATION void multiply_both(const int single, const cg_short *h)
{
    const ptrdiff_t n = h->n, stride = h->stride;
    const double *s = h->s, *wA = h->wA, *wB = h->wB, *y = h->next_y, *m = h->masked;
    EACH_BLOCK {
        const vec minus_s = sub(ZERO, GET(s));
        const vec minus_wA = sub(ZERO, GET(wA)), minus_wB = sub(ZERO, GET(wB));
        vec Ay = ZERO, By = ZERO, Am = ZERO, Bm = ZERO;
        double *A = h->A, *B = h->B;
        for (ptrdiff_t j = 0; j < n; j++, A += stride, B += stride) {
            const vec a = madd(splat(wA[j]), minus_s, madd(splat(s[j]), minus_wA, GET(A)));
            const vec b = madd(splat(wB[j]), minus_s, madd(splat(s[j]), minus_wB, GET(B)));
            Ay = madd(splat(y[j]), a, Ay), By = madd(splat(y[j]), b, By);
            Am = madd(splat(m[j]), a, Am), Bm = madd(splat(m[j]), b, Bm);
            PUT(A, a), PUT(B, b);
        }
        PUT(h->Ay, Ay), PUT(h->By, By), PUT(h->z, madd(splat(h->theta), Am, Bm));
    }
}

TARGET static void multiply_short(cg_short *h)
{
    const ptrdiff_t n = h->n;
    const int single = 0;
    multiply_both(single, h);
    EACH_BLOCK PUT(h->wA, ZERO), PUT(h->wB, ZERO);
}

OPERATION void update_both(const int single, cg_short *h, const double *along, const cg_pair *pair)
{
    const ptrdiff_t n = h->n;
    const double rho = pair->rho;
    const vec theta = splat(h->theta);
    vec yAy = ZERO, yBy = ZERO, um = ZERO, sm = ZERO;
    if (pair->of_y != 0) EACH_BLOCK PUT(h->next_y, madd(splat(-pair->of_y), GET(h->y), GET(h->next_y)));
    multiply_both(single, h);
    EACH_BLOCK {
        const vec s = madd(splat(-pair->of_s), GET(h->s), mul(splat(pair->step), GET(along)));
        const vec y = GET(h->next_y), m = GET(h->masked);
        yAy = madd(y, GET(h->Ay), yAy), yBy = madd(y, GET(h->By), yBy);
        um = madd(m, madd(theta, GET(h->Ay), GET(h->By)), um), sm = madd(s, m, sm);
        PUT(h->s, s), PUT(h->y, y);
    }
    const double a = rho * total(yAy) * (rho / 2), b = (rho * total(yBy) + pair->weight) * (rho / 2);
    const double s_m = total(sm), w_m = rho * total(um) - (h->theta * a + b) * s_m;
    EACH_BLOCK {
        const vec s = GET(h->s);
        const vec wA = madd(splat(-a), s, mul(splat(rho), GET(h->Ay)));
        const vec wB = madd(splat(-b), s, mul(splat(rho), GET(h->By)));
        PUT(h->z, madd(splat(-s_m), madd(theta, wA, wB), madd(splat(-w_m), s, GET(h->z))));
        PUT(h->wA, wA), PUT(h->wB, wB);
    }
}

TARGET static void update_short(cg_short *h, const double *along, const cg_pair *pair)
{
    EITHER(single, h->n <= WIDTH, update_both(single, h, along, pair))
}

TARGET static void advance_short(cg_short *h, const cg_line *line, const cg_pair *pair)
{
    const ptrdiff_t n = h->n;
    vec slope = ZERO, rate = ZERO, crowding = ZERO;

    VARIANTS(update_both(single, h, line->d, pair); EACH_BLOCK {
        const vec x = GET(h->next_x), g = GET(h->next_g), free = GET(h->masked);
        vec d = sub(ZERO, GET(h->z)), point;
        if (boxed) {
            const vec l = GET(h->lower), u = GET(h->upper);
            const vec room = where(d, ZERO, sub(x, l), sub(u, x));
            d = where(room, ZERO, ZERO, where(magnitude(g), magnitude(free), d, ZERO));
            crowding = larger(crowding, quotient(magnitude(d), larger(room, splat(DBL_MIN))));
            point = inside(x, d, l, u);
        } else {
            point = madd(splat(1), d, x);
        }
        slope = madd(free, d, slope);
        rate = larger(rate, rate_of(d, x, GET(h->least_size)));
        PUT(line->x, x), PUT(line->g, g), PUT(line->d, d);
        store(line->point + i, mul(point, GET(h->units)), PART);
    })
    h->slope = total(slope), h->rate = peak(rate), h->crowding = peak(crowding);
}
