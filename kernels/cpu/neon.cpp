#include "kernel.h"

#if defined(__aarch64__)
#include <arm_neon.h>

namespace epi::neon {
namespace {

constexpr int kVectorBytes = 16;
#include "generic/vectors.h"

inline Words count_bits(Words x) {
  return (Words)vpaddlq_u32(vpaddlq_u16(vpaddlq_u8(vcntq_u8((uint8x16_t)x))));
}

inline Shorts half_sum(Shorts a, Shorts b) {
  return (Shorts)vhaddq_u16((uint16x8_t)a, (uint16x8_t)b);
}

struct ByteDot {
  using Element = std::int8_t;
  static constexpr int kRows = 4, kVectors = 4, kColumnOffset = 0, kSteps = 0;
  static EPI_INLINE Ints add(Ints sums, Ints columns, Ints row) {
    const int8x16_t a = (int8x16_t)columns, b = (int8x16_t)row;
#ifdef __ARM_FEATURE_DOTPROD
    return (Ints)vdotq_s32((int32x4_t)sums, a, b);
#else
    // Two products of values within +-127 fit a short.
    const int16x8_t low = vmull_s8(vget_low_s8(a), vget_low_s8(b)), high = vmull_high_s8(a, b);
    return (Ints)vpadalq_s16((int32x4_t)sums, vpaddq_s16(low, high));
#endif
  }
};

using SmallDot = ByteDot;

#include "generic/all.h"

}  // namespace

const Kernel kernel = make_kernel("neon");

}  // namespace epi::neon
#endif
