// Genotype tables, and the products of allele counts with a rounded trait, in one group.
#pragma once

#include "count_summer.h"

// A line's weight is in both halves of an int, so that it loads as a vector.
struct Weight {
  std::uint32_t twice, size;
};

struct WeightedPanel {
  const Line* lines;
  const Weight* weights;
};

// Stops the compiler from regrouping a chunk's products, for which it has too few registers.
template <int kParts>
EPI_INLINE void keep_in_registers([[maybe_unused]] Shorts (&levels)[4][kParts]) {
#if defined(__x86_64__) && !defined(EPI_EMULATED_ISA)
  if constexpr (kParts == 2) {
    EPI_UNROLL
    for (auto& level : levels) asm volatile("" : "+x"(level[0]), "+x"(level[1]));
  }
#endif
}

// A sum of weighted lines, with the panel's variants in the order of LineSum's shorts.
struct WeightedSum {
  static constexpr int kParts = LineSum::kParts;
  Uints even[4][kParts], odd[4][kParts];

  // Level k sums the shorts shifted right by 4k bits, unmasked, which stays linear modulo 2^16. The
  // weights' sizes say when a sum might leave a short; seven within +-2048 always fit.
  struct Run {
    static constexpr std::uint32_t kLargestSize = 0x7fff / 2;
    Shorts levels[4][kParts];
    std::uint32_t size;

    EPI_INLINE void add(WeightedPanel panel, const std::uint16_t* offsets, WeightedSum& sum) {
      static_assert(sizeof(Weight) == line_offset(0), "a line's offset is also its weight's");
      const auto weight_at = [=](Index offset) {
        return reinterpret_cast<const Weight*>(reinterpret_cast<const char*>(panel.weights) +
                                               offset);
      };
      std::uint32_t added = 0;
      EPI_UNROLL
      for (int i = 0; i < kChunk; ++i) added += weight_at(offsets[i])->size;
      if (__builtin_expect(size + added > kLargestSize, 0)) finish(sum);
      size += added;
      EPI_UNROLL
      for (int i = 0; i < kChunk; ++i) {
        const Index offset = offsets[i];
        const Shorts weight = (Shorts)(Uints{} + weight_at(offset)->twice);
        EPI_UNROLL
        for (int p = 0; p < kParts; ++p) {
          const Shorts line = load<Shorts>(panel.lines->words + p * kWordLanes + offset);
          EPI_UNROLL
          for (int k = 0; k < 4; ++k) levels[k][p] += (line >> (4 * k)) * weight;
        }
        keep_in_registers(levels);
      }
    }

    EPI_INLINE void finish(WeightedSum& sum) {
      EPI_UNROLL
      for (int i = 0; i < 4 * kParts; ++i) {
        const int k = i / kParts, p = i % kParts;
        const Shorts sums = k < 3 ? levels[k][p] - (levels[(k + 1) % 4][p] << 4) : levels[k][p];
        sum.even[k][p] += low_shorts(sums);
        sum.odd[k][p] += high_shorts(sums);
      }
      *this = {};
    }
  };

  EPI_INLINE void add_multiple(const WeightedSum& other, std::uint16_t factor) {
    const std::uint32_t wide = static_cast<std::int16_t>(factor);
    EPI_UNROLL
    for (int i = 0; i < 4 * kParts; ++i) {
      const int k = i / kParts, p = i % kParts;
      even[k][p] += other.even[k][p] * wide, odd[k][p] += other.odd[k][p] * wide;
    }
  }

  EPI_INLINE void unmix(std::uint32_t* __restrict out, bool overwrite) const {
    std::uint32_t lanes[2][kPanelWidth / 2];
    store(lanes[0], even), store(lanes[1], odd);
    const std::uint32_t kept = overwrite ? 0 : -1;
    for (int i = 0; i < kPanelWidth / 2; ++i) {
      out[2 * i] = (out[2 * i] & kept) + lanes[0][i];
      out[2 * i + 1] = (out[2 * i + 1] & kept) + lanes[1][i];
    }
  }
};

template <typename Count>
class WeightedSummer final : public CountSummer<Count, kHet, kHom> {
  using Tables = CountSummer<Count, kHet, kHom>;
  using Tables::column_missing_, Tables::plane_size_, Tables::rows_, Tables::slabs_;

 public:
  void set_rows(const Side& side, const Screen& screen) override {
    Tables::set_rows(side, screen);
    screen_ = &screen;
    planes_.reserve(4 * screen.limbs * plane_size_);
    plans_.resize(slabs_.size());
    for (std::size_t s = 0; s < slabs_.size() && !*screen.stopped; ++s) {
      plans_[s].build(*rows_, slabs_[s], s ? &plans_[s - 1] : nullptr);
    }
  }

  void sum_panel(const Side& side, Index first, Index row_end) override {
    Tables::sum_panel(side, first, row_end);
    const Index width = smaller<Index>(kPanelWidth, side.calls.variants - first);
    Line* lines = this->column_lines_.data();
    for (std::size_t s = 0; s < slabs_.size(); ++s) {
      const Slab& slab = slabs_[s];
      build_panels<kDose, kMissing>(side.calls, first, slab, lines, slab.lines());
      column_missing_.build(side.calls, first, width, slab);
      for (Index limb = 0; limb < screen_->limbs; ++limb) {
        set_weights(limb, slab);
        if (this->any_missing()) sum_missing(s, limb, width, row_end);
        plans_[s].template run<WeightedSum>(weighted(lines), row_end, plane(limb, 0), 0, s == 0);
      }
    }
  }

  void fill(Index row, RowSums& sums) const override {
    Tables::fill(row, sums);
    const double base = Index{1} << screen_->weight_bits;
    for (int k = 0; k < 4; ++k) {
      double* __restrict out = sums.reals[k];
      if (k > 0 && !this->any_missing()) {
        if (row == 0) std::fill_n(out, kPanelWidth, 0.0);
        continue;
      }
      for (Index limb = 0; limb < screen_->limbs; ++limb) {
        const std::uint32_t* __restrict in = plane(limb, k) + row * kPanelWidth;
        for (int c = 0; c < kPanelWidth; c += 16) __builtin_prefetch(in + 2 * kPanelWidth + c);
        for (int c = 0; c < kPanelWidth; ++c) {
          const double digit = static_cast<std::int32_t>(in[c]);
          out[c] = limb == 0 ? digit : out[c] * base + digit;
        }
      }
    }
  }

 private:
  std::uint32_t* plane(Index limb, int k) const {
    return planes_.data() + (4 * limb + k) * plane_size_;
  }

  WeightedPanel weighted(const Line* lines) const { return {lines, weights_.data()}; }

  void set_weights(Index limb, const Slab& slab) {
    const std::int16_t* in = screen_->weights + 64 * (limb * rows_->words + slab.first_word);
    Weight* out = weights_.reserve(slab.lines());
    out[0] = {};
    for (Index i = 0; i < 64 * slab.words; ++i) {
      out[i + 1] = {std::uint16_t(in[i]) * 0x10001u, std::uint32_t(std::abs(in[i]))};
    }
  }

  // From a joined panel of the two genotypes.
  EPI_HOT const Line* allele_counts(const Line* __restrict joined, Index lines) {
    Line* __restrict out = row_lines_.reserve(lines);
    for (Index i = 0; i < lines; ++i) {
      for (int w = 0; w < 8; ++w) {
        const Word word = joined[i].words[w];
        out[i].words[w] = word - (word >> 1 & 0x2222222222222222);
      }
    }
    return out;
  }

  void sum_missing(Index s, Index limb, Index width, Index row_end) {
    for (Index p = 0; p < panels_for(row_end); ++p) {
      const Line* joined = this->row_panels_.of(*rows_, slabs_, s, p * kPanelWidth);
      const WeightedPanel panel = weighted(allele_counts(joined, slabs_[s].lines()));
      sum_lists(column_missing_, width, panel, turned_.reserve(kPanelWidth * kPanelWidth), true);
      turn(turned_.data(), width, plane(limb, 1) + p * kPanelWidth * kPanelWidth, s == 0);
    }
    for (int b = 0; b < 2; ++b) {
      const WeightedPanel panel = weighted(this->column_lines_.data() + b * slabs_[s].lines());
      sum_lists(this->row_missing_[s], row_end, panel, plane(limb, 2 + b), s == 0);
    }
  }

  // out[listed variant * 128 + the panel's variant]
  EPI_HOT static void sum_lists(const MissingLists& lists, Index count, WeightedPanel panel,
                                std::uint32_t* out, bool overwrite) {
    for (Index v = 0; v < count; ++v) {
      lists.sum<WeightedSum>(panel, panel.lines, v).unmix(out + v * kPanelWidth, overwrite);
    }
  }

  // Transposes a square of sums in tiles that fill a cache line.
  EPI_HOT static void turn(const std::uint32_t* __restrict in, Index width,
                           std::uint32_t* __restrict out, bool overwrite) {
    const std::uint32_t kept = overwrite ? 0 : -1;
    for (Index band = 0; band < width; band += 16) {
      for (int row = 0; row < kPanelWidth; ++row) {
        std::uint32_t* line = out + row * kPanelWidth + band;
        __builtin_prefetch(line + 16, 1);
        EPI_UNROLL
        for (int c = 0; c < 16; ++c)
          line[c] = (line[c] & kept) + in[(band + c) * kPanelWidth + row];
      }
    }
  }

  const Screen* screen_ = nullptr;
  std::vector<ClassPlan<kDose>> plans_;
  Scratch<Line> row_lines_;
  Scratch<Weight> weights_;
  Scratch<std::uint32_t> turned_, planes_;
};
