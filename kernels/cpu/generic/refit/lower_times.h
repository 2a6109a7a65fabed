// A triangular matrix times many vectors. Unlike in BLAS, every entry is summed in one fixed
// order, so a vector's result does not depend on the others in its batch.
#pragma once

#include "../vectors.h"

// The matrix must be zero above its diagonal.
void lower_times(Matrix lower, Matrix vectors, double* out) {
  constexpr int kRows = 4, kParts = 2, kWidth = kParts * kDoubleLanes, kGroups = 4;
  const Index size = lower.rows;
  Scratch<double> scratch;
  double* packed = scratch.reserve(kGroups * size * kWidth);  // [group][entry][vector]
  for (Index first = 0; first < vectors.rows; first += kGroups * kWidth) {
    const Index count = smaller<Index>(kGroups * kWidth, vectors.rows - first);
    for (Index v = 0; v < kGroups * kWidth; ++v) {
      const double* in = vectors.data + (first + smaller(v, count - 1)) * size;
      for (Index j = 0; j < size; ++j)
        packed[(v / kWidth * size + j) * kWidth + v % kWidth] = in[j];
    }
    for (Index top = 0; top < size; top += kRows) {
      const double* rows[kRows];
      for (int r = 0; r < kRows; ++r) rows[r] = lower.data + smaller(top + r, size - 1) * size;
      const Index end = smaller(top + kRows, size);
      for (Index group = 0; group * kWidth < count; ++group) {
        Doubles sums[kRows][kParts] = {};
        const double* in = packed + group * size * kWidth;
        for (Index j = 0; j < end; ++j, in += kWidth) {
          EPI_UNROLL
          for (int k = 0; k < kRows * kParts; ++k) {
            sums[k / kParts][k % kParts] +=
                rows[k / kParts][j] * load<Doubles>(in + k % kParts * kDoubleLanes);
          }
        }
        double results[kRows][kWidth];
        EPI_UNROLL
        for (int k = 0; k < kRows * kParts; ++k) {
          store(results[k / kParts] + k % kParts * kDoubleLanes,
                Doubles(sums[k / kParts][k % kParts]));
        }
        for (Index v = 0; v < kWidth && group * kWidth + v < count; ++v) {
          for (Index i = top; i < end; ++i)
            out[(first + group * kWidth + v) * size + i] = results[i - top][v];
        }
      }
    }
  }
}
