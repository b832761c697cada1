/* The level that every processor of the platform runs: SSE2, NEON, or plain C. */
#include "target.h"

#define TARGET
#define TABLE cg_baseline
#define LEVEL "baseline"

#if defined(CG_X86_64) && !defined(CG_PLAIN_C)
#include <emmintrin.h>
#define WIDTH 2
typedef __m128d vec;
#define splat _mm_set1_pd
#define add _mm_add_pd
#define sub _mm_sub_pd
#define mul _mm_mul_pd
#define quotient _mm_div_pd
#define larger _mm_max_pd
#define smaller _mm_min_pd
#define widen(p) _mm_cvtps_pd(_mm_castsi128_ps(_mm_loadl_epi64((const __m128i *)(p))))
#define narrow(p, a) _mm_storel_epi64((__m128i *)(p), _mm_castps_si128(_mm_cvtpd_ps(a)))
OPERATION vec inverse_root(vec a)
{
    return _mm_cvtps_pd(_mm_div_ps(_mm_set1_ps(1), _mm_sqrt_ps(_mm_cvtpd_ps(a))));
}
OPERATION vec madd(vec a, vec b, vec c) { return add(mul(a, b), c); }
OPERATION vec magnitude(vec a) { return _mm_andnot_pd(splat(-0.0), a); }
OPERATION vec where(vec a, vec b, vec v, vec w)
{
    const vec mask = _mm_cmple_pd(a, b);
    return _mm_or_pd(_mm_and_pd(mask, v), _mm_andnot_pd(mask, w));
}
OPERATION double total(vec a) { return _mm_cvtsd_f64(add(a, _mm_unpackhi_pd(a, a))); }
#define add_totals add_totals
OPERATION void add_totals(double *sums, vec a, vec b, vec c, vec d)
{
    const vec ab = add(_mm_unpacklo_pd(a, b), _mm_unpackhi_pd(a, b));
    const vec cd = add(_mm_unpacklo_pd(c, d), _mm_unpackhi_pd(c, d));
    _mm_storeu_pd(sums, add(_mm_loadu_pd(sums), ab));
    _mm_storeu_pd(sums + 2, add(_mm_loadu_pd(sums + 2), cd));
}
OPERATION double peak(vec a) { return _mm_cvtsd_f64(larger(a, _mm_unpackhi_pd(a, a))); }
OPERATION vec load(const double *p, int k) { return k == 2 ? _mm_loadu_pd(p) : _mm_load_sd(p); }
OPERATION void store(double *p, vec a, int k)
{
    if (k == 2) _mm_storeu_pd(p, a);
    else _mm_store_sd(p, a);
}

#elif defined(__aarch64__) && !defined(CG_PLAIN_C)
#include <arm_neon.h>
#define WIDTH 2
typedef float64x2_t vec;
#define splat vdupq_n_f64
#define add vaddq_f64
#define sub vsubq_f64
#define mul vmulq_f64
#define quotient vdivq_f64
#define magnitude vabsq_f64
#define total vaddvq_f64
#define smaller vminq_f64
#define widen(p) vcvt_f64_f32(vld1_f32(p))
#define narrow(p, a) vst1_f32(p, vcvt_f32_f64(a))
OPERATION vec inverse_root(vec a)
{
    return vcvt_f64_f32(vdiv_f32(vdup_n_f32(1), vsqrt_f32(vcvt_f32_f64(a))));
}
OPERATION vec where(vec a, vec b, vec v, vec w) { return vbslq_f64(vcleq_f64(a, b), v, w); }
/* As on x86, a NaN on either side gives b. NEON's own maximum would give NaN. */
OPERATION vec larger(vec a, vec b) { return vbslq_f64(vcgtq_f64(a, b), a, b); }
OPERATION double peak(vec a) { return vgetq_lane_f64(larger(a, vdupq_laneq_f64(a, 1)), 0); }
OPERATION vec madd(vec a, vec b, vec c) { return vfmaq_f64(c, a, b); }
OPERATION vec load(const double *p, int k)
{
    return k == 2 ? vld1q_f64(p) : vsetq_lane_f64(*p, splat(0), 0);
}
OPERATION void store(double *p, vec a, int k)
{
    if (k == 2) vst1q_f64(p, a);
    else *p = vgetq_lane_f64(a, 0);
}

#else
#include <math.h>
#define WIDTH 1
typedef double vec;
#define splat(a) ((double)(a))
#define add(a, b) ((a) + (b))
#define sub(a, b) ((a) - (b))
#define mul(a, b) ((a) * (b))
#define quotient(a, b) ((a) / (b))
#define madd(a, b, c) ((a) * (b) + (c))
#define magnitude fabs
#define smaller fmin
#define inverse_root(a) (1 / sqrt(a))
#define widen(p) ((double)*(p))
#define narrow(p, a) (*(p) = (float)(a))
#define total(a) (a)
#define peak(a) (a)
#define load(p, k) ((void)(k), *(p))
#define store(p, a, k) ((void)(k), *(p) = (a))
OPERATION vec larger(vec a, vec b) { return a > b ? a : b; }
OPERATION vec where(vec a, vec b, vec v, vec w) { return a <= b ? v : w; }
#endif

#include "loops.h"
