#pragma once

#include <gnuradio/isac/fft.h>

namespace gr::isac
{

/// Takes the noise off the gains of `count` subcarriers, by way of their delays. The gains are
/// mirrored first, as in a cosine transform, so that the band's two edges do not mix.
class DelayFilter
{
public:
    explicit DelayFilter(size_t count);

    size_t count() const { return count_; }

    /// The power of the noise on each gain: what lies over a quarter of a symbol from delay 0.
    double noise(const Sample* gains) const;

    /// Keeps the delays that stand out of `noise`, each by its Wiener weight.
    void smooth(const Sample* gains, double noise, Sample* smoothed) const;

private:
    Aligned<Sample> by_delay(const Sample* gains) const;

    size_t count_;
    Fft forward_, inverse_;
};

} // namespace gr::isac
