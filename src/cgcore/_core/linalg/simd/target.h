/* Per-function instruction sets, so that no file needs compiler flags of its own and no
 * loader support (ifunc) is involved. MSVC accepts any intrinsic in any function. */
#include "kernels.h"

/* tools/check-compiles defines this for Clang, which then takes the branches of MSVC. */
#if defined(_MSC_VER) && !defined(__clang__)
#define CG_AS_MSVC
#endif

#ifndef CG_AS_MSVC
#define USING(features) __attribute__((target(features)))
#define OPERATION TARGET static inline __attribute__((always_inline))
#define prefetch __builtin_prefetch
#else
#define USING(features)
#define OPERATION static __forceinline
#ifdef CG_X86_64
#define prefetch(address) _mm_prefetch(address, _MM_HINT_T0)
#else
#define prefetch(address) (void)(address)
#endif
#endif
