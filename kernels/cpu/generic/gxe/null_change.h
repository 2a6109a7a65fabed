// How a logistic model's fitted values and weights differ from the null model's, summed against
// its predictors.
//
// The pass is in single precision, at twice the speed. Each difference is computed as such, so
// its error is relative to the change, which is small beside the null model's exact sums.
#pragma once

#include "cells.h"

// The design's outcome is the null model's fitted values, and the coefficients are changes.
template <bool kWeights>
class NullChange {
 public:
  NullChange(const Block& block, const Design& design, Problems problems)
      : block_(block),
        design_(design),
        problems_(problems),
        fixed_(design.covariates.columns),
        size_(design.size()),
        rows_(size_ + kWeights * size_ * (size_ + 1) / 2),
        cells_(design),
        memory_(kGroups * (size_ + rows_) * kGroupVectors),
        coefficients_(reinterpret_cast<Narrow*>(&memory_[0])),
        recent_(coefficients_ + kGroups * size_ * kGroupVectors),
        sums_(kGroups * rows_ * kVariants) {}

  void run(double* out) {
    for (Index panel = 0; panel < problems_.count; panel += kGroups * kVariants) {
      const Index count = std::min(kGroups * kVariants, problems_.count - panel);
      const Index groups = (count + kVariants - 1) / kVariants;
      load_panel(panel, groups);
      for (Index sample = 0; sample < design_.samples(); sample += kWordSamples) {
        const Index samples = std::min(kWordSamples, design_.samples() - sample);
        read_tile(sample, samples);
        const Index end = sample + samples;
        const bool all_due = end % kWeightSamples == 0 || end == design_.samples();
        for (Index group = 0; group < groups; ++group) {
          add_tile(group, sample, samples);
          widen(group, all_due ? rows_ : size_);
        }
      }
      write(count, out + panel);
    }
  }

 private:
  static constexpr Index kWidth = 2 * kWordLanes, kVariants = kGroupVectors * kWidth, kGroups = 16;
  // Samples whose weights are summed in single precision. Fitted values are widened every tile.
  static constexpr Index kWeightSamples = 4 * kWordSamples;

  // In [group][row][variant], of a variant of the panel.
  static Index place(Index variant, Index row, Index rows) {
    return (variant / kVariants * rows + row) * kVariants + variant % kVariants;
  }

  void load_panel(Index panel, Index groups) {
    std::fill(sums_.begin(), sums_.end(), 0.0);
    for (Index i = 0; i < groups * kVariants; ++i) {
      const Index problem = std::min(panel + i, problems_.count - 1);
      starts_[i] = problems_.variants[problem] * block_.stride;
      for (Index k = 0; k < size_; ++k) {
        const Index at = place(i, k, size_);
        coefficients_[at / kWidth][at % kWidth] =
            problems_.coefficients[k * problems_.count + problem];
      }
    }
  }

  EPI_INLINE void read_tile(Index sample, Index count) {
    cells_.read_tile(sample, count);
    if (kWeights) cells_.tabulate();
    for (Index s = 0; s < count; ++s) {
      const double fitted = design_.outcome[sample + s];
      null_[s] = {float(fitted), float(fitted * (1 - fitted)), float(1 - 2 * fitted)};
    }
  }

  EPI_HOT void add_tile(Index group, Index sample, Index count) {
    const Narrow* beta = coefficients_ + group * size_ * kGroupVectors;
    Narrow* sums = recent_ + group * rows_ * kGroupVectors;
    const float *x = cells_.column(0), *m = cells_.column(fixed_);
    const Index terms = size_ - fixed_;
    for (int v = 0; v < kGroupVectors; ++v) {
      decode(starts_ + group * kVariants + v * kWidth, sample, count, genotypes_ + v, called_ + v);
    }
    multiply<false>(beta + fixed_ * kGroupVectors, terms, Table<float>{m, kWordSamples, 1}, count,
                    values_);
    scale(values_, genotypes_, count);
    multiply<true>(beta, fixed_, Table<float>{x, kWordSamples, 1}, count, values_);
    find_changes(count);
    multiply<false>(values_, count, Table<float>{x, 1, kWordSamples}, fixed_, sums);
    scale(values_, genotypes_, count);
    multiply<false>(values_, count, Table<float>{m, 1, kWordSamples}, terms,
                    sums + fixed_ * kGroupVectors);
    if (kWeights) cells_.add(weights_, genotypes_, count, sums + size_ * kGroupVectors);
  }

  // Moves the first rows of a group's recent sums to those in double precision.
  EPI_HOT void widen(Index group, Index rows) {
    double* __restrict sums = sums_.data() + group * rows_ * kVariants;
    float* __restrict recent = reinterpret_cast<float*>(recent_) + group * rows_ * kVariants;
    for (Index i = 0; i < rows * kVariants; ++i) sums[i] += recent[i], recent[i] = 0;
  }

  EPI_INLINE void decode(const Index* starts, Index sample, Index count, Narrow* genotypes,
                         Uints* called) const {
    if (block_.dosages) {
      for (Index s = 0; s < count; ++s) {
        Narrow dosage = {};
#pragma GCC unroll 16
        for (int lane = 0; lane < kWidth; ++lane) {
          dosage[lane] = block_.dosages[starts[lane] + sample + s];
        }
        called[s * kGroupVectors] = (Uints)(dosage == dosage);
        genotypes[s * kGroupVectors] = (Narrow)(called[s * kGroupVectors] & (Uints)dosage);
      }
      return;
    }
    Uints low = {}, high = {};
#pragma GCC unroll 16
    for (int lane = 0; lane < kWidth; ++lane) {
      const Word* word = block_.calls + starts[lane] + sample / kWordSamples;
      __builtin_prefetch(word + 4);
      low[lane] = *word, high[lane] = *word >> 32;
    }
    for (Uints codes : {low, high}) {
#pragma GCC unroll 16
      for (int s = 0; s < kWordSamples / 2; ++s, codes >>= 2) {
        *called = (Uints)((codes & 3) != 3);
        *genotypes = (Narrow)((codes & 3 & *called) | (Uints)all(0x1p23f)) - all(0x1p23f);
        genotypes += kGroupVectors, called += kGroupVectors;
      }
    }
  }

  // With t = exp(change in eta) - 1, a fitted value p moves by d = p (1 - p) t / (1 + p t), and
  // its weight by d (1 - 2 p - d). Beyond +-15, the change in eta is clamped.
  EPI_HOT void find_changes(Index count) {
    constexpr float kSeries[] = {1.f / 5040, 1.f / 720, 1.f / 120, 1.f / 24, 1.f / 6, 1.f / 2};
    // The rounder leaves the biased exponent of the nearest power of two in its low bits.
    const Narrow rounder = all(0x1.8p23f + 127), limit = all(15), one = all(1);
    for (Index s = 0; s < count; ++s) {
      Narrow *x = values_ + s * kGroupVectors, r[kGroupVectors], series[kGroupVectors];
      Narrow twos[kGroupVectors];
      EPI_EACH(kGroupVectors) r[i] = clamp(x[i], limit);
      EPI_EACH(kGroupVectors) twos[i] = mul_add(r[i], all(1.44269504f), rounder);
      EPI_EACH(kGroupVectors) r[i] = mul_add(twos[i] - rounder, all(-0.69314718f), r[i]);
      EPI_EACH(kGroupVectors) series[i] = all(kSeries[0]);
#pragma GCC unroll 5
      for (int k = 1; k < 6; ++k) {
        EPI_EACH(kGroupVectors) series[i] = mul_add(series[i], r[i], all(kSeries[k]));
      }
      EPI_EACH(kGroupVectors) {
        const Narrow power = (Narrow)((Uints)twos[i] << 23);
        x[i] = mul_add(power, mul_add(r[i] * r[i], series[i], r[i]), power - one);
      }
    }
    for (Index s = 0; s < count; ++s) {
      const Narrow fitted = all(null_[s].fitted), weight = all(null_[s].weight);
      EPI_EACH(kGroupVectors) {
        const Index at = s * kGroupVectors + i;
        const Narrow t = values_[at];
        const Narrow d = (Narrow)(called_[at] & (Uints)(weight * t / mul_add(fitted, t, one)));
        values_[at] = d;
        if (kWeights) weights_[at] = d * (all(null_[s].slope) - d);
      }
    }
  }

  void write(Index count, double* out) const {
    const auto copy = [&](Index row, Index to) {
      for (Index i = 0; i < count; ++i) out[to * problems_.count + i] = sums_[place(i, row, rows_)];
    };
    Index row = 0;
    for (; row < size_; ++row) copy(row, row);
    if (!kWeights) return;
    for (const auto& [a, b] : cells_.order()) {
      copy(row, size_ + a * size_ + b), copy(row++, size_ + b * size_ + a);
    }
  }

  const Block& block_;
  const Design& design_;
  const Problems problems_;
  const Index fixed_, size_, rows_;
  Cells<float> cells_;
  Vectors memory_;
  Narrow *const coefficients_, *const recent_;  // [group][row][vector]
  std::vector<double> sums_;
  Index starts_[kGroups * kVariants];
  struct {
    float fitted, weight, slope;
  } null_[kWordSamples];
  Narrow genotypes_[kTileVectors], values_[kTileVectors], weights_[kTileVectors];
  Uints called_[kTileVectors];
};
