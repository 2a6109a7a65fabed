// Native helpers that need no particular instruction set.
#pragma once

#include <unordered_map>

#include "../cpu/kernel.h"

namespace epi {

// Repacks .bed rows as Calls. slot_samples[slot] is the sample's place in the row, or -1 for
// padding. A flipped variant counts its second allele.
void pack_calls(const std::uint8_t* rows, Index variants, Index row_bytes, const bool* flipped,
                const Index* slot_samples, Index words, Word* out);

// The same for rows of dosages, with NaN where missing. Fills Calls' dosages and their planes.
void pack_dosages(const float* rows, Index variants, Index samples, const Index* slot_samples,
                  Index words, float* dosages, Word* planes);

// out[variant][copies of the first allele] for .bed rows, among the samples whose low bit is set
// in `mask`, a row padded to whole words.
void count_genotypes(const std::uint8_t* rows, Index variants, Index row_bytes, const Word* mask,
                     Index* out);

// Rounds dosages as common/operands.h describes. `limbs` has a count for each operand, and the
// variants are numbered from `first_variant`, which alone decides their random streams. `trait` is
// by slot, or null for the first two operands. Fills digits[variant][limb][slot] and
// numbers[variant][number].
void round_operands(const Calls& calls, Index first_variant, const double* trait,
                    const std::vector<Index>& limbs, int digit_bits, std::int8_t* digits,
                    double* numbers);

// The two-sided exact test of Hardy-Weinberg proportions.
double hardy_weinberg_p(Index hom_first, Index het, Index hom_second);

// One column of a text table. Numbers are written to kDigits significant digits.
struct TextColumn {
  enum Kind { kFloat, kInteger, kLabel, kProbability } kind;
  const double* floats;
  // The integers (INT64_MIN for NA), the labels' codes (-1 for NA), or probabilities as
  // exponent * 10^kDigits + mantissa (INT64_MAX for NA).
  const Index* integers;
  const char* labels;
  const Index* label_starts;
};
constexpr int kDigits = 7;
std::string format_rows(const std::vector<TextColumn>& columns, Index rows);

// Greedy clumping of pairs given best first. A pair joins the best lead that has each end within
// the window of one of its own, or else becomes a lead.
class Clumper {
 public:
  explicit Clumper(Index window) : window_(window) {}
  // Returns the number of the pair's lead; leads are numbered as they appear.
  Index add(Index first, Index second);

 private:
  struct Lead {
    Index first, second, number;
  };
  using Cell = std::pair<Index, Index>;
  struct CellHash {
    std::size_t operator()(Cell c) const { return c.first * Word{0x9e3779b97f4a7c15} + c.second; }
  };
  Index window_;
  std::unordered_multimap<Cell, Lead, CellHash> leads_;
};

}  // namespace epi
