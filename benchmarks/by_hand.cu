// The simulations of programs.py as CUDA kernels on cuRAND, with a thread for each stream.
// by_hand.py defines GENERATOR as a cuRAND state, and PROGRAM as one of the functions below.
#include <curand_kernel.h>

struct Stream {
  GENERATOR state;

  __device__ float uniform() { return curand_uniform(&state); }
  __device__ float normal() { return curand_normal(&state); }
  __device__ float exponential(float rate) { return -logf(uniform()) / rate; }

  // Marsaglia and Tsang (2000), with their squeeze. The shape is at least 1.
  __device__ float gamma(float shape) {
    const float centre = shape - 1 / 3.f, spread = rsqrtf(9 * centre);
    for (;;) {
      const float z = normal(), root = 1 + spread * z, cube = root * root * root, u = uniform();
      if (root > 0 && (u < 1 - 0.0331f * (z * z) * (z * z) ||
                       logf(u) < z * z / 2 + centre * (1 - cube + logf(cube))))
        return centre * cube;
    }
  }

  // The first k at which the masses reach a uniform, where mass k + 1 is (a + b k) / (k + 1) of mass k.
  __device__ float by_search(float mass, float a, float b, float most) {
    float k = 0;
    for (float left = uniform() - mass; left > 0 && k < most; left -= mass) {
      mass *= (a + b * k) / (k + 1);
      k += 1;
    }
    return k;
  }

  // From a mean of 10, Hormann's (1993) transformed rejection.
  __device__ float poisson(float mean) {
    if (mean < 10) return by_search(expf(-mean), mean, 0, 100);
    const float b = 0.931f + 2.53f * sqrtf(mean), a = 0.02483f * b - 0.059f;
    for (;;) {
      const float u = uniform() - 0.5f, v = uniform(), edge = 0.5f - fabsf(u);
      const float k = floorf((2 * a / edge + b) * u + mean + 0.43f);
      if (edge >= 0.07f && v <= 0.9277f - 3.6224f / (b - 2)) return k;
      if (k < 0 || (edge < 0.013f && v > edge)) continue;
      const float height = v * (1.1239f + 1.1328f / (b - 3.4f)) / (a / (edge * edge) + b);
      if (logf(height) <= k * logf(mean) - mean - lgammaf(k + 1)) return k;
    }
  }

  // Likewise. The chance is at most one half.
  __device__ float binomial(float n, float chance) {
    const float odds = chance / (1 - chance), mean = n * chance;
    if (mean < 10) return by_search(expf(n * log1pf(-chance)), n * odds, -odds, fminf(n, 100));
    const float sd = sqrtf(mean * (1 - chance)), b = 1.15f + 2.53f * sd;
    const float a = 0.0248f * b + 0.01f * chance - 0.0873f, mode = floorf(mean + chance);
    for (;;) {
      const float u = uniform() - 0.5f, v = uniform(), edge = 0.5f - fabsf(u);
      const float k = floorf((2 * a / edge + b) * u + mean + 0.5f);
      if (k < 0 || k > n) continue;
      if (edge >= 0.07f && v <= 0.92f - 4.2f / b) return k;
      const float height = v * (2.83f + 5.1f / b) * sd / (a / (edge * edge) + b);
      const float ways = lgammaf(mode + 1) + lgammaf(n - mode + 1) - lgammaf(k + 1) - lgammaf(n - k + 1);
      if (logf(height) <= ways + (k - mode) * logf(odds)) return k;
    }
  }
};

__device__ float mm1_queue(Stream& rng, const float* rates) {
  float wait = 0;
  for (int step = 0; step < 200; step++)
    wait = fmaxf(wait + rng.exponential(rates[1]) - rng.exponential(rates[0]), 0);
  return wait;
}

__device__ float gamma_queue(Stream& rng, const float* theta) {
  float wait = 0;
  for (int step = 0; step < 200; step++)
    wait = fmaxf(wait + theta[2] * rng.gamma(theta[1]) - rng.exponential(theta[0]), 0);
  return wait;
}

struct Cell {
  float time = 0, rna = 5, protein = 20;

  __device__ void react(Stream& rng, const float* rates) {
    const float of_rna = rates[0] + rates[1] * rna, made = of_rna + rates[2] * rna;
    const float total = made + rates[3] * protein;
    time += rng.exponential(total);
    const float point = rng.uniform() * total;
    if (point <= of_rna) rna += point <= rates[0] ? 1 : -1;
    else protein += point <= made ? 1 : -1;
  }
};

__device__ float gillespie(Stream& rng, const float* rates) {
  Cell cell;
  for (int step = 0; step < 200; step++) cell.react(rng, rates);
  return cell.time;
}

__device__ float to_a_horizon(Stream& rng, const float* rates) {
  Cell cell;
  while (cell.time < 3) cell.react(rng, rates);
  return cell.protein;
}

__device__ float busy_period(Stream& rng, const float* rates) {
  float work = 0, served = 0;
  do {
    work += rng.exponential(rates[1]) - rng.exponential(rates[0]);
    served += 1;
  } while (work > 0);
  return served;
}

__device__ float random_walk(Stream& rng, const float* scale) {
  float place[8] = {}, square = 0;
  for (int step = 0; step < 200; step++)
    for (float& x : place) x += *scale * rng.normal();
  for (float x : place) square += x * x;
  return square;
}

__device__ float square_root_diffusion(Stream& rng, const float* theta) {
  float x = 1;
  for (int step = 0; step < 50; step++) x = theta[2] * rng.gamma(theta[0] + rng.poisson(theta[1] * x));
  return x;
}

__device__ float epidemic(Stream& rng, const float* rates) {
  float well = 9990, ill = 10;
  for (int day = 0; day < 60; day++) {
    const float infected = rng.binomial(well, -expm1f(-rates[0] * ill / 10000));
    ill += infected - rng.binomial(ill, rates[1]);
    well -= infected;
  }
  return well;
}

// Each state has 128 bytes. Seeding is a kernel of its own, and is not timed.
#define OWN_STATE ((GENERATOR*)(states + 128ull * i))
#ifdef PROGRAM
extern "C" __global__ void jaxvariate(const char* states, const float* parameters, float* results) {
  const unsigned i = blockIdx.x * blockDim.x + threadIdx.x;
  Stream rng = {*OWN_STATE};
  results[i] = PROGRAM(rng, parameters);
}
#else
extern "C" __global__ void jaxvariate(char* states) {
  const unsigned i = blockIdx.x * blockDim.x + threadIdx.x;
  curand_init(1, i, 0, OWN_STATE);
}
#endif
