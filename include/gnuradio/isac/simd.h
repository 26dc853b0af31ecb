#pragma once

/// Marks a hot function: it is compiled once for each x86-64 level, and the loader picks the best
/// that the processor has. Helpers that it calls must be ISAC_INLINE to share that choice. ARM64
/// always has NEON, and needs no choice.
#if defined(__x86_64__) && defined(__gnu_linux__) && !defined(__clang__) && __GNUC__ >= 12
#define ISAC_SIMD __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#elif defined(__x86_64__) && defined(__gnu_linux__) && !defined(__clang__)
#define ISAC_SIMD __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define ISAC_SIMD
#endif

#define ISAC_INLINE inline __attribute__((always_inline))
