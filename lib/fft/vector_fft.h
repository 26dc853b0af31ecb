#pragma once

#include <gnuradio/isac/fft.h>

namespace gr::isac
{

/// A DFT on AVX-512 or AVX2, which distributions build FFTW without. It is empty without those,
/// and unless the length is 8 times a product of 2, 3, 5 and 17, or a long multiple of 8,192.
Fft::Transform plan_vector_fft(size_t length, Fft::Direction direction);

/// The same for a BandFft. It is empty too if the bins are many.
Fft::Transform plan_vector_band(size_t length, size_t first, size_t count);

/// The same for a ColumnFft's full width. The length needs no factor of 8.
ColumnFft::Transform plan_vector_columns(size_t length, float gain);

} // namespace gr::isac
