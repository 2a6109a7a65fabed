// A summer adds up a tile's pairs, a panel of columns at a time, for the tests to read.
#pragma once

#include "../../../common/test.h"
#include "panel.h"

constexpr int kMaxReals = 13, kMaxNumbers = 32;

// One row against a panel. common/test.h describes the entries.
struct alignas(64) RowSums {
  std::int32_t counts[2][3][3][kPanelWidth];
  double reals[kMaxReals][kPanelWidth];
  double column_numbers[kMaxNumbers][kPanelWidth];
  double row_numbers[kMaxNumbers];
};

struct PairView {
  const RowSums& sums;
  int at;

  EPI_INLINE int count(int group, int a, int b) const { return sums.counts[group][a][b][at]; }
  EPI_INLINE double real(int plane) const { return sums.reals[plane][at]; }
  EPI_INLINE double row(int k) const { return sums.row_numbers[k]; }
  EPI_INLINE double column(int k) const { return sums.column_numbers[k][at]; }
};

// The entries of a plane of sums, for whole pairs of panels. The odd padding keeps planes from
// sharing cache sets.
constexpr Index plane_size(Index rows) {
  return ((panels_for(rows) + 1) / 2 * 2 * kPanelWidth + 3) * kPanelWidth;
}

class Summer {
 public:
  virtual ~Summer() = default;
  virtual void set_rows(const Side& rows, const Screen& screen) = 0;
  // Sums the 128 columns from `first` against the rows below `row_end`, which grows by at most 128
  // from one panel to the next.
  virtual void sum_panel(const Side& columns, Index first, Index row_end) = 0;
  // Called for a panel's rows in order from 0, with the same `sums`.
  virtual void fill(Index row, RowSums& sums) const = 0;
};
