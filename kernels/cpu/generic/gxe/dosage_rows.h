// Passes along one variant's dosages. Here a vector's lanes are samples.
#pragma once

#include "lanes.h"

constexpr int kFloatLanes = kIntLanes;

// Up to a vector of dosages, missing beyond `count`.
EPI_INLINE Narrow load_dosages(const float* from, Index count) {
  if (count >= kFloatLanes) return load<Narrow>(from);
  Narrow values = all(std::numeric_limits<float>::quiet_NaN());
  for (int lane = 0; lane < count; ++lane) values[lane] = from[lane];
  return values;
}

EPI_INLINE Index lane_total(Ints x) {
  Index total = 0;
  for (int lane = 0; lane < kIntLanes; ++lane) total += x[lane];
  return total;
}

// A comparison that holds gives -1, so the counts are kept by subtraction.
EPI_HOT inline void count_dosages(const float* row, Index samples, float distance, double* out) {
  const Narrow rounder = all(0x1.8p23f);
  Ints called = {}, calls = {}, ones = {}, twos = {};
  Uints fractions = {};
  for (Index s = 0; s < samples; s += kFloatLanes) {
    const Narrow dosage = load_dosages(row + s, samples - s);
    const Narrow shifted = dosage + rounder;
    const Ints known = dosage == dosage;
    const Uints gap = (Uints)(dosage - (shifted - rounder)) & 0x7fffffff;
    const Ints close = (Narrow)gap <= all(distance);
    called -= known;
    fractions |= gap & (Uints)known;
    calls -= close;
    ones += (Ints)shifted & 1 & close;
    twos += (Ints)shifted & 2 & close;
  }
  out[1] = lane_total(ones);
  out[2] = lane_total(twos) / 2;
  out[0] = lane_total(calls) - out[1] - out[2];
  out[3] = lane_total(called);
  out[4] = lane_total((Ints)(fractions != 0)) != 0;
}

// The order of the sums is the same at every vector width, and a dosage's square is exact.
EPI_HOT inline void sum_dosages(const float* row, Index samples, bool complete, double* out) {
  constexpr int kChains = 4;
  constexpr Index kStep = kChains * kDoubleLanes;
  Doubles sums[kChains] = {}, squares[kChains] = {};
  Index s = 0;
  for (; s + kStep <= samples; s += kStep) {
    EPI_EACH(kChains) {
      Doubles dosage = widen(row + s + i * kDoubleLanes);
      if (!complete) dosage = (Doubles)((Longs)dosage & (dosage == dosage));
      sums[i] += dosage;
      squares[i] += dosage * dosage;
    }
  }
  out[0] = lane_sum((sums[0] + sums[1]) + (sums[2] + sums[3]));
  out[1] = lane_sum((squares[0] + squares[1]) + (squares[2] + squares[3]));
  for (; s < samples; ++s) {
    const double dosage = std::isnan(row[s]) ? 0 : row[s];
    out[0] += dosage;
    out[1] += dosage * dosage;
  }
}

void summarise(const Block& block, float call_distance, double* out) {
  for (Index v = 0; v < block.variants; ++v, out += kSummaryColumns) {
    const float* row = block.dosages + v * block.stride;
    count_dosages(row, block.stride, call_distance, out);
    sum_dosages(row, block.stride, out[3] == block.stride, out + 5);
  }
}

EPI_INLINE bool has_missing(const float* row, Index samples) {
  Ints missing = {};
  Index s = 0;
  for (; s + kFloatLanes <= samples; s += kFloatLanes) {
    const Narrow dosage = load<Narrow>(row + s);
    missing |= dosage != dosage;
  }
  for (; s < samples; ++s) missing[0] |= std::isnan(row[s]);
  return lane_total(missing != 0) != 0;
}

// The least and the greatest known dosage, or zeros. A comparison with NaN fails, and so skips it.
EPI_HOT inline std::array<float, 2> dosage_range(const float* row, Index samples) {
  constexpr int kChains = 4;
  const Narrow infinity = all(std::numeric_limits<float>::infinity());
  Narrow lows[kChains], highs[kChains];
  EPI_EACH(kChains) lows[i] = infinity;
  EPI_EACH(kChains) highs[i] = -infinity;
  for (Index s = 0; s < samples; s += kChains * kFloatLanes) {
    EPI_EACH(kChains) {
      const Index first = std::min(s + i * kFloatLanes, samples);
      const Narrow dosage = load_dosages(row + first, samples - first);
      lows[i] = dosage < lows[i] ? dosage : lows[i];
      highs[i] = dosage > highs[i] ? dosage : highs[i];
    }
  }
  float low = infinity[0], high = -infinity[0];
  for (int chain = 0; chain < kChains; ++chain) {
    for (int lane = 0; lane < kFloatLanes; ++lane) {
      low = std::min(low, float(lows[chain][lane]));
      high = std::max(high, float(highs[chain][lane]));
    }
  }
  if (low > high) return {0, 0};
  return {low, high};
}

void code_dosages(float* dosages, Index variants, Index samples, const bool* flipped, double* out) {
  for (Index v = 0; v < variants; ++v, dosages += samples) {
    const auto [low, high] = dosage_range(dosages, samples);
    float factor = 1;
    while (factor * std::max(high - low, 1e-6f) <= 1) factor *= 2;
    if (flipped[v]) factor = -factor;
    const float origin = flipped[v] ? high : low;
    for (Index s = 0; s < samples; ++s) dosages[s] = (dosages[s] - origin) * factor;
    out[v] = origin;
    out[variants + v] = factor;
  }
}
