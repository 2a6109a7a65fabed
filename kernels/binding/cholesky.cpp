// Cholesky factors and triangular solves for stats/cholesky.py. The batch is the last axis, and
// each problem's arithmetic runs in one order, whatever its batch.
#include "arrays.h"

namespace epi {
namespace {

// Problems at a time, so that their matrices stay in the cache.
constexpr Index kRun = 64;

void subtract_products(double* __restrict to, const double* a, const double* b, Index count) {
  for (Index i = 0; i < count; ++i) to[i] -= a[i] * b[i];
}

std::tuple<Out<double>, Out<bool>> factor(const In<double, 3>& matrices, double floor,
                                          double redundant_share) {
  require(matrices.shape(0) == matrices.shape(1), "the matrices must be square");
  const Index size = matrices.shape(0), batch = matrices.shape(2);
  auto lower = new_array<double>({matrices.shape(0), matrices.shape(0), matrices.shape(2)});
  auto redundant = new_array<bool>({matrices.shape(0), matrices.shape(2)});
  nb::gil_scoped_release unlocked;
  for (Index first = 0; first < batch; first += kRun) {
    const Index count = std::min(kRun, batch - first);
    const auto place = [&](Index row, Index column) {
      return (row * size + column) * batch + first;
    };
    double* out = lower.data();
    double roots[kRun];
    for (Index k = 0; k < size; ++k) {
      for (Index row = 0; row < k; ++row) std::fill_n(out + place(row, k), count, 0.0);
      for (Index row = k; row < size; ++row) {
        double* cell = out + place(row, k);
        const double* given = matrices.data() + place(row, k);
        std::copy_n(given, count, cell);
        for (Index j = 0; j < k; ++j) {
          subtract_products(cell, out + place(row, j), out + place(k, j), count);
        }
        for (Index i = 0; row == k && i < count; ++i) {
          const bool kept = cell[i] > redundant_share * std::max(given[i], floor);
          redundant.data()[k * batch + first + i] = !kept;
          roots[i] = kept ? std::sqrt(cell[i]) : std::numeric_limits<double>::infinity();
        }
        for (Index i = 0; i < count; ++i) cell[i] /= roots[i];
      }
    }
  }
  return {std::move(lower), std::move(redundant)};
}

// right[row][side][problem] has several right-hand sides for each of lower[row][column][problem].
Out<double> substitute(const In<double, 3>& lower, const In<double, 3>& right, bool transposed) {
  require(lower.shape(0) == lower.shape(1) && right.shape(0) == lower.shape(0) &&
              right.shape(2) == lower.shape(2),
          "the right-hand sides must match the factors");
  const Index size = right.shape(0), sides = right.shape(1), batch = right.shape(2);
  auto solution = new_array<double>({right.shape(0), right.shape(1), right.shape(2)});
  nb::gil_scoped_release unlocked;
  std::copy_n(right.data(), right.size(), solution.data());
  for (Index first = 0; first < batch; first += kRun) {
    const Index count = std::min(kRun, batch - first);
    const auto cell = [&](Index row, Index column) {
      return lower.data() + (row * size + column) * batch + first;
    };
    for (Index side = 0; side < sides; ++side) {
      const auto x = [&](Index row) {
        return solution.data() + (row * sides + side) * batch + first;
      };
      for (Index step = 0; step < size; ++step) {
        const Index k = transposed ? size - 1 - step : step;
        const double* pivots = cell(k, k);
        double* solved = x(k);
        for (Index i = 0; i < count; ++i) {
          solved[i] /= pivots[i] > 0 ? pivots[i] : std::numeric_limits<double>::infinity();
        }
        if (transposed) {
          for (Index row = 0; row < k; ++row)
            subtract_products(x(row), cell(k, row), solved, count);
          continue;
        }
        for (Index row = k + 1; row < size; ++row) {
          subtract_products(x(row), cell(row, k), solved, count);
        }
      }
    }
  }
  return solution;
}

}  // namespace

void bind_cholesky(nb::module_& module) {
  module.def("cholesky_factor", factor);
  module.def("cholesky_substitute", substitute);
}

}  // namespace epi
