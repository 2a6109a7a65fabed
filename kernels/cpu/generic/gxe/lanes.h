// Vectors whose lanes are variants, and the few operations on them that the passes share.
#pragma once

#include "../vectors.h"

// Three vectors of variants against four columns fill the registers of AVX2.
constexpr int kGroupVectors = 3, kGroupVariants = kGroupVectors * kWordLanes;

EPI_INLINE Wide splat(double x) { return x - Wide{}; }
EPI_INLINE Narrow all(float x) { return x - Narrow{}; }
EPI_INLINE Wide masked(Words mask, Wide x) { return (Wide)(mask & (Words)x); }

// Zeroed vectors. The standard containers are not compiled for this instruction set.
class Vectors {
 public:
  explicit Vectors(Index count) : count_(count), data_(memory_.reserve(count + 1)) { clear(); }
  operator Wide*() const { return data_; }
  void clear() { std::memset(data_, 0, count_ * sizeof(Wide)); }

 private:
  Scratch<Wide> memory_;
  Index count_;
  Wide* data_;
};

// Repeats a statement for i = 0 .. count - 1. A long calculation goes step by step over several
// vectors, because the processor looks too few instructions ahead to overlap them by itself.
#define EPI_EACH(count) _Pragma("GCC unroll 8") for (int i = 0; i < (count); ++i)

// exp(x) in place, to a relative 1e-14. Beyond +-300, x is clamped.
template <int kCount>
EPI_INLINE void exponentiate(Wide* x) {
  constexpr double kFactorials[] = {1,   1,    2,     6,      24,      120,
                                    720, 5040, 40320, 362880, 3628800, 39916800};
  constexpr int kDegree = 11;
  const Wide rounder = splat(0x1.8p52), limit = splat(300);
  Wide r[kCount], series[kCount];
  EPI_EACH(kCount) r[i] = clamp(x[i], limit);
  // The low bits of x now hold the nearest power of two.
  EPI_EACH(kCount) x[i] = mul_add(r[i], splat(1.4426950408889634), rounder);
  EPI_EACH(kCount) r[i] = mul_add(x[i] - rounder, splat(-0.6931471805599453), r[i]);
  EPI_EACH(kCount) series[i] = splat(1 / kFactorials[kDegree]);
#pragma GCC unroll 11
  for (int k = kDegree - 1; k >= 0; --k) {
    EPI_EACH(kCount) series[i] = mul_add(series[i], r[i], splat(1 / kFactorials[k]));
  }
  EPI_EACH(kCount) x[i] = (Wide)((Words)series[i] + ((Words)x[i] << 52));
}

// A sum of logarithms, kept as a product whose binary exponent is set aside at each step.
struct LogSum {
  Wide fraction;
  Words exponent;

  static EPI_INLINE LogSum zero() { return {splat(1), Words{}}; }
  EPI_INLINE void add_log(Wide x) {
    const Words product = (Words)(fraction * x);
    exponent += (product >> 52) - 1023;
    fraction = (Wide)((product & 0x000fffffffffffff) | (Words)splat(1));
  }
  double value(int lane) const {
    const auto twos = static_cast<Index>(exponent[lane]);
    return std::log(fraction[lane]) + 0.6931471805599453 * twos;
  }
};

// The variant in a lane. Spare lanes repeat the last problem.
EPI_INLINE Index lane_problem(Index first, int lane, Index count) {
  return first + lane < count ? first + lane : count - 1;
}

// Up to kWordSamples genotypes of a vector of variants, from a multiple of kWordSamples on, written
// kStep vectors apart. A missing one is zero, with its mask clear.
template <int kStep>
EPI_INLINE void decode(const Block& block, Problems problems, Index first, Index sample,
                       Index count, Wide* genotypes, Words* called) {
  Index rows[kWordLanes];
  for (int lane = 0; lane < kWordLanes; ++lane) {
    const Index problem = lane_problem(first, lane, problems.count);
    rows[lane] = (problems.variants ? problems.variants[problem] : problem) * block.stride;
  }
  if (block.calls) {
    const Wide whole = splat(0x1p52);
    Words words = {};
    for (int lane = 0; lane < kWordLanes; ++lane) {
      const Word* word = block.calls + rows[lane] + sample / kWordSamples;
      __builtin_prefetch(word + 4);
      words[lane] = *word;
    }
#pragma GCC unroll 4
    for (Index s = 0; s < count; ++s, words >>= 2) {
      const Wide code = (Wide)((words & 3) | (Words)whole) - whole;
      called[kStep * s] = (Words)(code < splat(3));
      genotypes[kStep * s] = masked(called[kStep * s], code);
    }
    return;
  }
  for (int lane = 0; lane < kWordLanes; ++lane) {
    const float* next = block.dosages + rows[lane] + sample + kWordSamples;
    __builtin_prefetch(next + 15), __builtin_prefetch(next + 31);
  }
  typedef float Floats __attribute__((vector_size(kWordLanes * sizeof(float))));
  for (Index s = 0; s < count; ++s) {
    Floats narrow = {};
#pragma GCC unroll 8
    for (int lane = 0; lane < kWordLanes; ++lane)
      narrow[lane] = block.dosages[rows[lane] + sample + s];
    const Wide dosage = __builtin_convertvector(narrow, Wide);
    called[kStep * s] = (Words)(dosage == dosage);
    genotypes[kStep * s] = masked(called[kStep * s], dosage);
  }
}

EPI_INLINE Wide load_coefficient(Problems problems, Index predictor, Index first) {
  Wide values = {};
  for (int lane = 0; lane < kWordLanes; ++lane) {
    const Index problem = lane_problem(first, lane, problems.count);
    values[lane] = problems.coefficients[predictor * problems.count + problem];
  }
  return values;
}

// Writes the lanes that hold a problem to out[row][problem].
EPI_INLINE void write_lanes(Wide values, Index row, Index first, Index count, double* out) {
  for (int lane = 0; lane < kWordLanes && first + lane < count; ++lane) {
    out[row * count + first + lane] = values[lane];
  }
}
