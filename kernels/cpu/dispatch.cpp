#include "kernel.h"

#include <unistd.h>

namespace epi {

std::vector<const Kernel*> supported_kernels() {
  std::vector<const Kernel*> kernels;
#if defined(__x86_64__)
  // These checks include the operating system's support for the wider registers.
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                    __builtin_cpu_supports("bmi") && __builtin_cpu_supports("popcnt");
  const bool avx512 = avx2 && __builtin_cpu_supports("avx512f") &&
                      __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") &&
                      __builtin_cpu_supports("avx512dq");
  if (avx512 && __builtin_cpu_supports("avx512vpopcntdq") && __builtin_cpu_supports("avx512vnni")) {
    kernels.push_back(&avx512::kernel);
  }
  if (avx512) kernels.push_back(&avx512bw::kernel);
  if (avx2) kernels.push_back(&avx2::kernel);
#elif defined(__aarch64__)
  kernels.push_back(&neon::kernel);
#endif
  kernels.push_back(&portable::kernel);
  return kernels;
}

Index default_slab_samples() {
  Index cache = 0;
#ifdef _SC_LEVEL2_CACHE_SIZE
  cache = sysconf(_SC_LEVEL2_CACHE_SIZE);
#endif
  if (cache <= 0) cache = 512 * 1024;
  return std::max<Index>(cache * 5 / 8 / 64, 2560);
}

}  // namespace epi
