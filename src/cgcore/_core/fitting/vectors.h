/* The loops over the residuals of a fit. A compiler vectorises them without reordering any sum, so
 * the copies for AVX2 give the same bits as the plain ones. */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__) && defined(__x86_64__) && !defined(__APPLE__) && !defined(_WIN32)
#define CG_FIT_BODY static inline __attribute__((always_inline))
#define CG_FIT_WIDE static __attribute__((target("avx2"), unused))
#define CG_FIT_IS_WIDE __builtin_cpu_supports("avx2")
#else
#define CG_FIT_BODY static inline
#define CG_FIT_WIDE static inline
#define CG_FIT_IS_WIDE 0
#endif

CG_FIT_BODY double dot_body(ptrdiff_t m, const double *a, const double *b)
{
    double low[4] = {0}, high[4] = {0}, rest = 0;
    ptrdiff_t i = 0;
    for (; i + 8 <= m; i += 8)
        for (int k = 0; k < 4; k++) {
            low[k] += a[i + k] * b[i + k];
            high[k] += a[i + 4 + k] * b[i + 4 + k];
        }
    for (; i < m; i++) rest += a[i] * b[i];
    for (int k = 0; k < 4; k++) low[k] += high[k];
    return (low[0] + low[2]) + (low[1] + low[3]) + rest;
}

CG_FIT_BODY void dots_body(ptrdiff_t m, ptrdiff_t count, const double *columns, const double *v,
                           double *out)
{
    for (ptrdiff_t j = 0; j < count; j++) out[j] = dot_body(m, columns + j * m, v);
}

/* A mask, unlike a branch, lets the loop be vectorised, and unlike a product it removes NaN. */
CG_FIT_BODY void subtract_body(ptrdiff_t m, const double *a, const double *b, const double *w,
                               double scale, double *__restrict out)
{
    for (ptrdiff_t i = 0; i < m; i++) {
        const double product = scale * w[i] * (a[i] - b[i]);
        uint64_t bits;
        memcpy(&bits, &product, sizeof bits);
        bits &= -(uint64_t)(w[i] != 0);
        memcpy(out + i, &bits, sizeof bits);
    }
}

CG_FIT_WIDE void dots_wide(ptrdiff_t m, ptrdiff_t count, const double *columns, const double *v,
                           double *out)
{
    dots_body(m, count, columns, v, out);
}

CG_FIT_WIDE void subtract_wide(ptrdiff_t m, const double *a, const double *b, const double *w,
                               double scale, double *__restrict out)
{
    subtract_body(m, a, b, w, scale, out);
}

static inline void cg_fit_dots(ptrdiff_t m, ptrdiff_t count, const double *columns, const double *v,
                               double *out)
{
    if (CG_FIT_IS_WIDE) dots_wide(m, count, columns, v, out);
    else dots_body(m, count, columns, v, out);
}

static inline void cg_fit_subtract(ptrdiff_t m, const double *a, const double *b, const double *w,
                                   double scale, double *out)
{
    if (CG_FIT_IS_WIDE) subtract_wide(m, a, b, w, scale, out);
    else subtract_body(m, a, b, w, scale, out);
}
