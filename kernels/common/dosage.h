// The allelic and linear tests for dosages, from int8 products with a bound on their rounding.
//
// A back end's plane (group, a, b) is the product of the row's rounded operand a with the column's
// b, in steps. operands.h describes them.
#pragma once

#include "allelic.h"
#include "linear.h"
#include "operands.h"

struct Estimate {
  double value, radius;
};

// A product is n times the means' product, which is exact, plus that of the centred vectors. Its
// error is the column's roundings weighted by the row's values, plus the row's roundings weighted
// by the column's rounded values. Without missing dosages kCalled is a constant.
template <int kOperands, bool kMissing, typename Pair>
EPI_INLINE Estimate estimate(const Pair& pair, int group, double samples, int plane, int a, int b) {
  const int i = kLeadingNumbers + (group * kOperands + a) * kOperandNumbers;
  const int j = kLeadingNumbers + (group * kOperands + b) * kOperandNumbers;
  const double means = samples * pair.row(i + kMean) * pair.column(j + kMean);
  if (!kMissing && (a == kCalled || b == kCalled)) return {means, 0};
  const double centred =
      pair.real(plane) - samples * pair.row(i + kRoundedMean) * pair.column(j + kRoundedMean);
  return {means + centred * pair.row(i + kStep) * pair.column(j + kStep),
          root(square(pair.row(i + kError) * pair.column(j + kSpread)) +
               square(pair.row(i + kSpread) * pair.column(j + kError)))};
}

// Planes: 4 group + 2 a + b, for the operands kCalled and kCentred.
template <bool kMissing>
class DosageAllelic {
 public:
  static constexpr SumsKind kSums = kDosageSums;
  static constexpr int kGroups = 2, kOperands = 2, kPlanes = 8;

  EPI_INLINE explicit DosageAllelic(const Parameters& p)
      : sizes_{p.group_sizes[0], p.group_sizes[1]} {}

  // The cells are positive, so widening each in turn bounds the ratio and the variance.
  template <typename Pair>
  EPI_INLINE Verdict quick(const Pair& pair, float level) const {
    const Table t = table(pair);
    const double p_high = t.product(0, 1), q_low = t.product(1, -1);
    const double q_high = t.product(1, 1), p_low = t.product(0, -1);
    const bool upwards = p_high * p_low > q_high * q_low;
    const double p = upwards ? p_high : q_high, q = upwards ? q_low : p_low;
    return {1, (t.least <= 0) | (square(p - q) >= 0.9999 * level * p * q * t.variance(1))};
  }

  template <typename Pair>
  EPI_INLINE Interval refine(const Pair& pair, double, bool) const {
    const Table t = table(pair);
    if (t.least <= 0) return undecided();
    const double up = logarithm(t.product(0, 1) / t.product(1, -1));
    const double down = logarithm(t.product(1, 1) / t.product(0, -1));
    return {around(square(smaller(smaller(up, down), 0.0)) / t.variance(-1)).low,
            around(square(larger(up, down)) / t.variance(1)).high, 0};
  }

 private:
  // Cells 0 to 3 make the numerator of the ratio of odds ratios, and 4 to 7 its denominator.
  struct Table {
    Estimate cells[8];
    double least;

    EPI_INLINE double end(int c, double side) const {
      return cells[c].value + side * cells[c].radius;
    }
    EPI_INLINE double product(int half, double side) const {
      const int c = 4 * half;
      return (end(c, side) * end(c + 1, side)) * (end(c + 2, side) * end(c + 3, side));
    }
    EPI_INLINE double variance(double side) const {
      double sums[2];  // of the reciprocal cells, times their product
      EPI_UNROLL
      for (int c = 0; c < 8; c += 4) {
        const double w = end(c, side), x = end(c + 1, side), y = end(c + 2, side),
                     z = end(c + 3, side);
        sums[c / 4] = (w + x) * (y * z) + (y + z) * (w * x);
      }
      const double p = product(0, side), q = product(1, side);
      return (sums[0] * q + sums[1] * p) / larger(p * q, 1e-200);
    }
  };

  template <typename Pair>
  EPI_INLINE Table table(const Pair& pair) const {
    // An allele's count is `offset` times kCalled, plus or minus kCentred.
    const double first[] = {pair.row(kMeanDosage), 2 - pair.row(kMeanDosage)};
    const double second[] = {pair.column(kMeanDosage), 2 - pair.column(kMeanDosage)};
    Table t;
    t.least = kHuge;
    EPI_UNROLL
    for (int g = 0; g < 2; ++g) {
      Estimate sums[4];
      EPI_UNROLL
      for (int k = 0; k < 4; ++k) {
        sums[k] = estimate<kOperands, kMissing>(pair, g, sizes_[g], 4 * g + k, k / 2, k % 2);
      }
      EPI_UNROLL
      for (int k = 0; k < 4; ++k) {
        const int i = k / 2, j = k % 2, c = 4 * (i ^ j ^ g) + 2 * g + i;
        const double x = first[i], y = second[j], s = 1 - 2 * i, u = 1 - 2 * j;
        t.cells[c].value = x * (y * sums[0].value + u * sums[1].value) +
                           s * (y * sums[2].value + u * sums[3].value);
        t.cells[c].radius = sums[3].radius + 1e-8 * sizes_[g];
        if (kMissing)
          t.cells[c].radius += x * (y * sums[0].radius + sums[1].radius) + y * sums[2].radius;
        t.least = smaller(t.least, t.end(c, -1));
      }
    }
    return t;
  }

  double sizes_[2];
};

// Planes: 3 a + b for the first three operands, then 9 + 2 (a - kTrait) + b.
template <bool kMissing>
class DosageLinear {
 public:
  static constexpr SumsKind kSums = kDosageSums;
  static constexpr int kGroups = 1, kOperands = 5, kPlanes = 13;

  EPI_INLINE explicit DosageLinear(const Parameters& p)
      : samples_(p.group_sizes[0]), squares_(p.values[0]) {}

  template <typename Pair>
  EPI_INLINE Verdict quick(const Pair& pair, float level) const {
    return {1, explained(pair).may_reach(0.9999 * level)};
  }

  template <typename Pair>
  EPI_INLINE Interval refine(const Pair& pair, double, bool) const {
    return explained(pair).interval();
  }

 private:
  // The estimated cross-products of the four terms, and of each with the trait.
  struct Sums {
    double products[4][4], radii[4][4], trait[4], trait_radii[4];
  };

  template <typename Pair>
  EPI_INLINE Sums sums(const Pair& pair) const {
    Sums s;
    EPI_UNROLL
    for (int c = 0; c < 16; ++c) {
      const int k = c / 4, l = c % 4, a = k % 2 + l % 2, b = k / 2 + l / 2;
      const Estimate moment = estimate<kOperands, kMissing>(pair, 0, samples_, 3 * a + b, a, b);
      s.products[k][l] = moment.value, s.radii[k][l] = moment.radius;
    }
    EPI_UNROLL
    for (int k = 0; k < 4; ++k) {
      const int a = k % 2, b = k / 2;
      Estimate sum = {samples_ * pair.column(kLeadingNumbers + kTraitCentred * kOperandNumbers), 0};
      // Without missing dosages the trait meets the column alone, and the host has that sum.
      if (kMissing || k != 2) {
        sum = estimate<kOperands, kMissing>(pair, 0, samples_, 9 + 2 * a + b, kTrait + a, b);
      }
      s.trait[k] = sum.value, s.trait_radii[k] = sum.radius;
    }
    return s;
  }

  // Lowering the diagonal by the scaled radii of its row gives a matrix below every one in range.
  // The last amount keeps pairs that the host finds collinear out of the sound ones.
  EPI_INLINE Factors<3> least_main_products(const Sums& s) const {
    double lengths[3], least[3][3];
    EPI_UNROLL
    for (int k = 0; k < 3; ++k) lengths[k] = root(larger(s.products[k][k], 1e-12));
    EPI_UNROLL
    for (int k = 0; k < 3; ++k) {
      double margin = 0;
      EPI_UNROLL
      for (int l = 0; l < 3; ++l) {
        least[k][l] = s.products[k][l], margin += s.radii[k][l] / lengths[l];
      }
      least[k][k] -= margin * lengths[k] + 1e-8 * samples_;
    }
    return Factors<3>(least);
  }

  // Let x be the product less its estimated fit on the main terms, and P their projection. The
  // test needs (x'y - x'Py)^2 / (x'x - |Px|^2), and |Px| is only what the rounding leaks.
  template <typename Pair>
  EPI_INLINE Explained explained(const Pair& pair) const {
    const Sums s = sums(pair);
    const Factors<4> estimated(s.products);
    const Factors<3> least_main = least_main_products(s);
    const double length = 1 / estimated.inverse_pivots[3];
    double x[] = {0, 0, 0, length}, on_main[] = {s.trait[0], s.trait[1], s.trait[2]};
    estimated.solve(x);
    least_main.forward(on_main);
    double main = 0, main_error = 0, leak = 0, length_error = 1e-8 * samples_, dot = 0,
           dot_error = 0;
    EPI_UNROLL
    for (int k = 0; k < 4; ++k) {
      double doubt = 0;  // in the product of x with term k
      EPI_UNROLL
      for (int l = 0; l < 4; ++l) doubt += s.radii[k][l] * absolute(x[l]);
      length_error += doubt * absolute(x[k]);
      dot += x[k] * s.trait[k], dot_error += absolute(x[k]) * s.trait_radii[k];
      if (k == 3) continue;
      double unit[] = {double(k == 0), double(k == 1), double(k == 2)}, reach = 0;
      least_main.forward(unit);
      EPI_UNROLL
      for (int l = 0; l < 3; ++l) reach += square(unit[l]) * least_main.inverse_pivots[l];
      leak += doubt * root(reach), main_error += s.trait_radii[k] * root(reach);
      main += square(on_main[k % 3]) * least_main.inverse_pivots[k % 3];
    }
    main = root(main) + main_error;
    dot_error += leak * main;

    const double first = pair.row(kMissingTraitSquares), second = pair.column(kMissingTraitSquares);
    const double least = squares_ - first - second - square(main),
                 most = squares_ - larger(first, second);
    const double shortest = length - length_error - square(leak), n = s.products[0][0],
                 n_error = s.radii[0][0];
    const double sound =
        smaller(smaller(smaller(estimated.soundness, least_main.soundness), shortest),
                smaller(least - 1e-6 * squares_, n - n_error - 4.5));
    // The low end gives up the share by which the degrees of freedom may be overstated.
    const double df = n + n_error - 4, kept = larger(1 - 2 * n_error / larger(df - 0.5, 0.5), 0.0);
    return {
        kept * square(larger(absolute(dot) - dot_error, 0.0)) / (most * (length + length_error)),
        square(absolute(dot) + dot_error) / larger(least * shortest, 1e-100), df, sound};
  }

  double samples_, squares_;
};
