#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace gr::isac
{

constexpr size_t viterbi_tail = 6;

/// Decodes a terminated codeword of a K = 7, rate-1/2 code whose polynomials tap both ends.
///
/// `soft` holds 2 (count + viterbi_tail) values, from 0 for a sure 0 to 255 for a sure 1. Bit i of
/// a polynomial taps the input of i steps ago. `bits` gets a bit in each of `count` bytes.
void viterbi(std::array<unsigned, 2> polynomials, const uint8_t* soft, size_t count, uint8_t* bits);

} // namespace gr::isac
