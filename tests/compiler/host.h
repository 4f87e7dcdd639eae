// What CUDA gives a kernel, for the host's compiler.
#include <math.h>
#include <string.h>
#include <ucontext.h>
#include <utility>
#include <vector>
#define __shared__ static thread_local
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

// A block's threads take turns, each running until it reaches a barrier or its end.
static thread_local ucontext_t scheduler, *running;
inline void __syncwarp() { swapcontext(running, &scheduler); }

static thread_local void (*job)();
static thread_local unsigned finished;
inline void run_block(unsigned threads) {
  const size_t room = 1 << 20;
  char* stacks = new char[threads * room];
  std::vector<ucontext_t> contexts(threads);
  for (unsigned k = 0; k < threads; k++) {
    getcontext(&contexts[k]);
    contexts[k].uc_stack = {.ss_sp = stacks + k * room, .ss_size = room};
    contexts[k].uc_link = &scheduler;
    makecontext(&contexts[k], +[] { job(); finished++; }, 0);
  }
  // All pass the same barriers, so all finish in the same round.
  for (finished = 0; finished == 0;)
    for (threadIdx.x = 0; threadIdx.x < threads; threadIdx.x++)
      swapcontext(&scheduler, running = &contexts[threadIdx.x]);
  if (finished != threads) __builtin_trap();
  delete[] stacks;
}

template <class... Pointer> void call(void (*kernel)(Pointer...), void** arrays) {
  [&]<size_t... k>(std::index_sequence<k...>) { kernel(Pointer(arrays[k])...); }
  (std::index_sequence_for<Pointer...>());
}
