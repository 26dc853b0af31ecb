#pragma once

#include <gnuradio/isac/fft.h>

namespace gr::isac
{

/// A DFT on AVX-512 or AVX2, which distributions build FFTW without. It is empty without those,
/// and unless the length is 8 times a product of 2, 3, 5 and 17, or a long multiple of 8,192.
Fft::Transform plan_vector_fft(size_t length, Fft::Direction direction);

} // namespace gr::isac
