// Vector types of the including file's width, kVectorBytes.
#pragma once

#include "../../common/numeric.h"

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "lane layouts assume little-endian");

typedef Word Words __attribute__((vector_size(kVectorBytes)));
typedef std::uint16_t Shorts __attribute__((vector_size(kVectorBytes)));
typedef std::int32_t Ints __attribute__((vector_size(kVectorBytes)));
typedef std::uint32_t Uints __attribute__((vector_size(kVectorBytes)));
typedef double Wide __attribute__((vector_size(kVectorBytes)));
typedef float Narrow __attribute__((vector_size(kVectorBytes)));
constexpr int kIntLanes = kVectorBytes / 4;
constexpr int kWordLanes = kVectorBytes / 8, kShortLanes = kVectorBytes / 2;

// Hot loops get a function, and so the registers, to themselves.
#define EPI_HOT __attribute__((noinline))

// The same width everywhere, because the number of lanes fixes the order of a sum.
constexpr int kDoubleLanes = 4;
typedef double Doubles __attribute__((vector_size(8 * kDoubleLanes)));
typedef std::int64_t Longs __attribute__((vector_size(8 * kDoubleLanes)));

template <typename Vector>
EPI_INLINE Vector load(const void* from) {
  Vector value;
  __builtin_memcpy(&value, from, sizeof value);
  return value;
}

template <typename Vector>
EPI_INLINE void store(void* to, const Vector& value) {
  __builtin_memcpy(to, &value, sizeof value);
}

// An instruction set that has something faster overloads these two for Wide and Narrow. The sums
// over pairs never use mul_add, since fusing changes the last bit.
template <typename Vector>
EPI_INLINE Vector mul_add(Vector a, Vector b, Vector c) {
  return a * b + c;
}

// Half the sum of two even numbers. Most instruction sets overload it with their average.
template <typename Vector>
EPI_INLINE Vector half_sum(Vector a, Vector b) {
  return (a >> 1) + (b >> 1);
}

// Keeps x within +-limit.
template <typename Vector>
EPI_INLINE Vector clamp(Vector x, Vector limit) {
  return x < limit ? (x > -limit ? x : -limit) : limit;
}

EPI_INLINE Word lane_sum(Words x) {
  Word total = 0;
  for (int lane = 0; lane < kWordLanes; ++lane) total += x[lane];
  return total;
}

EPI_INLINE double lane_sum(const Doubles& x) { return (x[0] + x[1]) + (x[2] + x[3]); }

// Up to a vector of words, zero beyond `count`.
EPI_INLINE Words load_words(const Word* from, Index count) {
  if (count >= kWordLanes) return load<Words>(from);
  Words value = {};
  for (int lane = 0; lane < count; ++lane) value[lane] = from[lane];
  return value;
}

// The low and the high short of every int, with their signs.
EPI_INLINE Uints low_shorts(Shorts x) { return (Uints)((Ints)((Uints)x << 16) >> 16); }
EPI_INLINE Uints high_shorts(Shorts x) { return (Uints)((Ints)x >> 16); }

// Four bits as four zeros and ones.
EPI_INLINE Doubles spread_bits(Word bits) {
  alignas(32) static constexpr double kTable[16][4] = {
      {0, 0, 0, 0}, {1, 0, 0, 0}, {0, 1, 0, 0}, {1, 1, 0, 0}, {0, 0, 1, 0}, {1, 0, 1, 0},
      {0, 1, 1, 0}, {1, 1, 1, 0}, {0, 0, 0, 1}, {1, 0, 0, 1}, {0, 1, 0, 1}, {1, 1, 0, 1},
      {0, 0, 1, 1}, {1, 0, 1, 1}, {0, 1, 1, 1}, {1, 1, 1, 1}};
  return load<Doubles>(kTable[bits & 15]);
}

EPI_INLINE Doubles widen(const float* x) { return Doubles{x[0], x[1], x[2], x[3]}; }

// Uninitialised scratch memory that starts on a cache line and only ever grows.
template <typename T>
class Scratch {
 public:
  T* reserve(Index count) {
    const Index bytes = count * static_cast<Index>(sizeof(T));
    if (bytes > capacity_) {
      memory_.reset();
      capacity_ = 0;
      memory_.reset(new char[bytes + 63]);
      capacity_ = bytes;
    }
    return data();
  }
  T* data() const {
    return reinterpret_cast<T*>((reinterpret_cast<std::uintptr_t>(memory_.get()) + 63) / 64 * 64);
  }

 private:
  std::unique_ptr<char[]> memory_;
  Index capacity_ = 0;
};
