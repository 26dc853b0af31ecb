#pragma once

#include <gnuradio/isac/fft.h>

namespace gr::isac
{

/// A DFT on AVX-512 or AVX2, which distributions build FFTW without. It is empty where FFTW does as
/// well, or if the length is not 8 or 16 times a product of 2, 3, 5 and 17.
Fft::Transform plan_vector_fft(size_t length, Fft::Direction direction);

} // namespace gr::isac
