// The sums behind a gene-environment scan's regressions, and the data they work on.
//
// A variant's sums run through the samples in one order, and never depend on its batch. Kernel
// sets with fused multiply-adds differ from the others in the last bits.
#pragma once

#include "types.h"

namespace epi::gxe {

constexpr Index kWordSamples = 32;

// Variants by samples, as calls or as dosages; the other pointer is null.
struct Block {
  const Word* calls;     // two bits a sample: the allele count, or 3 if missing; zero padding
  const float* dosages;  // NaN if missing
  Index variants, stride;
};

// The predictors of a sample are its covariates, then the genotype times each of its modifiers.
struct Design {
  Matrix covariates, modifiers;  // [sample][column]
  const double* outcome;
  Index samples() const { return modifiers.rows; }
  Index size() const { return covariates.columns + modifiers.columns; }
};

// The variants to evaluate, and their coefficients[predictor][problem].
struct Problems {
  const Index* variants;
  const double* coefficients;
  Index count;
};

// What a pass returns, as out[row][problem].
enum class Want {
  kInformation,   // the deviance, the score and the information matrix
  kMeat,          // the cross-products of the samples' scores
  kRoughMeat,     // the same for a linear model, in single precision
  kFittedChange,  // the null model's score less this one's; see generic/gxe/null_change.h
  kWeightChange,  // that, then this model's information less the null model's
};

constexpr Index kSummaryColumns = 7;

struct Passes {
  // out[variant][column] of dosages: the counts within `call_distance` of 0, 1 and 2, the count of
  // known ones, whether any is fractional, their sum, and the sum of their squares.
  void (*summarise)(const Block&, float call_distance, double* out);
  // Turns each dosage into factor * (dosage - origin), and gives out[origin or factor][variant].
  // The origin is the least dosage, or a flipped variant's greatest. The factor is the power of two
  // that makes the largest value more than 1.
  void (*code_dosages)(float* dosages, Index variants, Index samples, const bool* flipped,
                       double* out);
  // out[column][variant]: sums of the genotype times `first`, then of its square times `second`.
  void (*moments)(const Block&, Matrix first, Matrix second, double* out);
  // out[variant][a][b <= a]: cross-products of values[sample][column] over the missing samples.
  void (*missing_products)(const Block&, Matrix values, double* out);
  // Its coefficients and sums are described in generic/gxe/linear_meat.h.
  void (*linear_meat)(const Block&, const Design&, Problems, Want, double* out);
  void (*logistic)(const Block&, const Design&, Problems, Want, double* out);
  // The samples are in descending order of time, and the outcome is 1 for an event.
  void (*cox)(const Block&, const Design&, const double* times, Problems, Want, double* out);
};

// The listed samples of .bed rows as a Block's calls. A flipped variant counts its other allele.
void arrange_calls(const std::uint8_t* bed, Index variants, Index row_bytes, const bool* flipped,
                   const Index* samples, Index count, Word* out);

// Lists and counts a variant's samples without a call. The list needs kWordSamples spare places.
Index list_missing(const Block&, Index variant, Index samples, Index* missing);

}  // namespace epi::gxe
