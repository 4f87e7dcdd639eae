// What generated code takes for granted. Each function has XLA's result where C leaves it undefined.
typedef signed char i8;
typedef short i16;
typedef int i32;
typedef long long i64;
typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;

template <class T> struct Pair {
  T real, imag;
  __device__ Pair(T a = 0, T b = 0) : real(a), imag(b) {}
};

// One thread's part of an array that lies in memory with the threads on its last axis.
template <class T> struct Column {
  T* first;
  u32 threads;
  __device__ T& operator[](int i) const { return first[u64(u32(i)) * threads]; }
};

// A row for each thread of a block. A warp moves its 32 rows together, since they are one stretch of
// memory. An odd length keeps its threads in different banks.
template <class T, int length, int block> struct Tile {
  T rows[block][length | 1];

  // The array has `count` rows, which are read over and over if there are more threads.
  __device__ void fill(const T* array, u32 thread, u32 count) {
    const u32 lane = thread % 32, first = thread - lane;
#pragma unroll 8
    for (u32 k = 0; k < length; k++) {
      const u32 row = (32 * k + lane) / length, place = (32 * k + lane) % length;
      const u32 source = first + 32 <= count ? first + row : (first + row) % count;
      rows[first % block + row][place] = array[u64(source) * length + place];
    }
    __syncwarp();
  }

  // The array has `size` elements, so it may end within a row.
  __device__ void empty(T* array, u32 thread, u64 size) {
    const u32 lane = thread % 32, first = thread - lane;
    __syncwarp();
#pragma unroll
    for (u32 k = 0; k < length; k++) {
      const u32 row = (32 * k + lane) / length, place = (32 * k + lane) % length;
      const u64 target = u64(first) * length + lane + 32 * k;
      if (first + 32 <= u32(size / length) || target < size)
        array[target] = rows[first % block + row][place];
    }
  }
};

template <class T, class S> __device__ inline T bits(S x) {
  T y;
  memcpy(&y, &x, sizeof y);
  return y;
}

// Left to itself, the compiler rearranges such a product into several instructions.
__device__ inline u64 wide_product(u32 a, u32 b) {
#ifdef __CUDA_ARCH__
  u64 product;
  asm("mul.wide.u32 %0, %1, %2;" : "=l"(product) : "r"(a), "r"(b));
  return product;
#else
  return u64(a) * b;
#endif
}

// A float as an integer: 0 for a NaN, and the nearest end for one that does not fit.
template <class T, class F> __device__ inline T truncated(F x, T least, T most) {
  return x != x ? T(0) : x <= F(least) ? least : x >= F(most) ? most : T(x);
}

// The nearest place from 0 to `most`, for an index of any type.
template <class T> __device__ inline int clamped(T i, int most) {
  return i <= 0 ? 0 : (sizeof(T) == 8 ? u64(i) > u64(most) : u32(i) > u32(most)) ? most : int(i);
}

template <class T> __device__ inline bool within(T i, int most) {
  return sizeof(T) == 8 ? u64(i) <= u64(most) : u32(i) <= u32(most);
}
