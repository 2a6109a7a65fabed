// A triangular matrix times many vectors. Unlike in BLAS, every entry is summed in one fixed
// order, so a vector's result does not depend on the others in its batch.
#pragma once

#include "../vectors.h"

// The matrix must be zero above its diagonal.
void lower_times(Matrix lower, Matrix vectors, double* out) {
  constexpr int kRows = 4, kParts = 2, kWidth = kParts * kDoubleLanes, kGroups = 4;
  const Index size = lower.rows;
  Scratch<double> scratch;
  double* packed = scratch.reserve(kGroups * size * kWidth);  // [group][entry][vector]
  for (Index first = 0; first < vectors.rows; first += kGroups * kWidth) {
    const Index count = smaller<Index>(kGroups * kWidth, vectors.rows - first);
    for (Index v = 0; v < kGroups * kWidth; ++v) {
      const double* in = vectors.data + (first + smaller(v, count - 1)) * size;
      for (Index j = 0; j < size; ++j)
        packed[(v / kWidth * size + j) * kWidth + v % kWidth] = in[j];
    }
    for (Index top = 0; top < size; top += kRows) {
      const double* rows[kRows];
      for (int r = 0; r < kRows; ++r) rows[r] = lower.data + smaller(top + r, size - 1) * size;
      const Index end = smaller(top + kRows, size);
      for (Index group = 0; group * kWidth < count; ++group) {
        Doubles sums[kRows][kParts] = {};
        const double* in = packed + group * size * kWidth;
        for (Index j = 0; j < end; ++j, in += kWidth) {
          EPI_UNROLL
          for (int k = 0; k < kRows * kParts; ++k) {
            sums[k / kParts][k % kParts] +=
                rows[k / kParts][j] * load<Doubles>(in + k % kParts * kDoubleLanes);
          }
        }
        double results[kRows][kWidth];
        EPI_UNROLL
        for (int k = 0; k < kRows * kParts; ++k) {
          store(results[k / kParts] + k % kParts * kDoubleLanes,
                Doubles(sums[k / kParts][k % kParts]));
        }
        for (Index v = 0; v < kWidth && group * kWidth + v < count; ++v) {
          for (Index i = top; i < end; ++i)
            out[(first + group * kWidth + v) * size + i] = results[i - top][v];
        }
      }
    }
  }
}

// A piece of a panel stays in the L1 cache while every vector takes the columns that it needs.
void panels_times(const float* panels, Matrix vectors, float* out) {
  constexpr Index kPiece = 96;
  constexpr int kLanes = kVectorBytes / 4, kParts = kPanelRows / kLanes;
  struct Entry {
    std::int32_t offset;
    float value;
  };
  const Index size = vectors.columns;
  const Index pieces = (size + kPiece - 1) / kPiece;
  const Index panel_count = (size + kPanelRows - 1) / kPanelRows;
  Scratch<Entry> entry_memory;
  Entry* entries = entry_memory.reserve(vectors.rows * size + 1);
  std::vector<Index> starts{0};  // by piece, then by vector
  for (Index piece = 0; piece < pieces; ++piece) {
    for (Index v = 0; v < vectors.rows; ++v) {
      Index count = starts.back();
      for (Index j = piece * kPiece; j < smaller((piece + 1) * kPiece, size); ++j) {
        const float value = vectors.data[v * size + j];
        entries[count] = {static_cast<std::int32_t>(j * kPanelRows), value};
        count += value != 0;
      }
      starts.push_back(count);
    }
  }
  Scratch<float> total_memory;
  float* totals = total_memory.reserve(vectors.rows * kPanelRows + 1);
  for (Index panel = 0; panel < panel_count; ++panel) {
    const float* columns = panels + panel * size * kPanelRows;
    std::fill_n(totals, vectors.rows * kPanelRows, 0.0f);
    for (Index piece = 0; piece * kPiece < smaller((panel + 1) * kPanelRows, size); ++piece) {
      const Index* start = starts.data() + piece * vectors.rows;
      for (Index v = 0; v < vectors.rows; ++v) {
        Narrow sums[kParts] = {};
        for (Index e = start[v]; e < start[v + 1]; ++e) {
          const Entry entry = entries[e];
          EPI_UNROLL
          for (int k = 0; k < kParts; ++k) {
            sums[k] += entry.value * load<Narrow>(columns + entry.offset + k * kLanes);
          }
        }
        EPI_UNROLL
        for (int k = 0; k < kParts; ++k) {
          float* total = totals + v * kPanelRows + k * kLanes;
          store(total, Narrow(load<Narrow>(total) + sums[k]));
        }
      }
    }
    for (Index v = 0; v < vectors.rows; ++v) {
      std::copy_n(totals + v * kPanelRows, kPanelRows,
                  out + (v * panel_count + panel) * kPanelRows);
    }
  }
}
