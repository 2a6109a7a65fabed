// Weighted cross-products of a group of variants' predictors, as matrix products.
//
// A sum of weight times two predictors is the weight, times the genotype to the power 0, 1 or 2,
// against a product of two columns of the design. Those products are the same for every variant.
#pragma once

#include "products.h"

template <typename Real>
class Cells {
 public:
  explicit Cells(const Design& design)
      : design_(design),
        size_(design.size()),
        columns_(kWordSamples * size_),
        products_(kWordSamples * size_ * (size_ + 1) / 2) {
    const Index fixed = design.covariates.columns;
    for (int power = 0; power < 3; ++power) {
      for (Index a = 0; a < size_; ++a) {
        for (Index b = 0; b <= a; ++b) {
          if ((a >= fixed) + (b >= fixed) == power) cells_.push_back({a, b}), ++counts_[power];
        }
      }
    }
  }

  // The cells of the lower triangle, in the order of their sums.
  const std::vector<std::array<Index, 2>>& order() const { return cells_; }

  // Of the tile that was read last, as [sample] of a covariate or modifier.
  const Real* column(Index k) const { return columns_.data() + k * kWordSamples; }

  EPI_HOT void read_tile(Index first, Index count) {
    Real* to = columns_.data();
    for (const Matrix& part : {design_.covariates, design_.modifiers}) {
      for (Index k = 0; k < part.columns; ++k, to += kWordSamples) {
        for (Index s = 0; s < count; ++s) to[s] = part.data[(first + s) * part.columns + k];
      }
    }
  }

  EPI_HOT void tabulate() {
    Real* __restrict to = products_.data();
    for (const auto& [a, b] : cells_) {
      const Real *x = column(a), *y = column(b);
      for (Index s = 0; s < kWordSamples; ++s) *to++ = x[s] * y[s];
    }
  }

  // Adds to sums[cell][vector], and spoils the weights.
  template <typename V>
  EPI_INLINE void add(V* weights, const V* genotypes, Index count, V* sums) const {
    const Real* products = products_.data();
    for (int power = 0; power < 3; ++power) {
      if (power) scale(weights, genotypes, count);
      multiply<true>(weights, count, Table<Real>{products, 1, kWordSamples}, counts_[power], sums);
      products += counts_[power] * kWordSamples, sums += counts_[power] * kGroupVectors;
    }
  }

 private:
  const Design& design_;
  const Index size_;
  std::vector<std::array<Index, 2>> cells_;
  Index counts_[3] = {};                  // of cells, by their power of the genotype
  std::vector<Real> columns_, products_;  // [column or cell][sample]
};
