#pragma once

#include <gnuradio/isac/fft.h>

#include <cstdint>

namespace gr::isac
{

/// Writes each value plus 128, as far as a byte holds it.
void to_bytes(const float* values, size_t n, uint8_t* bytes);

/// Writes I and Q of rows[n][k] weights[k] steps[k]^n phases[n], each plus 128, as bytes.
void soft_bits(const Sample* rows, size_t count, size_t width, const Sample* weights,
               const Sample* steps, const Sample* phases, uint8_t* bytes);

/// The same for bursts [burst][symbol][k] times weights [burst][slot_of[symbol]][k].
void slot_bits(const Sample* cells, size_t bursts, size_t symbols, size_t width,
               const Sample* weights, size_t slots, const uint32_t* slot_of, uint8_t* bytes);

/// Writes the pair of soft bits of each of `cells`, inverting those whose bit of `key` is set.
/// The key has two bits for each of the `size` pairs, the most significant first.
void descramble(const uint16_t* pairs, const uint8_t* key, size_t size, const uint32_t* cells,
                size_t count, uint16_t* out);

/// out[i] = bytes[places[i]]
void gather(const uint8_t* bytes, const uint32_t* places, size_t count, uint8_t* out);

/// Whether all `places` lie below `size`, as `gather` needs them to.
bool lie_below(const uint32_t* places, size_t count, size_t size);

} // namespace gr::isac
