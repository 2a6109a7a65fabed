// Three-by-three genotype tables, and what the tests on them share.
#pragma once

#include "test.h"

template <typename Real>
struct Cells {
  Real at[3][3];  // by the allele counts at the row's and the column's variant

  EPI_INLINE Real least() const {
    Real result = at[0][0];
    EPI_UNROLL
    for (int c = 1; c < 9; ++c) result = smaller(result, at[c / 3][c % 3]);
    return result;
  }
  EPI_INLINE void add(Real amount) {
    EPI_UNROLL
    for (int c = 0; c < 9; ++c) at[c / 3][c % 3] += amount;
  }
  EPI_INLINE Real row(int i) const { return at[i][0] + at[i][1] + at[i][2]; }
  EPI_INLINE Real column(int j) const { return at[0][j] + at[1][j] + at[2][j]; }
  EPI_INLINE Real total() const { return row(0) + row(1) + row(2); }

  // The sums of the cells times g1^a g2^b, as at[a][b].
  EPI_INLINE Cells moments() const {
    Cells half, full;
    EPI_UNROLL
    for (int i = 0; i < 3; ++i) {
      half.at[i][0] = row(i);
      half.at[i][1] = at[i][1] + 2 * at[i][2];
      half.at[i][2] = at[i][1] + 4 * at[i][2];
    }
    EPI_UNROLL
    for (int b = 0; b < 3; ++b) {
      full.at[0][b] = half.column(b);
      full.at[1][b] = half.at[1][b] + 2 * half.at[2][b];
      full.at[2][b] = half.at[1][b] + 4 * half.at[2][b];
    }
    return full;
  }
};

template <typename Real, typename Pair>
EPI_INLINE Cells<Real> cells(const Pair& pair, int group) {
  int by_second[3][3];  // [feature of the row][genotype of the column]
  EPI_UNROLL
  for (int a = 0; a < 3; ++a) {
    by_second[a][1] = pair.count(group, a, 0);
    by_second[a][2] = pair.count(group, a, 1);
    by_second[a][0] = pair.count(group, a, 2) - by_second[a][1] - by_second[a][2];
  }
  Cells<Real> n;
  EPI_UNROLL
  for (int j = 0; j < 3; ++j) {
    n.at[0][j] = by_second[2][j] - by_second[0][j] - by_second[1][j];
    n.at[1][j] = by_second[0][j];
    n.at[2][j] = by_second[1][j];
  }
  return n;
}

template <typename Real>
EPI_INLINE Cells<Real> pooled(const Cells<Real>& a, const Cells<Real>& b) {
  Cells<Real> n;
  EPI_UNROLL
  for (int c = 0; c < 9; ++c) n.at[c / 3][c % 3] = a.at[c / 3][c % 3] + b.at[c / 3][c % 3];
  return n;
}

// From moments, the cross-products of the first kSize of the terms 1, g1, g2 and g1 g2.
template <int kSize, typename Real>
EPI_INLINE void term_products(const Cells<Real>& moments, Real (&products)[kSize][kSize]) {
  EPI_UNROLL
  for (int c = 0; c < kSize * kSize; ++c) {
    const int k = c / kSize, l = c % kSize;
    products[k][l] = moments.at[k % 2 + l % 2][k / 2 + l / 2];
  }
}

// Whether the four terms are independent on the occupied cells. A bilinear function vanishes on
// at most a row and a column, or on three cells that share no row or column.
template <typename Real>
EPI_INLINE int product_is_estimable(const Cells<Real>& n) {
  int occupied = 0;
  EPI_UNROLL
  for (int c = 0; c < 9; ++c) occupied |= n.at[c / 3][c % 3] > 0 ? 1 << c : 0;
  int outside = 1;
  EPI_UNROLL
  for (int c = 0; c < 9; ++c) {
    const int i = c / 3, j = c % 3;
    outside = smaller(outside, occupied & ~(0007 << 3 * i | 0111 << j));
    if (i != j) outside = smaller(outside, occupied & ~(1 << i | 8 << j | 64 << (3 - i - j)));
  }
  return outside;
}

// At least 2 (n log(n / mean) - n + mean), as log x <= (x - 1)(x + 5) / (4x + 2). These terms add
// up to a deviance, and none is negative. A mean of 0 is allowed where n is 0.
template <typename Real>
EPI_INLINE Real deviance_bound(Real n, Real mean) {
  return square(n - mean) * (n + 2 * mean) / larger(mean * (2 * n + mean), Real(1e-30));
}

// How far a deviance may lie above a level. In float32 the means carry a relative error of up to
// 2e-6, which moves the root of a deviance by at most that times the root of the sample count.
EPI_INLINE float rough_excess(float deviance, float samples, float level) {
  return deviance * 1.002f + 1e-8f * samples - level;
}
