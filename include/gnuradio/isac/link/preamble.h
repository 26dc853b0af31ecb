#pragma once

#include <gnuradio/isac/fft.h>

#include <optional>

namespace gr::isac
{

/// A likely preamble.
struct Acquisition {
    ptrdiff_t start;       ///< its first sample, by the strongest path
    size_t advance;        ///< how far before the end of that path's prefix to open the FFT windows
    double offset;         ///< the carrier offset in subcarriers
    double amplitude;      ///< its RMS
    double match;          ///< in noise this exceeds m with probability exp(-m), at each offset
    bool has_interference; ///< a bin stands far out, or the guard band is louder than the signal
};

/// Times a preamble: one known symbol, continued for the length of a second.
class Acquirer
{
public:
    /// `sync` is the symbol's value on each active subcarrier. Offsets are found up to an eighth of
    /// the sample rate.
    Acquirer(size_t fft_len, size_t cp_len, const std::vector<Sample>& sync, double least_match);

    /// The samples that `acquire` reads. It looks for a start within fft_len of x[fft_len].
    size_t span() const { return 4 * size_ + 2 * prefix_; }

    std::optional<Acquisition> acquire(const Sample* x) const;

private:
    std::pair<ptrdiff_t, double> whole_offset(const Aligned<Sample>& spectrum) const;
    bool has_interference(const Aligned<Sample>& sum, const Aligned<Sample>& difference,
                          ptrdiff_t shift) const;
    size_t best_advance(const std::vector<float>& profile, size_t strongest) const;

    size_t size_, prefix_, active_;
    double least_match_;
    Fft forward_, inverse_;
    Aligned<Sample> sync_, steps_, loss_; // the last two as spectra, to correlate with
};

} // namespace gr::isac
