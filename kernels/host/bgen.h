// Turns one BGEN variant's unpacked probabilities into dosages. The bytes are untrusted.
#pragma once

#include "../cpu/types.h"

namespace epi::bgen {

// Why a variant's data cannot be read. The Python reader words them, in this order.
enum class Fault { kNone, kSize, kHeader, kPloidy, kPolyploid, kProbabilities };

struct Bytes {
  const std::uint8_t* data;
  Index size;
};

// out[sample] is the expected count of the first of two alleles, or of the second; NaN if missing.
// A haploid sample counts twice. After a fault, `out` holds nothing of use.
Fault decode(Bytes bytes, int layout, bool second_allele, Index samples, float* out);

}  // namespace epi::bgen
