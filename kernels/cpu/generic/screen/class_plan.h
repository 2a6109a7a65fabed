// Products of row variants with a panel, several rows for the price of one.
//
// The samples are sorted into classes by their joint genotype at a few consecutive rows. Each
// sample's panel line is then added once, to a running sum. Where a row's genotype changes from
// one class to the next, that row takes a multiple of the running sum (summation by parts).
// Classes follow a ternary Gray code, so few rows change at a time, and the commonest class, no
// minor allele at any row, is never visited.
#pragma once

#include "panel.h"

constexpr int kMaxBlockRows = 7;
constexpr int kMaxClasses = 2187;  // 3^kMaxBlockRows

template <Feature... kFeatures>
class ClassPlan {
 public:
  static constexpr int kCount = sizeof...(kFeatures);

  // A slab of about the same length as the one before it keeps that one's blocks of rows.
  void build(const Calls& rows, const Slab& slab, const ClassPlan* before) {
    blocks_.clear();
    code_.clear();
    words_ = slab.words;
    if (before && 4 * std::abs(before->words_ - words_) <= words_) {
      Index row = 0;
      for (const Block& block : before->blocks_) {
        add_block(rows, row, block.rows, false, slab);
        row += block.rows;
      }
      return;
    }
    const Index samples = 64 * slab.words;
    int most = 1;
    for (Index classes = 9; most < kMaxBlockRows && classes <= samples; classes *= 3) ++most;
    for (Index row = 0; row < rows.variants; row += blocks_.back().rows) {
      add_block(rows, row, smaller<Index>(most, rows.variants - row), true, slab);
    }
  }

  // out[feature * stride + row * 128 + column], for the rows below `row_end` at least.
  template <typename Sum, typename Panel, typename Out>
  EPI_HOT void run(Panel panel, Index row_end, Out out, Index stride, bool overwrite) const {
    const std::uint16_t* code = code_.data();
    Index row = 0;
    for (const Block& block : blocks_) {
      if (row >= row_end) break;
      // As part of an array, the running sum leaves the registers to its run.
      Sum totals[kMaxBlockRows * kCount + 1];
      for (int i = 0; i <= block.rows * kCount; ++i) totals[i] = Sum{};
      Sum& running = totals[block.rows * kCount];
      for (int c = 0; c < block.classes; ++c) {
        const int header = *code++;
        typename Sum::Run run = {};
        for (int chunks = header >> 4; chunks > 0; --chunks, code += kChunk) {
          run.add(panel, code, running);
        }
        run.finish(running);
        for (int terms = header & 15; terms > 0; --terms, code += 2) {
          totals[code[0]].add_multiple(running, code[1]);
        }
      }
      for (int r = 0; r < block.rows; ++r, ++row) {
        for (int f = 0; f < kCount; ++f) {
          totals[r * kCount + f].unmix(out + (f * stride + row * kPanelWidth), overwrite);
        }
      }
    }
  }

 private:
  struct Block {
    int rows, classes;
  };

  static constexpr int power_of_three(int n) { return n == 0 ? 1 : 3 * power_of_three(n - 1); }

  // Each sample's rank in the Gray code of `count` rows. Dividing by 3 drops the last row.
  static void rank_samples(const Calls& rows, Index first, int count, const Slab& slab,
                           std::uint16_t* ranks) {
    constexpr int kSpan = kShortLanes < 16 ? kShortLanes : 16;
    typedef std::uint16_t Span __attribute__((vector_size(2 * kSpan)));
    Span bit;
    for (int lane = 0; lane < kSpan; ++lane) bit[lane] = 1 << lane;
    for (Index w = 0; w < slab.words; ++w) {
      Span rank[64 / kSpan] = {};
      for (int r = 0; r < count; ++r) {
        const Word low = rows.low(first + r)[slab.first_word + w];
        const Word high = rows.high(first + r)[slab.first_word + w];
        EPI_UNROLL
        for (int p = 0; p < 64 / kSpan; ++p) {
          const std::uint16_t het = (low & ~high) >> (p * kSpan),
                              hom = (high & ~low) >> (p * kSpan);
          const Span digit = ((Span)((bit & het) == bit) & 1) | ((Span)((bit & hom) == bit) & 2);
          const Span odd = -(rank[p] & 1);
          rank[p] = rank[p] * 3 + ((digit & ~odd) | ((2 - digit) & odd));
        }
      }
      store(ranks + 64 * w, rank);
    }
  }

  // More rows share the additions, but split the samples into more and smaller classes.
  // The weights are fitted on Skylake, and the optimum is broad. Leaves `sizes` as the chosen rows'
  // classes.
  static int cheapest_rows(int most, std::uint32_t* sizes) {
    std::uint32_t merged[kMaxClasses];
    std::copy_n(sizes, power_of_three(most), merged);
    int best = most;
    float best_cost = std::numeric_limits<float>::max();
    for (int rows = most; rows >= 1; --rows) {
      const int classes = power_of_three(rows);
      int cost = 0;
      for (int c = 1; c < classes; ++c) cost += 5 * merged[c] + (merged[c] ? 70 + 25 * kCount : 0);
      // The skipped class shrinks with every row added, so rows are compared on the same samples.
      const float per_row = (cost + 2.5f * merged[0]) / rows;
      if (per_row < best_cost) {
        best = rows;
        best_cost = per_row;
        std::copy_n(merged, classes, sizes);
      }
      for (int c = 0; c < classes / 3; ++c) {
        merged[c] = merged[3 * c] + merged[3 * c + 1] + merged[3 * c + 2];
      }
    }
    return best;
  }

  // The rows' genotypes in a class, two bits each, first row lowest.
  static int genotypes_of(int rank, int rows) {
    int genotypes = 0;
    for (int r = 0; r < rows; ++r) {
      const int digit = rank % 3;
      rank /= 3;
      genotypes = genotypes << 2 | (rank & 1 ? 2 - digit : digit);
    }
    return genotypes;
  }

  // Appends a (total, factor) term for each row feature that differs between two classes.
  static std::uint16_t* add_terms(std::uint16_t* code, int here, int next) {
    constexpr Feature features[] = {kFeatures...};
    for (int changed = here ^ next; changed;) {
      const int r = __builtin_ctz(changed) / 2;
      changed &= ~(3 << 2 * r);
      for (int f = 0; f < kCount; ++f) {
        const int factor = feature_value(features[f], here >> 2 * r & 3) -
                           feature_value(features[f], next >> 2 * r & 3);
        if (factor == 0) continue;
        *code++ = r * kCount + f;
        *code++ = static_cast<std::uint16_t>(factor);
      }
    }
    return code;
  }

  // A class's code is a header (chunks << 4 | terms), the line offsets of its samples in whole
  // chunks, and its terms.
  void add_block(const Calls& calls, Index first, int most, bool may_shorten, const Slab& slab) {
    const Index samples = 64 * slab.words;
    std::uint16_t ranks[64 * kMaxSlabWords];
    std::uint32_t sizes[kMaxClasses];
    rank_samples(calls, first, most, slab, ranks);
    std::fill_n(sizes, power_of_three(most), 0);
    for (Index s = 0; s < samples; ++s) ++sizes[ranks[s]];
    const int rows = may_shorten ? cheapest_rows(most, sizes) : most;
    if (rows < most) rank_samples(calls, first, rows, slab, ranks);

    std::uint16_t present[kMaxClasses];
    int classes = 0;
    for (int c = 1, end = power_of_three(rows); c < end; ++c) {
      present[classes] = c;
      classes += sizes[c] > 0;
    }
    const Index start = code_.size();
    code_.resize(start + samples + classes * (kChunk + 2 * rows * kCount));
    std::uint16_t* code = code_.data() + start;
    std::uint16_t* cursors[kMaxClasses];
    std::uint16_t skipped[64 * kMaxSlabWords];
    cursors[0] = skipped;
    int genotypes = classes ? genotypes_of(present[0], rows) : 0;
    for (int c = 0; c < classes; ++c) {
      const int chunks = (sizes[present[c]] + kChunk - 1) / kChunk;
      const int next = c + 1 < classes ? genotypes_of(present[c + 1], rows) : 0;
      std::uint16_t* terms = code + 1 + chunks * kChunk;
      std::uint16_t* end = add_terms(terms, genotypes, next);
      *code = chunks << 4 | (end - terms) / 2;
      cursors[present[c]] = code + 1;
      code = end;
      genotypes = next;
    }
    for (Index s = 0; s < samples; ++s) *cursors[ranks[s]]++ = line_offset(s);
    code_.resize(code - code_.data());
    blocks_.push_back({rows, classes});
  }

  Index words_ = 0;  // of the slab
  std::vector<Block> blocks_;
  std::vector<std::uint16_t> code_;
};
