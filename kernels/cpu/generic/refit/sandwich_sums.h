// A pass over the samples for listed pairs: the HC3 variance of a regression's last coefficient.
#pragma once

#include "sample_span.h"

// With u = inverse_factor x, the leverage is the weight times |u|^2. Adds to the sum of
// (u_last residual / (1 - leverage))^2, and keeps the largest leverage.
EPI_INLINE void add_sandwich(const SampleSpan<double>& span, Index size,
                             const double* inverse_factor, Doubles& total, Doubles& highest) {
  for (int s = 0; s < span.count; s += kDoubleLanes) {
    Doubles u = {}, length = {};
    for (Index a = 0; a < size; ++a) {
      u = Doubles{};
      for (Index b = 0; b <= a; ++b) {
        u += inverse_factor[a * size + b] * load<Doubles>(span.column(b) + s);
      }
      length += u * u;
    }
    const Doubles weights = load<Doubles>(span.weights + s), floor = Doubles{} + 1e-12;
    const Doubles leverage = length * weights, rest = 1.0 - leverage;
    // A sample alone in a covariate's category has leverage 1 but no say in the last term.
    const Longs counts = u * u * weights > floor;
    const Doubles term = u * load<Doubles>(span.residuals + s) / choose(rest > floor, rest, floor);
    total += choose(counts | (rest > 1e-8), term * term, Doubles{});
    highest = choose(counts & (leverage > highest), leverage, highest);
  }
}

void sandwich_sums(const Calls& calls, Pairs pairs, Matrix covariates, const double* outcome,
                   Matrix coefficients, const double* inverse_factors, bool logistic, double* out) {
  const Index size = coefficients.columns;
  SampleSpan<double> span(calls, covariates, outcome, size);
  for (Index p = 0; p < pairs.size; ++p) {
    Doubles total = {}, highest = {};
    for (Index word = 0; word < calls.words; word += span.kWords) {
      span.move_to(word);
      span.predict(pairs.first[p], pairs.second[p], coefficients.data + p * size);
      logistic ? span.weigh_logistic<false>() : span.weigh_linear();
      add_sandwich(span, size, inverse_factors + p * size * size, total, highest);
    }
    *out++ = lane_sum(total);
    *out++ = larger(larger(highest[0], highest[1]), larger(highest[2], highest[3]));
  }
}
