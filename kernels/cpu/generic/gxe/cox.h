// One pass of a Cox regression with Efron's rule for ties, for a vector of variants at a time.
//
// At a time with d events, step k = 0 .. d-1 has the risk set less the share k/d of those events.
// Its hazard is 1 over that set's total risk, and its mean is the set's risk-weighted predictors.
// With H a sample's sum of the hazards of the steps it was at risk in, each counted by its share:
//
//   score = sum (event - risk H) x;   information = sum risk H x x' - sum over steps of mean mean'
//
// A missing call takes a sample out of its own lane only, so d differs between lanes.
#pragma once

#include "lanes.h"

// Weighted cross-products of rows, which are collected and then multiplied in register tiles.
class CrossProducts {
 public:
  explicit CrossProducts(Index size)
      : size_(size),
        width_((size + 2) / 3 * 3),
        plain_(kRows * width_),
        weighted_(kRows * width_),
        sums_(width_ * width_) {}

  EPI_INLINE void add(const Wide* row, Wide weight) {
    Wide *plain = plain_ + filled_ * width_, *weighted = weighted_ + filled_ * width_;
    for (Index k = 0; k < size_; ++k) plain[k] = row[k], weighted[k] = weight * row[k];
    if (++filled_ == kRows) flush();
  }

  // Writes the matrix from `row` on, and starts afresh.
  void finish(Index row, Index first, Index count, double* out) {
    flush();
    for (Index a = 0; a < size_; ++a) {
      for (Index b = 0; b < size_; ++b) {
        write_lanes(sums_[std::max(a, b) * width_ + std::min(a, b)], row++, first, count, out);
      }
    }
    sums_.clear();
  }

 private:
  static constexpr Index kRows = 24;

  EPI_HOT void flush() {
    for (Index a = 0; a < width_; a += 3) {
      for (Index b = 0; b <= a; b += 3) {
        Wide tile[9], *sums = sums_ + a * width_ + b;
#pragma GCC unroll 9
        for (int i = 0; i < 9; ++i) tile[i] = sums[i / 3 * width_ + i % 3];
        for (Index at = 0; at < filled_ * width_; at += width_) {
#pragma GCC unroll 9
          for (int i = 0; i < 9; ++i) {
            tile[i] = mul_add(weighted_[at + a + i / 3], plain_[at + b + i % 3], tile[i]);
          }
        }
#pragma GCC unroll 9
        for (int i = 0; i < 9; ++i) sums[i / 3 * width_ + i % 3] = tile[i];
      }
    }
    filled_ = 0;
  }

  const Index size_, width_;
  Vectors plain_, weighted_, sums_;
  Index filled_ = 0;
};

class CoxPass {
 public:
  CoxPass(const Block& block, const Design& design, const double* times, Problems problems,
          bool meat)
      : block_(block),
        design_(design),
        problems_(problems),
        meat_(meat),
        samples_(design.samples()),
        size_(design.size()),
        events_(samples_ - std::count(design.outcome, design.outcome + samples_, 0.0)),
        genotypes_(samples_),
        called_(samples_ + kAtOnce),
        risks_(samples_ + kAtOnce),
        hazards_(events_),
        shares_(events_),
        means_(meat ? events_ * size_ : size_),
        x_(size_),
        work_(4 * size_),
        products_(size_) {
    Index steps = 0;
    ties_.push_back({0, 0});
    for (Index s = 0; s < samples_; ++s) {
      steps += is_event(s);
      if (s + 1 == samples_ || times[s + 1] != times[s]) ties_.push_back({s + 1, steps});
    }
  }

  void run(double* out) {
    const Index count = problems_.count;
    for (Index first = 0; first < count; first += kWordLanes) {
      find_risks(first);
      const LogSum likelihood = find_steps();
      if (meat_) {
        add_score_residuals();
        products_.finish(0, first, count, out);
        continue;
      }
      for (int lane = 0; lane < kWordLanes && first + lane < count; ++lane) {
        out[first + lane] = -2 * likelihood.value(lane);
      }
      const Wide* score = add_samples();
      for (Index k = 0; k < size_; ++k) write_lanes(score[k], 1 + k, first, count, out);
      products_.finish(1 + size_, first, count, out);
    }
  }

 private:
  static constexpr int kAtOnce = 6;

  // Where a group of equal times starts, among the samples and among the steps.
  struct Tie {
    Index sample, step;
  };

  bool is_event(Index sample) const { return design_.outcome[sample] != 0; }
  EPI_INLINE Wide if_called(Index sample, Wide x) const {
    return masked((Words)called_[sample], x);
  }

  EPI_INLINE const Wide* predictors(Index sample) {
    const Matrix x = design_.covariates, m = design_.modifiers;
    for (Index k = 0; k < x.columns; ++k) x_[k] = splat(x.data[sample * x.columns + k]);
    for (Index j = 0; j < m.columns; ++j) {
      x_[x.columns + j] = genotypes_[sample] * splat(m.data[sample * m.columns + j]);
    }
    return x_;
  }

  EPI_HOT void find_risks(Index first) {
    Wide* beta = work_;
    for (Index k = 0; k < size_; ++k) beta[k] = load_coefficient(problems_, k, first);
    Words called[kWordSamples];
    for (Index start = 0; start < samples_; start += kWordSamples) {
      const Index count = std::min(kWordSamples, samples_ - start);
      decode<1>(block_, problems_, first, start, count, genotypes_ + start, called);
      for (Index s = start; s < start + count; ++s) {
        const Wide* x = predictors(s);
        Wide eta = {};
        for (Index k = 0; k < size_; ++k) eta = mul_add(x[k], beta[k], eta);
        risks_[s] = eta, called_[s] = (Wide)called[s - start];
      }
    }
    for (Index s = 0; s < samples_; s += kAtOnce) {
      exponentiate<kAtOnce>(risks_ + s);
      EPI_EACH(kAtOnce) risks_[s + i] = if_called(s + i, risks_[s + i]);
    }
  }

  // From the last time to the first, as the risk set grows. Returns the log partial likelihood.
  EPI_HOT LogSum find_steps() {
    work_.clear();
    Wide *others = work_, *tied = work_ + size_, others_risk = {};
    const Wide one = splat(1);
    LogSum likelihood = LogSum::zero();
    for (std::size_t t = 0; t + 1 < ties_.size(); ++t) {
      const Tie start = ties_[t], end = ties_[t + 1];
      Wide tied_risk = {}, events = {};
      for (Index s = start.sample; s < end.sample; ++s) {
        const Wide *x = predictors(s), risk = risks_[s];
        Wide* to = is_event(s) ? tied : others;
        for (Index k = 0; k < size_; ++k) to[k] = mul_add(risk, x[k], to[k]);
        if (is_event(s)) {
          tied_risk += risk, events += if_called(s, one);
          likelihood.add_log(risk + (one - if_called(s, one)));
        } else {
          others_risk += risk;
        }
      }
      if (start.step == end.step) continue;
      for (Index step = start.step; step < end.step; ++step) {
        const Wide left = events - splat(step - start.step);
        const Words taken = (Words)(left > Wide{});
        const Wide share = shares_[step] = masked(taken, left / events);
        const Wide hazard = hazards_[step] =
            masked(taken, one / mul_add(share, tied_risk, others_risk));
        Wide* mean = means_ + (meat_ ? step * size_ : 0);
        for (Index k = 0; k < size_; ++k) mean[k] = hazard * mul_add(share, tied[k], others[k]);
        likelihood.add_log(hazard + masked(~taken, one));
        if (!meat_) products_.add(mean, -one);
      }
      others_risk += tied_risk;
      for (Index k = 0; k < size_; ++k) others[k] += tied[k], tied[k] = Wide{};
    }
    return likelihood;
  }

  // From the first time to the last, as the hazard builds up. Returns the score.
  EPI_HOT const Wide* add_samples() {
    work_.clear();
    Wide *score = work_, hazard = {};
    for (std::size_t t = ties_.size() - 1; t > 0; --t) {
      const Tie start = ties_[t - 1], end = ties_[t];
      Wide own_hazard = hazard;
      for (Index step = start.step; step < end.step; ++step) {
        hazard += hazards_[step], own_hazard += shares_[step] * hazards_[step];
      }
      for (Index s = start.sample; s < end.sample; ++s) {
        const Wide *x = predictors(s), expected = risks_[s] * (is_event(s) ? own_hazard : hazard);
        const Wide residual = if_called(s, splat(design_.outcome[s])) - expected;
        for (Index k = 0; k < size_; ++k) score[k] = mul_add(residual, x[k], score[k]);
        products_.add(x, expected);
      }
    }
    return score;
  }

  // A sample's score is event (x - its time's average mean) - risk sum share hazard (x - mean).
  EPI_HOT void add_score_residuals() {
    work_.clear();
    Wide *drift = work_, *own_drift = work_ + size_, *tied_means = work_ + 2 * size_;
    Wide *score = work_ + 3 * size_, hazard = {};
    const Wide one = splat(1);
    for (std::size_t t = ties_.size() - 1; t > 0; --t) {
      const Tie start = ties_[t - 1], end = ties_[t];
      Wide own_hazard = hazard, events = {};
      for (Index k = 0; k < size_; ++k) own_drift[k] = drift[k], tied_means[k] = Wide{};
      for (Index step = start.step; step < end.step; ++step) {
        const Wide *mean = means_ + step * size_, part = shares_[step] * hazards_[step];
        hazard += hazards_[step], own_hazard += part;
        events += masked((Words)(shares_[step] > Wide{}), one);
        for (Index k = 0; k < size_; ++k) {
          drift[k] += hazards_[step] * mean[k], own_drift[k] += part * mean[k];
          tied_means[k] += mean[k];
        }
      }
      const Wide per_event = masked((Words)(events > Wide{}), one / events);
      for (Index s = start.sample; s < end.sample; ++s) {
        const Wide* x = predictors(s);
        for (Index k = 0; k < size_; ++k) {
          score[k] = is_event(s) ? x[k] - per_event * tied_means[k] -
                                       risks_[s] * (own_hazard * x[k] - own_drift[k])
                                 : risks_[s] * (drift[k] - hazard * x[k]);
        }
        products_.add(score, if_called(s, one));
      }
    }
  }

  const Block& block_;
  const Design& design_;
  const Problems problems_;
  const bool meat_;
  const Index samples_, size_, events_;
  std::vector<Tie> ties_;
  Vectors genotypes_, called_, risks_;  // by sample
  Vectors hazards_, shares_, means_;    // by step; zero in a lane with fewer events
  Vectors x_, work_;
  CrossProducts products_;
};

void cox(const Block& block, const Design& design, const double* times, Problems problems,
         Want want, double* out) {
  CoxPass(block, design, times, problems, want == Want::kMeat).run(out);
}
