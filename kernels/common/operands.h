// How a variant's dosages are handed to the kernels.
//
// A variant is described by a few operands: vectors over the samples that are zero where the dosage
// is missing. Each is rounded to a sum of int8 limbs times a step, up or down at random and without
// bias, from a stream of its own. The error of a product of two variants' operands is then a sum of
// independent, bounded terms with mean zero, whatever the data. By Hoeffding's inequality it
// exceeds kDeviations of its deviations with a probability below 2 exp(-kDeviations^2 / 2), or
// 2.6e-14. A test reads at most 13 products, so it drops a hit with a probability below 1e-12.
#pragma once

constexpr double kDeviations = 8;

// The operands: 1; the dosage less its mean; its square; the trait times the first two.
enum Operand { kCalled, kCentred, kSquared, kTrait, kTraitCentred };

// A variant's numbers are its mean dosage, the trait's squares over its missing samples, and then
// these for each group and operand.
enum OperandNumber {
  kMean,         // exact
  kRoundedMean,  // in steps
  kStep,
  kSpread,  // at least the Euclidean length about its mean of the operand, and of any rounding of
            // it
  kError,   // kDeviations half steps, or 0 where the operand needs no rounding
  kOperandNumbers
};
constexpr int kMeanDosage = 0, kMissingTraitSquares = 1, kLeadingNumbers = 2;

// Digits of this many bits lie within +-(2^(bits - 1) - 1), and their base is twice that.
constexpr int kSmallDigitBits = 6;
constexpr int largest_digit(int bits) { return (1 << (bits - 1)) - 1; }
