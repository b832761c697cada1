/* The kernels in AVX-512F. */
#include "target.h"

#ifdef CG_X86_64
#include <immintrin.h>

#define TARGET USING("avx512f")
#define TABLE cg_avx512
#define LEVEL "avx512"
#define WIDTH 8
typedef __m512d vec;
#define splat _mm512_set1_pd
#define add _mm512_add_pd
#define sub _mm512_sub_pd
#define mul _mm512_mul_pd
#define quotient _mm512_div_pd
#define madd _mm512_fmadd_pd
#define larger _mm512_max_pd
#define smaller _mm512_min_pd
#define magnitude _mm512_abs_pd
#define total _mm512_reduce_add_pd
#define peak _mm512_reduce_max_pd
#define widen(p) _mm512_cvtps_pd(_mm256_loadu_ps(p))
#define narrow(p, a) _mm256_storeu_ps(p, _mm512_cvtpd_ps(a))
#define FIRST(k) ((__mmask8)((1u << (k)) - 1))

OPERATION vec where(vec a, vec b, vec v, vec w)
{
    return _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_LE_OQ), w, v);
}

OPERATION vec inverse_root(vec a)
{
    return _mm512_cvtps_pd(_mm256_div_ps(_mm256_set1_ps(1), _mm256_sqrt_ps(_mm512_cvtpd_ps(a))));
}

OPERATION vec load(const double *p, int k)
{
    return k == 8 ? _mm512_loadu_pd(p) : _mm512_maskz_loadu_pd(FIRST(k), p);
}

OPERATION void store(double *p, vec a, int k)
{
    if (k == 8) _mm512_storeu_pd(p, a);
    else _mm512_mask_storeu_pd(p, FIRST(k), a);
}

#include "loops.h"
#endif
