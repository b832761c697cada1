/* These loops are written so that a compiler vectorises them without reordering any sum. */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

static inline double cg_fit_dot(ptrdiff_t m, const double *a, const double *b)
{
    double sums[8] = {0};
    ptrdiff_t i = 0;
    for (; i + 8 <= m; i += 8)
        for (int k = 0; k < 8; k++) sums[k] += a[i + k] * b[i + k];
    double rest = 0;
    for (; i < m; i++) rest += a[i] * b[i];
    return ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]))
           + rest;
}

static inline void cg_fit_subtract(ptrdiff_t m, const double *a, const double *b, const double *w,
                                   double scale, double *out)
{
    for (ptrdiff_t i = 0; i < m; i++) {
        uint64_t bits;
        const double product = scale * w[i] * (a[i] - b[i]);
        memcpy(&bits, &product, sizeof bits);
        bits &= -(uint64_t)(w[i] != 0);
        memcpy(out + i, &bits, sizeof bits);
    }
}
