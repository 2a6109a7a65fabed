#include "bgen.h"

namespace epi::bgen {
namespace {

constexpr float kMissing = std::numeric_limits<float>::quiet_NaN();
constexpr std::uint8_t kMissingBit = 0x80;
constexpr std::uint8_t kPloidyBits = 0x3f;

template <typename Number>
Number read(const std::uint8_t* from) {
  Number value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

// Three probabilities a sample, in 32,768ths. They need not sum to 1, and three zeros are missing.
Fault decode_layout_1(Bytes bytes, bool second_allele, Index samples, float* out) {
  // Writers round each probability, so their sum may exceed 1 by a little.
  constexpr int kLargestTotal = 1.02 * 32768;
  if (bytes.size != 6 * samples) return Fault::kSize;
  bool too_large = false;
  for (Index s = 0; s < samples; ++s) {
    const int first = read<std::uint16_t>(bytes.data + 6 * s);
    const int both = read<std::uint16_t>(bytes.data + 6 * s + 2);
    const int second = read<std::uint16_t>(bytes.data + 6 * s + 4);
    const int total = first + both + second;
    too_large |= total > kLargestTotal;
    const int counted = both + 2 * (second_allele ? second : first);
    out[s] = total ? float(counted) / float(total) : kMissing;
  }
  return too_large ? Fault::kProbabilities : Fault::kNone;
}

// The parts of a variant in layout 2. A sample has as many values as alleles, even when missing.
struct Layout2 {
  const std::uint8_t* ploidies;
  Bytes values;
  Index samples;
  int bits;
  bool phased;
  bool second_allele;
};

// What biobanks ship: diploid samples with 8 or 16 bits a value. The loop is free of branches, so
// that the compiler vectorises it.
template <typename Pair, bool kPhased>
Fault decode_diploid(const Layout2& variant, float* __restrict out) {
  constexpr int kBits = 4 * sizeof(Pair);
  constexpr int kOne = (1 << kBits) - 1;
  const std::uint8_t* __restrict values = variant.values.data;
  const int origin = variant.second_allele ? 2 * kOne : 0;
  const float unit = variant.second_allele ? -kOne : kOne;
  const Index samples = variant.samples;
  int excess = 0;
  for (Index s = 0; s < samples; ++s) {
    const Pair pair = read<Pair>(values + s * sizeof(Pair));
    const int first = pair & kOne;
    const int next = pair >> kBits;
    if (!kPhased) excess |= first + next;
    // Adding zero turns -0 into 0.
    out[s] = float((kPhased ? first : 2 * first) + next - origin) / unit + 0.0f;
  }
  return excess > kOne ? Fault::kProbabilities : Fault::kNone;
}

// Values of up to 32 bits, least significant first. The caller has checked that they are there.
class BitReader {
 public:
  BitReader(const std::uint8_t* data, int bits) : data_(data), bits_(bits) {}

  Word next() {
    for (; held_ < bits_; held_ += 8) buffer_ |= Word{*data_++} << held_;
    const Word value = buffer_ & ((Word{1} << bits_) - 1);
    buffer_ >>= bits_;
    held_ -= bits_;
    return value;
  }

 private:
  const std::uint8_t* data_;
  const int bits_;
  Word buffer_ = 0;
  int held_ = 0;
};

Fault decode_any(const Layout2& variant, float* out) {
  const Word one = (Word{1} << variant.bits) - 1;
  BitReader values(variant.values.data, variant.bits);
  for (Index s = 0; s < variant.samples; ++s) {
    const int ploidy = variant.ploidies[s] & kPloidyBits;
    const Word first = ploidy > 0 ? values.next() : 0;
    const Word next = ploidy > 1 ? values.next() : 0;
    if (ploidy == 0 || variant.ploidies[s] & kMissingBit) {
      out[s] = kMissing;
      continue;
    }
    const bool haplotypes = variant.phased && ploidy == 2;
    if (!haplotypes && first + next > one) return Fault::kProbabilities;
    const Word count = (haplotypes ? first : 2 * first) + next;
    out[s] = double(variant.second_allele ? 2 * one - count : count) / double(one);
  }
  return Fault::kNone;
}

Fault decode_whole_bytes(const Layout2& variant, float* out) {
  if (variant.bits == 8 && variant.phased) return decode_diploid<std::uint16_t, true>(variant, out);
  if (variant.bits == 8) return decode_diploid<std::uint16_t, false>(variant, out);
  if (variant.phased) return decode_diploid<std::uint32_t, true>(variant, out);
  return decode_diploid<std::uint32_t, false>(variant, out);
}

// The counts of samples and alleles, the least and greatest ploidy, a byte for each sample, the
// flag for phase, the bits in a value, and then the values.
Fault decode_layout_2(Bytes bytes, bool second_allele, Index samples, float* out) {
  const Index header = 10 + samples;
  if (bytes.size < header) return Fault::kSize;
  const std::uint8_t* data = bytes.data;
  const int phase = data[header - 2];
  const int bits = data[header - 1];
  if (read<std::uint32_t>(data) != samples || read<std::uint16_t>(data + 4) != 2 || phase > 1 ||
      bits < 1 || bits > 32) {
    return Fault::kHeader;
  }
  const Bytes values = {data + header, bytes.size - header};
  const Layout2 variant = {data + 8, values, samples, bits, phase == 1, second_allele};

  std::uint8_t least = kPloidyBits;
  std::uint8_t greatest = 0;
  std::uint8_t flags = 0;
  for (Index s = 0; s < samples; ++s) {
    const std::uint8_t ploidy = variant.ploidies[s] & kPloidyBits;
    least = std::min(least, ploidy);
    greatest = std::max(greatest, ploidy);
    flags |= variant.ploidies[s];
  }
  if (least < data[6] || greatest > data[7]) return Fault::kPloidy;
  if (greatest > 2) return Fault::kPolyploid;
  Index count = least * samples;
  if (least != greatest) {
    for (Index s = 0; s < samples; ++s) count += (variant.ploidies[s] & kPloidyBits) - least;
  }
  if (values.size != (count * bits + 7) / 8) return Fault::kSize;

  // A missing sample's values mean nothing, so a fault here is left for the general path to judge.
  const bool usual = least == 2 && (bits == 8 || bits == 16);
  if (!usual || decode_whole_bytes(variant, out) != Fault::kNone) return decode_any(variant, out);
  if (flags & kMissingBit) {
    for (Index s = 0; s < samples; ++s) {
      if (variant.ploidies[s] & kMissingBit) out[s] = kMissing;
    }
  }
  return Fault::kNone;
}

}  // namespace

Fault decode(Bytes bytes, int layout, bool second_allele, Index samples, float* out) {
  if (layout == 1) return decode_layout_1(bytes, second_allele, samples, out);
  return decode_layout_2(bytes, second_allele, samples, out);
}

}  // namespace epi::bgen
