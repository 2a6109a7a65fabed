// A tile's counts for every pair, a panel of columns at a time.
#pragma once

#include "class_plan.h"
#include "missing_lists.h"
#include "row_sums.h"
#include "twin_panels.h"

// With F features and "missing" as feature F, plane (group, a, b) holds, for each pair, the sum
// over the group of the row's feature a times the column's feature b. Count must hold them.
template <typename Count, Feature... kFeatures>
class CountSummer : public Summer {
 public:
  static constexpr int kCount = sizeof...(kFeatures), kSide = kCount + 1;

  void set_rows(const Side& side, const Screen& screen) override {
    const Calls& rows = *(rows_ = &side.calls);
    slabs_ = cut_slabs(rows, screen.slab_samples);
    plane_size_ = plane_size(rows.variants);
    const Index products = rows.groups() * kCount * kCount * plane_size_;
    const Index others = rows.groups() * (2 * kCount + 1) * plane_size_;
    products_ = planes_.reserve(others + (kCount == 1 ? 2 : 1) * products) + others;
    ahead_ = products_ + products, first_ahead_ = -1;
    column_lines_.reserve(kSide * most_lines(slabs_));
    add_up(rows, 0, rows.variants, row_totals_);
    plans_.resize(slabs_.size());
    row_missing_.resize(slabs_.size());
    for (std::size_t s = 0; s < slabs_.size() && !*screen.stopped; ++s) {
      plans_[s].build(rows, slabs_[s], s ? &plans_[s - 1] : nullptr);
      row_missing_[s].build(rows, 0, rows.variants, slabs_[s]);
    }
    row_panels_.reset();
  }

  void sum_panel(const Side& side, Index first, Index row_end) override {
    const Calls& columns = side.calls;
    const Index width = smaller<Index>(kPanelWidth, columns.variants - first);
    add_up(columns, first, width, column_totals_);
    Line* lines = column_lines_.data();
    const bool ready = first == first_ahead_;
    for (std::size_t s = 0; s < slabs_.size(); ++s) {
      const Slab& slab = slabs_[s];
      const Index stride = slab.lines();
      const bool overwrite = slab.opens_group;
      if (any_missing()) {
        column_missing_.build(columns, first, width, slab);
        for (Index row = 0; row < row_end; row += row_panels_.kRows) {
          Count* lower = plane(slab.group, 0, kCount) + row * kPanelWidth;
          Count* upper = lower + (kCount == 1 ? kPanelWidth * kPanelWidth : plane_size_);
          column_missing_.run_transposed<Twin>(row_panels_.of(*rows_, slabs_, s, row),
                                               TwinPlanes<Count>{lower, upper}, overwrite);
        }
        build_panels<kFeatures..., kMissing>(columns, first, slab, lines, stride);
        for (int b = kCount; b >= 0; --b) {
          Count* out = plane(slab.group, kCount, b);
          row_missing_[s].template run<LineSum>(lines + b * stride, row_end, out, overwrite);
        }
      } else if (!ready) {
        build_panels<kFeatures...>(columns, first, slab, lines, stride);
      }
      if (!ready) sum_products(s, columns, first, row_end);
    }
    if (ready) std::swap(products_, ahead_);
    first_ahead_ = kCount == 1 && !ready ? first + kPanelWidth : -1;
  }

  // Totals less the sums over the other variant's missing samples give the "called" feature.
  EPI_HOT void fill(Index row, RowSums& sums) const override {
    for (int g = 0; g < rows_->groups(); ++g) {
      auto& counts = sums.counts[g];
      for (int a = 0; a < kSide; ++a) {
        for (int b = 0; b < kSide; ++b) {
          const Count* __restrict in = plane(g, a, b) + row * kPanelWidth;
          if (any_missing() || (a < kCount && b < kCount)) prefetch_row(in + 4 * kPanelWidth);
          const std::int32_t* __restrict totals = column_totals_.of(g, b);
          std::int32_t* __restrict out = counts[a][b];
          std::int32_t own = row_totals_.of(g, a)[row];
          if (a == kCount) own = rows_->group_sizes[g] - own;
          if (a < kCount && b < kCount) {
            for (int c = 0; c < kPanelWidth; ++c) out[c] = in[c];
          } else if (!any_missing()) {
            if (a < kCount || (b == kCount && row == 0)) {
              for (int c = 0; c < kPanelWidth; ++c) out[c] = own;
            } else if (row == 0) {
              for (int c = 0; c < kPanelWidth; ++c) out[c] = totals[c];
            }
          } else if (a < kCount) {
            for (int c = 0; c < kPanelWidth; ++c) out[c] = own - in[c];
          } else if (b < kCount) {
            for (int c = 0; c < kPanelWidth; ++c) out[c] = totals[c] - in[c];
          } else {
            for (int c = 0; c < kPanelWidth; ++c) out[c] = own - totals[c] + in[c];
          }
        }
      }
    }
  }

 protected:
  // Without missing calls in the rows or the panel, the planes of feature F are not filled.
  bool any_missing() const { return row_totals_.any_missing || column_totals_.any_missing; }

  const Calls* rows_ = nullptr;
  std::vector<Slab> slabs_;
  Index plane_size_ = 0;
  std::vector<MissingLists> row_missing_;
  MissingLists column_missing_;
  Scratch<Line> column_lines_;
  RowPanels<kFeatures...> row_panels_;

 private:
  using Twin = TwinSum<3 - kCount>;

  // Per-variant sums over whole groups: [group][feature][variant].
  struct Totals {
    std::vector<std::int32_t> values;
    Index stride;
    bool any_missing;
    const std::int32_t* of(int group, int feature) const {
      return values.data() + (group * kSide + feature) * stride;
    }
  };

  Count* plane(int group, int a, int b) const {
    if (a < kCount && b < kCount)
      return products_ + ((group * kCount + a) * kCount + b) * plane_size_;
    return planes_.data() +
           ((group * (2 * kCount + 1)) + (a < kCount ? a : kCount + b)) * plane_size_;
  }

  // The twin of a table's first feature is its second. That of the allele count is the next
  // panel's, whose products then wait in `ahead_`.
  void sum_products(Index s, const Calls& columns, Index first, Index row_end) {
    const Slab& slab = slabs_[s];
    Line *lines = column_lines_.data(), *twin = lines + slab.lines();
    TwinPlanes<Count> out = {plane(slab.group, 0, 0), plane(slab.group, 0, 0) + plane_size_};
    if constexpr (kCount == 1) {
      build_panels<kFeatures...>(columns, first + kPanelWidth, slab, twin, 0);
      out.upper = ahead_ + slab.group * plane_size_, row_end += kPanelWidth;
    }
    join_panels(lines, twin, slab.lines());
    plans_[s].template run<Twin>(lines, row_end, out, kCount * plane_size_, slab.opens_group);
  }

  static EPI_INLINE void prefetch_row(const Count* row) {
    EPI_UNROLL
    for (unsigned c = 0; c < kPanelWidth; c += 64 / sizeof(Count)) __builtin_prefetch(row + c);
  }

  EPI_HOT static void add_up(const Calls& calls, Index first, Index count, Totals& totals) {
    constexpr Feature features[] = {kFeatures..., kMissing};
    totals.stride = larger<Index>(count, kPanelWidth);
    totals.values.assign(calls.groups() * kSide * totals.stride, 0);
    totals.any_missing = false;
    for (Index v = 0; v < count; ++v) {
      for (int g = 0; g < calls.groups(); ++g) {
        Words lows = {}, highs = {}, both = {};
        const Index end = calls.group_starts[g + 1];
        for (Index w = calls.group_starts[g]; w < end; w += kWordLanes) {
          const Words low = load_words(calls.low(first + v) + w, end - w);
          const Words high = load_words(calls.high(first + v) + w, end - w);
          lows += count_bits(low);
          highs += count_bits(high);
          both += count_bits(low & high);
        }
        const Word missing = lane_sum(both), het = lane_sum(lows - both),
                   hom = lane_sum(highs - both);
        const Word values[] = {het + 2 * hom, het, hom, missing};
        for (int f = 0; f < kSide; ++f) {
          totals.values[(g * kSide + f) * totals.stride + v] = values[features[f]];
        }
        totals.any_missing |= missing > 0;
      }
    }
  }

  std::vector<ClassPlan<kFeatures...>> plans_;
  Totals row_totals_, column_totals_;
  Scratch<Count> planes_;  // those of the missing calls, then the products of two features
  Count *products_ = nullptr, *ahead_ = nullptr;
  Index first_ahead_ = -1;
};
