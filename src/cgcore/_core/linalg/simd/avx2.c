/* The kernels in AVX2 with fused multiply-add. */
#include "target.h"

#ifdef CG_X86_64
#include <immintrin.h>

#define TARGET USING("avx2,fma")
#define TABLE cg_avx2
#define LEVEL "avx2"
#define WIDTH 4
typedef __m256d vec;
#define splat _mm256_set1_pd
#define add _mm256_add_pd
#define sub _mm256_sub_pd
#define mul _mm256_mul_pd
#define quotient _mm256_div_pd
#define madd _mm256_fmadd_pd
#define larger _mm256_max_pd
#define smaller _mm256_min_pd
#define widen(p) _mm256_cvtps_pd(_mm_loadu_ps(p))
#define narrow(p, a) _mm_storeu_ps(p, _mm256_cvtpd_ps(a))
#define LOW _mm256_castpd256_pd128
#define HIGH(a) _mm256_extractf128_pd(a, 1)

OPERATION vec magnitude(vec a) { return _mm256_andnot_pd(splat(-0.0), a); }

OPERATION vec inverse_root(vec a)
{
    return _mm256_cvtps_pd(_mm_div_ps(_mm_set1_ps(1), _mm_sqrt_ps(_mm256_cvtpd_ps(a))));
}

OPERATION vec where(vec a, vec b, vec v, vec w)
{
    return _mm256_blendv_pd(w, v, _mm256_cmp_pd(a, b, _CMP_LE_OQ));
}

OPERATION double total(vec a)
{
    const __m128d half = _mm_add_pd(LOW(a), HIGH(a));
    return _mm_cvtsd_f64(_mm_add_pd(half, _mm_unpackhi_pd(half, half)));
}

#define add_totals add_totals
OPERATION void add_totals(double *sums, vec a, vec b, vec c, vec d)
{
    const vec ac = _mm256_add_pd(_mm256_blend_pd(a, c, 12), _mm256_permute2f128_pd(a, c, 0x21));
    const vec bd = _mm256_add_pd(_mm256_blend_pd(b, d, 12), _mm256_permute2f128_pd(b, d, 0x21));
    const vec totals = _mm256_add_pd(_mm256_unpacklo_pd(ac, bd), _mm256_unpackhi_pd(ac, bd));
    _mm256_storeu_pd(sums, _mm256_add_pd(_mm256_loadu_pd(sums), totals));
}

OPERATION double peak(vec a)
{
    const __m128d half = _mm_max_pd(LOW(a), HIGH(a));
    return _mm_cvtsd_f64(_mm_max_pd(half, _mm_unpackhi_pd(half, half)));
}

/* Partial vectors go by halves: masked stores are slow on AMD processors. */
OPERATION vec load(const double *p, int k)
{
    if (k == 4) return _mm256_loadu_pd(p);
    return _mm256_insertf128_pd(_mm256_castpd128_pd256(k > 1 ? _mm_loadu_pd(p) : _mm_load_sd(p)),
                                k > 2 ? _mm_load_sd(p + 2) : _mm_setzero_pd(), 1);
}

OPERATION void store(double *p, vec a, int k)
{
    if (k == 4) _mm256_storeu_pd(p, a);
    else if (k == 1) _mm_store_sd(p, LOW(a));
    else _mm_storeu_pd(p, LOW(a));
    if (k == 3) _mm_store_sd(p + 2, HIGH(a));
}

#include "loops.h"
#endif
