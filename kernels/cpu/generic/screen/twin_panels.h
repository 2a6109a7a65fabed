// Two panels in the space of one, since fetching a line from L2 costs more than taking it apart.
#pragma once

#include "panel.h"

// Puts the second panel's values in the upper two bits of the first one's nibbles.
EPI_HOT inline void join_panels(Line* __restrict lower, const Line* __restrict upper, Index lines) {
  for (Index i = 0; i < lines; ++i) {
    for (int w = 0; w < 8; ++w) lower[i].words[w] |= upper[i].words[w] << 2;
  }
}

template <typename Count>
struct TwinPlanes {
  Count *lower, *upper;
  EPI_INLINE TwinPlanes operator+(Index step) const { return {lower + step, upper + step}; }
};

// A LineSum for each of two joined panels, whose values are at most kLargest.
template <int kLargest>
struct TwinSum {
  static constexpr int kParts = LineSum::kParts;
  static constexpr int kTogether = 3 / kLargest;  // lines whose sum fits two bits
  LineSum lower, upper;

  template <int kLines = kChunk>
  EPI_INLINE void add(const Line* panel, const std::uint16_t* offsets) {
    Shorts both[kParts] = {}, uppers[kParts] = {};
    EPI_UNROLL
    for (int i = 0; i < kLines; i += kTogether) {
      Shorts few[kParts] = {};
      if (i + kTogether <= kLines) {
        add_lines<kTogether>(panel, offsets + i, few);
      } else {
        add_lines<kLines % kTogether>(panel, offsets + i, few);
      }
      EPI_UNROLL
      for (int p = 0; p < kParts; ++p) both[p] += few[p], uppers[p] += (few[p] >> 2) & 0x3333;
    }
    // The joint sum carries from nibble to nibble, but is right modulo 2^16.
    EPI_UNROLL
    for (int p = 0; p < kParts; ++p) both[p] -= uppers[p] << 2;
    lower.add_chunk(both), upper.add_chunk(uppers);
  }

  EPI_INLINE void add_multiple(const TwinSum& other, std::uint16_t factor) {
    lower.add_multiple(other.lower, factor), upper.add_multiple(other.upper, factor);
  }

  template <typename Count>
  EPI_INLINE void unmix(TwinPlanes<Count> out, bool overwrite) const {
    lower.unmix(out.lower, overwrite), upper.unmix(out.upper, overwrite);
  }
};
