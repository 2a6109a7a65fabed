// One pass of a logistic regression for many variants, as matrix products.
#pragma once

#include "null_change.h"

template <Want kWant>
class GlmPass {
 public:
  GlmPass(const Block& block, const Design& design, Problems problems)
      : block_(block),
        design_(design),
        problems_(problems),
        size_(design.size()),
        score_rows_(kWant == Want::kMeat ? 0 : size_),
        rows_(score_rows_ + size_ * (size_ + 1) / 2),
        cells_(design),
        coefficients_(kPanelGroups * size_ * kGroupVectors),
        sums_(kPanelGroups * rows_ * kGroupVectors) {}

  void run(double* out) {
    for (Index panel = 0; panel < problems_.count; panel += kPanelVariants) {
      const Index groups = panel_groups(panel, problems_.count);
      sums_.clear();
      for (Index v = 0; v < groups * kGroupVectors; ++v) {
        likelihoods_[v] = LogSum::zero();
        for (Index k = 0; k < size_; ++k) {
          coefficients_[(v / kGroupVectors * size_ + k) * kGroupVectors + v % kGroupVectors] =
              load_coefficient(problems_, k, panel + v * kWordLanes);
        }
      }
      for (sample_ = 0; sample_ < design_.samples(); sample_ += kWordSamples) {
        count_ = std::min(kWordSamples, design_.samples() - sample_);
        cells_.read_tile(sample_, count_);
        cells_.tabulate();
        for (Index group = 0; group < groups; ++group) {
          decode_group(block_, problems_, panel + group * kGroupVariants, sample_, count_,
                       genotypes_, called_);
          predict(coefficients_ + group * size_ * kGroupVectors);
          weigh(likelihoods_ + group * kGroupVectors);
          accumulate(sums_ + group * rows_ * kGroupVectors);
        }
      }
      write(panel, out);
    }
  }

 private:
  // Leaves the linear predictor in residuals_.
  EPI_INLINE void predict(const Wide* coefficients) {
    const Matrix x = design_.covariates, m = design_.modifiers;
    multiply<false>(coefficients + x.columns * kGroupVectors, m.columns,
                    Table<double>{m.data + sample_ * m.columns, 1, m.columns}, count_, residuals_);
    scale(residuals_, genotypes_, count_);
    multiply<true>(coefficients, x.columns,
                   Table<double>{x.data + sample_ * x.columns, 1, x.columns}, count_, residuals_);
  }

  // Turns the linear predictor into residuals and weights.
  EPI_HOT void weigh(LogSum* likelihoods) {
    const double* outcome = design_.outcome + sample_;
    const Index count = count_;
    const Wide one = splat(1);
    for (Index i = 0; i < count * kGroupVectors; i += 2 * kGroupVectors) {
      exponentiate<2 * kGroupVectors>(residuals_ + i);
    }
    LogSum sums[kGroupVectors] = {likelihoods[0], likelihoods[1], likelihoods[2]};
    for (Index s = 0; s < count; ++s) {
      Wide *residual = residuals_ + s * kGroupVectors, *weight = weights_ + s * kGroupVectors;
      const Words* called = called_ + s * kGroupVectors;
      const Wide y = splat(outcome[s]);
      Wide fitted[kGroupVectors], other[kGroupVectors];
      EPI_EACH(kGroupVectors) other[i] = one / (one + residual[i]);
      EPI_EACH(kGroupVectors) fitted[i] = residual[i] * other[i];
      EPI_EACH(kGroupVectors) residual[i] = masked(called[i], y - fitted[i]);
      if (kWant == Want::kMeat) EPI_EACH(kGroupVectors) weight[i] = residual[i] * residual[i];
      if (kWant != Want::kInformation) continue;
      EPI_EACH(kGroupVectors) weight[i] = masked(called[i], fitted[i] * other[i]);
      EPI_EACH(kGroupVectors) {
        const Wide observed = mul_add(y, fitted[i], (one - y) * other[i]);
        sums[i].add_log(masked(called[i], observed) + masked(~called[i], one));
      }
    }
    EPI_EACH(kGroupVectors) likelihoods[i] = sums[i];
  }

  EPI_INLINE void accumulate(Wide* to) {
    if (kWant != Want::kMeat) {
      add_sums(residuals_, design_.covariates, sample_, count_, to);
      scale(residuals_, genotypes_, count_);
      add_sums(residuals_, design_.modifiers, sample_, count_, to);
    }
    cells_.add(weights_, genotypes_, count_, to);
  }

  void write(Index panel, double* out) const {
    const Index count = problems_.count;
    if (kWant == Want::kInformation) {
      for (Index i = 0; i < std::min(kPanelVariants, count - panel); ++i) {
        out[panel + i] = -2 * likelihoods_[i / kWordLanes].value(i % kWordLanes);
      }
      out += count;
    }
    Index row = 0;
    for (; row < score_rows_; ++row) write_row(sums_, rows_, row, row, panel, count, out);
    for (const auto& [a, b] : cells_.order()) {
      write_row(sums_, rows_, row, score_rows_ + a * size_ + b, panel, count, out);
      write_row(sums_, rows_, row++, score_rows_ + b * size_ + a, panel, count, out);
    }
  }

  const Block& block_;
  const Design& design_;
  const Problems problems_;
  const Index size_, score_rows_, rows_;
  Cells<double> cells_;
  Vectors coefficients_, sums_;   // [group][row][vector]
  Index sample_ = 0, count_ = 0;  // the current tile
  Wide genotypes_[kTileVectors], residuals_[kTileVectors] = {}, weights_[kTileVectors];
  Words called_[kTileVectors];
  LogSum likelihoods_[kPanelGroups * kGroupVectors];
};

void logistic(const Block& block, const Design& design, Problems problems, Want want, double* out) {
  switch (want) {
    case Want::kFittedChange:
      return NullChange<false>(block, design, problems).run(out);
    case Want::kWeightChange:
      return NullChange<true>(block, design, problems).run(out);
    case Want::kInformation:
      return GlmPass<Want::kInformation>(block, design, problems).run(out);
    case Want::kMeat:
    case Want::kRoughMeat:
      return GlmPass<Want::kMeat>(block, design, problems).run(out);
  }
}
