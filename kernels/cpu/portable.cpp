// The kernels for any little-endian CPU: 16-byte vectors, lowered as the compiler sees fit.
#include "kernel.h"

namespace epi::portable {
namespace {

constexpr int kVectorBytes = 16;
#include "generic/vectors.h"

inline Words count_bits(Words x) {
  x -= (x >> 1) & 0x5555555555555555;
  x = (x & 0x3333333333333333) + ((x >> 2) & 0x3333333333333333);
  x = (x + (x >> 4)) & 0x0f0f0f0f0f0f0f0f;
  x += x >> 8;
  x += x >> 16;
  return (x + (x >> 32)) & 0x7f;
}

struct ByteDot {
  using Element = std::int16_t;
  static constexpr int kRows = 4, kVectors = 2, kColumnOffset = 0, kSteps = 0;
  static EPI_INLINE Ints add(Ints sums, Ints columns, Ints row) {
    const Shorts products = (Shorts)columns * (Shorts)row;
    return sums + (Ints)(low_shorts(products) + high_shorts(products));
  }
};

using SmallDot = ByteDot;

#include "generic/all.h"

}  // namespace

const Kernel kernel = make_kernel("portable");

}  // namespace epi::portable
