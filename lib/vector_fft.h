#pragma once

#include <gnuradio/isac/fft.h>

#include <functional>

namespace gr::isac
{

using Transform = std::function<void(const Sample* in, Sample* out)>;

/// A DFT on AVX-512 or AVX2, which distributions build FFTW without. Empty if the processor has
/// neither, or if the length is not 8 or 16 times a product of 2, 3, 5 and 17.
Transform plan_vector_fft(size_t length, Fft::Direction direction);

} // namespace gr::isac
