// What CUDA gives a kernel, for the host's compiler.
#include <math.h>
#include <string.h>
#include <utility>
#define __device__
#define __global__

struct Place { unsigned x; };
static thread_local Place blockIdx, threadIdx;

template <class T> T rsqrt(T x) { return 1 / sqrt(x); }
#define rsqrtf rsqrt
inline float __fdividef(float x, float y) { return x / y; }
#define __popcll __builtin_popcountll
inline int __clzll(unsigned long long x) { return x ? __builtin_clzll(x) : 64; }
inline int __float2int_rz(float x) {
  return x != x ? 0 : x >= 0x1p31f ? 0x7fffffff : x < -0x1p31f ? -0x7fffffff - 1 : int(x);
}
inline unsigned __float2uint_rz(float x) { return !(x > 0) ? 0 : x >= 0x1p32f ? ~0u : unsigned(x); }

template <class... Pointer> void call(void (*kernel)(Pointer...), void** arrays) {
  [&]<size_t... k>(std::index_sequence<k...>) { kernel(Pointer(arrays[k])...); }
  (std::index_sequence_for<Pointer...>());
}
