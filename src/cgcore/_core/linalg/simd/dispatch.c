/* Which levels this processor and its operating system support. A level is a table of functions,
 * since musl lacks ifunc. */
#include "target.h"

extern const cg_kernels cg_baseline;

#ifdef CG_X86_64
extern const cg_kernels cg_avx2, cg_avx512;

#ifdef CG_AS_MSVC
#include <intrin.h>
static void identify(int leaf, unsigned registers[4]) { __cpuidex((int *)registers, leaf, 0); }
static unsigned saved_state(void) { return (unsigned)_xgetbv(0); }
#else
#include <cpuid.h>
static void identify(int leaf, unsigned r[4]) { __cpuid_count(leaf, 0, r[0], r[1], r[2], r[3]); }
static unsigned saved_state(void)
{
    unsigned low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}
#endif

static int highest_level(void)
{
    const unsigned fma_osxsave_avx = 1u << 12 | 1u << 27 | 1u << 28;
    const unsigned avx2 = 1u << 5, avx512f = 1u << 16, ymm_state = 0x06, zmm_state = 0xe6;
    unsigned r[4];
    identify(0, r);
    if (r[0] < 7) return 0;
    identify(1, r);
    if ((r[2] & fma_osxsave_avx) != fma_osxsave_avx) return 0;
    identify(7, r);
    if (!(r[1] & avx2) || (saved_state() & ymm_state) != ymm_state) return 0;
    return (r[1] & avx512f) && (saved_state() & zmm_state) == zmm_state ? 2 : 1;
}

const cg_kernels *cg_level(int index)
{
    const cg_kernels *levels[] = {&cg_baseline, &cg_avx2, &cg_avx512};
    return index <= highest_level() ? levels[index] : NULL;
}

#else
const cg_kernels *cg_level(int index) { return index == 0 ? &cg_baseline : NULL; }
#endif
