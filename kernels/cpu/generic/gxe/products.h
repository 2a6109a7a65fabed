// The matrix product of a group of variants with a table of numbers that all variants share.
#pragma once

#include "lanes.h"

constexpr int kTileVectors = kWordSamples * kGroupVectors;

// table[depth * depth_step + column * column_step]
template <typename Real>
struct Table {
  const Real* data;
  Index depth_step, column_step;
};

template <int kColumns, bool kAdd, typename V, typename Real>
EPI_INLINE void multiply_columns(const V* left, Index depth, Table<Real> table, V* out) {
  V sums[kColumns * kGroupVectors];
#pragma GCC unroll 12
  for (int i = 0; i < kColumns * kGroupVectors; ++i) sums[i] = kAdd ? out[i] : V{};
#pragma GCC unroll 2
  for (Index d = 0; d < depth; ++d, left += kGroupVectors, table.data += table.depth_step) {
#pragma GCC unroll 4
    for (int c = 0; c < kColumns; ++c) {
      const V factor = table.data[c * table.column_step] - V{};
#pragma GCC unroll 3
      for (int v = 0; v < kGroupVectors; ++v) {
        sums[c * kGroupVectors + v] = mul_add(left[v], factor, sums[c * kGroupVectors + v]);
      }
    }
  }
#pragma GCC unroll 12
  for (int i = 0; i < kColumns * kGroupVectors; ++i) out[i] = sums[i];
}

// out[column][vector] gets, or has added to it, the sum of left[depth][vector] times the table.
template <bool kAdd, typename V, typename Real>
EPI_HOT void multiply(const V* left, Index depth, Table<Real> table, Index columns, V* out) {
  for (; columns >= 4; columns -= 4, table.data += 4 * table.column_step) {
    multiply_columns<4, kAdd>(left, depth, table, out);
    out += 4 * kGroupVectors;
  }
  if (columns == 3) multiply_columns<3, kAdd>(left, depth, table, out);
  if (columns == 2) multiply_columns<2, kAdd>(left, depth, table, out);
  if (columns == 1) multiply_columns<1, kAdd>(left, depth, table, out);
}

// Adds the sums over `count` samples of left times each column, and moves `out` past them.
EPI_INLINE void add_sums(const Wide* left, Matrix values, Index sample, Index count, Wide*& out) {
  const Table<double> table = {values.data + sample * values.columns, values.columns, 1};
  multiply<true>(left, count, table, values.columns, out);
  out += values.columns * kGroupVectors;
}

EPI_INLINE void decode_group(const Block& block, Problems problems, Index first, Index sample,
                             Index count, Wide* genotypes, Words* called) {
  for (int v = 0; v < kGroupVectors; ++v) {
    decode<kGroupVectors>(block, problems, first + v * kWordLanes, sample, count, genotypes + v,
                          called + v);
  }
}

template <typename V>
EPI_INLINE void scale(V* values, const V* factors, Index count) {
#pragma GCC unroll 2
  for (; count > 0; --count, values += kGroupVectors, factors += kGroupVectors) {
    EPI_EACH(kGroupVectors) values[i] *= factors[i];
  }
}

// Variants that share one reading of the samples' tables.
constexpr Index kPanelGroups = 16, kPanelVariants = kPanelGroups * kGroupVariants;

EPI_INLINE Index panel_groups(Index first, Index count) {
  return std::min(kPanelGroups, (count - first + kGroupVariants - 1) / kGroupVariants);
}

// Writes one row of a panel's sums[group][row][vector] to out[to][problem].
inline void write_row(const Wide* sums, Index rows, Index row, Index to, Index first, Index count,
                      double* out) {
  for (Index v = 0; v < panel_groups(first, count) * kGroupVectors; ++v) {
    const Wide values = sums[(v / kGroupVectors * rows + row) * kGroupVectors + v % kGroupVectors];
    write_lanes(values, to, first + v * kWordLanes, count, out);
  }
}
