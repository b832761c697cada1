/* Per-function instruction sets, so that no file needs compiler flags of its own and no
 * loader support (ifunc) is involved. MSVC accepts any intrinsic in any function. */
#include "kernels.h"

#if defined(__GNUC__) || defined(__clang__)
#define USING(features) __attribute__((target(features)))
#define OPERATION TARGET static inline __attribute__((always_inline))
#else
#define USING(features)
#define OPERATION static __forceinline
#endif
