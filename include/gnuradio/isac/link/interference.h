#pragma once

#include <gnuradio/isac/fft.h>

namespace gr::isac
{

/// A glance at the spectrum of a few samples, cheap enough to repeat while nothing is received.
class InterferenceProbe
{
public:
    /// A spectrum stands out where it is `excess` times its median over the active subcarriers.
    InterferenceProbe(size_t fft_len, size_t active, double excess);

    /// The samples that `share` reads.
    size_t span() const { return window_.size(); }

    /// The share of the power that stands out. A DC offset does not count.
    double share(const Sample* x) const;

private:
    std::vector<float> window_;
    size_t half_; // of the active band, in groups of bins
    float excess_;
    Fft forward_;
};

} // namespace gr::isac
