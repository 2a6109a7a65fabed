// Panels: 128 variants turned sample-major, so that one vector add sums a sample over all of them.
#pragma once

#include "../vectors.h"

constexpr int kPanelWidth = 128;

// A run of one group's samples, short enough for its panel to stay in the L2 cache.
struct Slab {
  int group;
  Index first_word, words;
  bool opens_group;
  Index lines() const { return 64 * words + 1; }
};

constexpr Index panels_for(Index variants) { return (variants + kPanelWidth - 1) / kPanelWidth; }

// Lines are addressed by 16-bit offsets in units of 8 bytes, and sums must fit 16 bits.
constexpr Index kMaxSlabWords = 127;

// Each group in equal slabs, at least one.
inline std::vector<Slab> cut_slabs(const Calls& calls, Index slab_samples) {
  const Index most = smaller(words_for(slab_samples), kMaxSlabWords);
  std::vector<Slab> slabs;
  for (int g = 0; g < calls.groups(); ++g) {
    const Index words = words_for(calls.group_sizes[g]);
    const Index count = larger<Index>(1, (words + most - 1) / most);
    for (Index i = 0; i < count; ++i) {
      const Index begin = words * i / count, end = words * (i + 1) / count;
      slabs.push_back({g, calls.group_starts[g] + begin, end - begin, i == 0});
    }
  }
  return slabs;
}

inline Index most_lines(const std::vector<Slab>& slabs) {
  Index lines = 0;
  for (const Slab& slab : slabs) lines = larger(lines, slab.lines());
  return lines;
}

// One sample's value at each variant, four bits each. Bits 4f..4f+3 of short l hold variant
// 32 f + l. Line 0 of a panel is all zeros and pads short lists; sample s is line s + 1.
struct alignas(64) Line {
  Word words[8];
};

constexpr std::uint16_t line_offset(Index sample) { return 8 * (sample + 1); }

// What a panel or a row counts at each sample. A missing call counts only as kMissing.
enum Feature { kDose, kHet, kHom, kMissing };

constexpr int feature_value(Feature feature, int genotype) {
  return feature == kDose ? genotype : feature == kHet ? genotype == 1 : genotype == 2;
}

// Transposes 16 x 16 nibbles in every lane, by swapping ever smaller off-diagonal blocks.
EPI_INLINE void transpose_nibbles(Words (&rows)[16]) {
  constexpr Word kMasks[] = {0x00000000ffffffff, 0x0000ffff0000ffff, 0x00ff00ff00ff00ff,
                             0x0f0f0f0f0f0f0f0f};
  EPI_UNROLL
  for (int stage = 0; stage < 4; ++stage) {
    const int half = 8 >> stage;
    EPI_UNROLL
    for (int i = 0; i < 16; ++i) {
      if (i & half) continue;
      const Words moved = ((rows[i] >> (4 * half)) ^ rows[i + half]) & kMasks[stage];
      rows[i] ^= moved << (4 * half);
      rows[i + half] ^= moved;
    }
  }
}

// Fills one panel per feature, `stride` lines apart, from up to 128 variants starting at `first`.
template <Feature... kFeatures>
void build_panels(const Calls& calls, Index first, const Slab& slab, Line* panels, Index stride) {
  constexpr Feature features[] = {kFeatures...};
  constexpr int kCount = sizeof...(kFeatures);
  constexpr Word kOnes = 0x1111111111111111;
  constexpr Index kStep = 8;  // words read from a variant at a time: one cache line
  const Index width = smaller<Index>(kPanelWidth, calls.variants - first);
  for (int f = 0; f < kCount; ++f) panels[f * stride] = Line{};

  alignas(64)
      Word gathered[kStep][2][16][8];  // [word][plane][nibble of the line][word of the line]
  if (width < kPanelWidth) std::memset(gathered, 0, sizeof gathered);
  for (Index begin = 0; begin < slab.words; begin += kStep) {
    const Index count = smaller(kStep, slab.words - begin);
    for (Index v = 0; v < width; ++v) {
      const Word* low = calls.low(first + v) + slab.first_word + begin;
      const Index nibble = 4 * (v % 4) + v / 32, word = v % 32 / 4;
      __builtin_prefetch(low + kStep);
      __builtin_prefetch(low + calls.words + kStep);
      for (Index w = 0; w < count; ++w) {
        gathered[w][0][nibble][word] = low[w];
        gathered[w][1][nibble][word] = low[calls.words + w];
      }
    }
    for (Index w = 0; w < count; ++w) {
      Line* lines = panels + 1 + 64 * (begin + w);
      for (int part = 0; part < 8; part += kWordLanes) {
        Words low[16], high[16];
        for (int i = 0; i < 16; ++i) {
          low[i] = load<Words>(&gathered[w][0][i][part]);
          high[i] = load<Words>(&gathered[w][1][i][part]);
        }
        transpose_nibbles(low);
        transpose_nibbles(high);
        for (int i = 0; i < 16; ++i) {
          const Words missing = low[i] & high[i], het = low[i] ^ missing, hom = high[i] ^ missing;
          EPI_UNROLL
          for (int bit = 0; bit < 4; ++bit) {
            const Words one = (het >> bit) & kOnes, two = (hom >> bit) & kOnes;
            const Words values[] = {one + two + two, one, two, (missing >> bit) & kOnes};
            EPI_UNROLL
            for (int f = 0; f < kCount; ++f) {
              store(lines[f * stride + 4 * i + bit].words + part, values[features[f]]);
            }
          }
        }
      }
    }
  }
}

// Lines are added seven at a time: seven values of at most 2 cannot overflow four bits.
constexpr int kChunk = 7;

template <int kParts>
EPI_INLINE void add_lines(const Line* panel, const std::uint16_t* offsets,
                          Shorts (&chunk)[kParts]) {
  const Word* base = panel->words;
  EPI_UNROLL
  for (int i = 0; i < kChunk; ++i) {
    const Index offset = offsets[i];
    EPI_UNROLL
    for (int p = 0; p < kParts; ++p) chunk[p] += load<Shorts>(base + p * kWordLanes + offset);
  }
}

constexpr int kLineParts = 64 / kVectorBytes;

// Chunks widened to bytes. `whole` adds them as they are, which gives the even nibbles' sums once
// the odd ones are taken out.
struct ByteSums {
  static constexpr int kMostChunks = 255 / (2 * kChunk);
  Shorts whole[kLineParts], odd[kLineParts];

  EPI_INLINE void add(int part, Shorts chunk) {
    whole[part] += chunk;
    odd[part] += (chunk >> 4) & 0x0f0f;
  }
};

// A sum of lines. Levels 0 and 1 add the even and the odd nibbles' bytes as shorts, and levels 2
// and 3 their high bytes alone. That is linear modulo 2^16, so multiples of such sums can be
// combined freely and unmixed once at the end.
//
// Every kind of sum has a `Run`, which takes the lines and is small enough to stay in registers. It
// hands them to the sum when it is full, and when it is finished.
struct LineSum {
  static constexpr int kParts = kLineParts;
  Shorts levels[4][kParts];

  struct Run {
    ByteSums bytes;
    int chunks;

    EPI_INLINE void add(const Line* panel, const std::uint16_t* offsets, LineSum& sum) {
      if (__builtin_expect(chunks == ByteSums::kMostChunks, 0)) finish(sum);
      Shorts chunk[kParts] = {};
      add_lines(panel, offsets, chunk);
      EPI_UNROLL
      for (int p = 0; p < kParts; ++p) bytes.add(p, chunk[p]);
      ++chunks;
    }

    EPI_INLINE void finish(LineSum& sum) {
      sum.add(bytes);
      *this = {};
    }
  };

  EPI_INLINE void add(const ByteSums& bytes) {
    EPI_UNROLL
    for (int p = 0; p < kParts; ++p) {
      const Shorts even = bytes.whole[p] - (bytes.odd[p] << 4);
      levels[0][p] += even;
      levels[1][p] += bytes.odd[p];
      levels[2][p] += even >> 8;
      levels[3][p] += bytes.odd[p] >> 8;
    }
  }

  EPI_INLINE void add_multiple(const LineSum& other, std::uint16_t factor) {
    EPI_UNROLL
    for (int k = 0; k < 4; ++k) {
      EPI_UNROLL
      for (int p = 0; p < kParts; ++p) levels[k][p] += other.levels[k][p] * factor;
    }
  }

  // Writes the 128 variants' sums, or adds them to what is there.
  template <typename Count>
  EPI_INLINE void unmix(Count* out, bool overwrite) const {
    EPI_UNROLL
    for (int k = 0; k < 4; ++k) {
      EPI_UNROLL
      for (int p = 0; p < kParts; ++p) {
        Shorts sums = levels[k][p];
        if (k < 2) sums -= levels[(k + 2) % 4][p] << 8;
        deposit(out + 32 * k + kShortLanes * p, sums, overwrite);
      }
    }
  }

  template <typename Count, typename Vector>
  static EPI_INLINE void deposit(Count* out, Vector sums, bool overwrite) {
    if constexpr (sizeof(Count) == 2) {
      store(out, overwrite ? sums : sums + load<Vector>(out));
    } else {
      std::uint16_t lanes[sizeof(Vector) / 2];
      store(lanes, sums);
      const Count kept = overwrite ? 0 : -1;
      for (unsigned i = 0; i < sizeof(Vector) / 2; ++i) out[i] = (out[i] & kept) + lanes[i];
    }
  }
};
