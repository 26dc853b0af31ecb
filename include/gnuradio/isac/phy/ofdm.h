#pragma once

#include <gnuradio/isac/fft.h>

#include <cstdint>

namespace gr::isac
{

/// Turns rows of subcarrier values into OFDM symbols with a cyclic prefix, and back.
///
/// A row holds the `active` subcarriers in ascending frequency, from -floor(active / 2) up. Each is
/// multiplied by its own weight; the transforms themselves are unscaled. Any number of threads may
/// share one object.
class Ofdm
{
public:
    Ofdm(size_t fft_len, size_t active, size_t cp_len);

    size_t active() const { return active_; }
    size_t symbol_len() const { return fft_len_ + cp_len_; }

    /// Writes `count` symbols, and returns the largest |I| or |Q| among them.
    float modulate(const Sample* rows, size_t count, const float* weights, Sample* symbols) const;

    /// The same for rows of points[label]. A label is the next `label_bits` (1 to 8) of `bytes`,
    /// most significant first.
    float modulate_bits(const uint8_t* bytes, const Sample* points, unsigned label_bits,
                        size_t count, const float* weights, Sample* symbols) const;

    /// Writes `count` rows. The FFT window starts `advance` samples before the prefix ends.
    void demodulate(const Sample* symbols, size_t count, size_t advance, const Sample* weights,
                    Sample* rows) const;

    /// Demodulates what was sent, X, and what was received, Y, by unitary transforms, but stores
    /// only what a radar needs: rows [row, 3, subcarrier] of the real and the imaginary part of
    /// Y conj(X), and of |X|^2. Each sums `group` symbols. `correction`, unless null, multiplies Y.
    void correlate(const Sample* sent, const Sample* received, size_t advance,
                   const Sample* correction, size_t group, size_t rows, float* grid) const;

private:
    template <class Place>
    float synthesise(Place place, size_t count, Sample* symbols) const;
    void weigh(const Sample* row, const float* weights, Sample* bins) const;

    size_t fft_len_, active_, cp_len_;
    Fft forward_, inverse_;
};

} // namespace gr::isac
