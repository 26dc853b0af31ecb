#pragma once

// The library is built once for each instruction set, and most of its loops are left for the
// compiler to vectorise. No code needs to ask the processor what it has.

#include <cstddef>

#define ISAC_INLINE inline __attribute__((always_inline))

namespace gr::isac
{

#if defined(__AVX512BW__)
constexpr size_t vector_bytes = 64;
#elif defined(__AVX2__)
constexpr size_t vector_bytes = 32;
#else
constexpr size_t vector_bytes = 16;
#endif

} // namespace gr::isac
