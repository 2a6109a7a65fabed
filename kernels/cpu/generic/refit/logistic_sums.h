// A pass over the samples for listed pairs: a logistic regression's deviance, score and
// information.
#pragma once

#include "sample_span.h"

template <typename Real>
class LogisticPass {
 public:
  LogisticPass(const Calls& calls, Matrix covariates, const double* outcome, Index size,
               bool with_information)
      : span_(calls, covariates, outcome, size),
        words_(calls.words),
        size_(size),
        cells_(with_information ? size * (size + 1) / 2 : 0) {
    weighted_.reserve(3 * kStride);
    scores_.reserve(kPairs * size * kParts);
    information_.reserve(kPairs * cells_ * kParts + 1);
  }

  void run(Pairs pairs, const double* beta, double* out) {
    for (Index start = 0; start < pairs.size; start += kPairs) {
      const Index count = smaller(kPairs, pairs.size - start);
      std::fill_n(scores_.data(), count * size_ * kParts, 0.0);
      std::fill_n(information_.data(), count * cells_ * kParts, Real{});
      Loss losses[kPairs] = {};
      for (Index word = 0; word < words_; word += Span::kWords) {
        span_.move_to(word);
        for (Index p = 0; p < count; ++p) {
          span_.predict(pairs.first[start + p], pairs.second[start + p],
                        beta + (start + p) * size_);
          weigh(word, losses[p]);
          add_score<6>(0, scores_.data() + p * size_ * kParts);
          if (cells_) add_information(information_.data() + p * cells_ * kParts);
        }
      }
      for (Index p = 0; p < count; ++p) out = write(p, losses[p], out);
    }
  }

 private:
  using Span = SampleSpan<Real>;
  using Reals = typename Span::Reals;
  static constexpr int kLanes = Span::kLanes, kParts = Span::kParts, kStride = Span::kStride;
  static constexpr bool kExact = sizeof(Real) == sizeof(double);
  static constexpr Index kPairs = 8;  // that share one reading of the covariates

  struct Loss {
    Real factors[kParts], linear[kParts];
    double logs;
  };

  template <typename T>
  static double join(const T* parts) {
    double total = 0;
    for (int i = 0; i < kParts; ++i) total += parts[i];
    return total;
  }

  EPI_INLINE void weigh(Index word, Loss& loss) {
    if (!kExact) return span_.template weigh_logistic<false>();
    // Each factor is at most 2, so the 512 of 64 words cannot overflow a part.
    if (word % 64 == 0) std::fill_n(loss.factors, kParts, Real{1});
    span_.template weigh_logistic<kExact>(loss.factors, loss.linear);
    if (const Index end = word + Span::kWords; end % 64 == 0 || end >= words_) {
      for (double part : loss.factors) loss.logs += std::log(part);
    }
  }

  // The span's sums are added in double precision, as the cases' and the controls' nearly cancel.
  template <int kColumns>
  EPI_HOT void add_score(Index k, double* out) const {
    for (; k + kColumns <= size_; k += kColumns) {
      const Real* x = span_.column(k);
      Real parts[kColumns * kParts];
      for (int part = 0; part < kParts; part += kLanes) {
        Reals sums[kColumns] = {};
        for (int s = part; s < span_.count; s += kParts) {
          const Reals residuals = load<Reals>(span_.residuals + s);
          EPI_UNROLL
          for (int i = 0; i < kColumns; ++i)
            sums[i] += residuals * load<Reals>(x + i * kStride + s);
        }
        EPI_UNROLL
        for (int i = 0; i < kColumns; ++i) store(parts + i * kParts + part, sums[i]);
      }
      for (int i = 0; i < kColumns * kParts; ++i) out[k * kParts + i] += parts[i];
    }
    if constexpr (kColumns > 1) {
      if (k < size_) add_score<kColumns - 1>(k, out);
    }
  }

  // sums[cell][part], with the lower triangle's cells row by row.
  EPI_INLINE void add_information(Real* sums) {
    Index a = 0;
    for (; a + 3 <= size_; a += 3) add_rows<3>(a, sums);
    if (size_ - a == 2) add_rows<2>(a, sums);
    if (size_ - a == 1) add_rows<1>(a, sums);
  }

  template <int kRows>
  EPI_HOT void add_rows(Index a, Real* sums) {
    Real* const weighted = weighted_.data();
    const Real* const x = span_.column(a);
    for (int s = 0, end = span_.count; s < end; s += kLanes) {
      const Reals weights = load<Reals>(span_.weights + s);
      EPI_UNROLL
      for (int i = 0; i < kRows; ++i) {
        store(weighted + i * kStride + s, weights * load<Reals>(x + i * kStride + s));
      }
    }
    for (Index b = 0; b < a; b += 3) add_tile<kRows, false>(weighted, a, b, sums);
    add_tile<kRows, true>(weighted, a, a, sums);
  }

  template <int kRows, bool kDiagonal>
  EPI_INLINE void add_tile(const Real* rows, Index a, Index b, Real* sums) const {
    const Real* const columns = span_.column(b);
    for (int part = 0, end = span_.count; part < kParts; part += kLanes) {
      Reals tile[3 * kRows] = {};
#pragma GCC unroll 2
      for (int s = part; s < end; s += kParts) {
        EPI_UNROLL
        for (int i = 0; i < 3 * kRows; ++i) {
          if (kDiagonal && i % 3 > i / 3) continue;
          tile[i] +=
              load<Reals>(rows + i / 3 * kStride + s) * load<Reals>(columns + i % 3 * kStride + s);
        }
      }
      EPI_UNROLL
      for (int i = 0; i < 3 * kRows; ++i) {
        if (kDiagonal && i % 3 > i / 3) continue;
        Real* to = sums + cell(a + i / 3, b + i % 3) * kParts + part;
        store(to, load<Reals>(to) + tile[i]);
      }
    }
  }

  static EPI_INLINE Index cell(Index a, Index b) { return a * (a + 1) / 2 + b; }

  double* write(Index p, const Loss& loss, double* out) const {
    *out++ = 2 * (loss.logs + join(loss.linear));
    for (Index k = 0; k < size_; ++k) *out++ = join(scores_.data() + (p * size_ + k) * kParts);
    for (Index a = 0; a < size_; ++a) {
      for (Index b = 0; b <= a; ++b) {
        out[a * size_ + b] = out[b * size_ + a] =
            cells_ ? join(information_.data() + (p * cells_ + cell(a, b)) * kParts) : 0;
      }
    }
    return out + size_ * size_;
  }

  Span span_;
  const Index words_, size_, cells_;
  Scratch<Real> weighted_, information_;
  Scratch<double> scores_;
};

void logistic_sums(const Calls& calls, Pairs pairs, Matrix covariates, const double* outcome,
                   Matrix coefficients, bool with_information, bool rough, double* out) {
  const Index size = coefficients.columns;
  if (rough) {
    LogisticPass<float>(calls, covariates, outcome, size, with_information)
        .run(pairs, coefficients.data, out);
  } else {
    LogisticPass<double>(calls, covariates, outcome, size, with_information)
        .run(pairs, coefficients.data, out);
  }
}
