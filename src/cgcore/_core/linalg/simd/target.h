/* Per-function instruction sets, so that no file needs compiler flags of its own and no
 * loader support (ifunc) is involved. MSVC accepts any intrinsic in any function. */
#include "kernels.h"

#if defined(__GNUC__) || defined(__clang__)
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
