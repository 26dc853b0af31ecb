#pragma once

#include <gnuradio/isac/fft.h>

namespace gr::isac
{

/// The unitary map between a grid [delay, Doppler] and the OFDM rows [symbol, subcarrier] that
/// carry it, with the subcarriers in ascending frequency. Any number of threads may share one.
class Otfs
{
public:
    Otfs(size_t delays, size_t dopplers);

    size_t size() const { return delays_ * dopplers_; }

    void precode(const Sample* grid, Sample* rows) const;
    void decode(const Sample* rows, Sample* grid) const;

private:
    size_t delays_, dopplers_;
    Fft to_time_, to_frequency_, to_delay_, to_doppler_;
};

} // namespace gr::isac
