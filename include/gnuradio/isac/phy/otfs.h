#pragma once

#include <gnuradio/isac/phy/ofdm.h>

namespace gr::isac
{

/// The unitary map between a grid [delay, Doppler] and the OFDM rows [symbol, subcarrier] that
/// carry it, with the subcarriers in ascending frequency. Any number of threads may share one.
class Otfs
{
public:
    Otfs(size_t delays, size_t dopplers);

    size_t delays() const { return delays_; }
    size_t size() const { return delays_ * dopplers_; }

    void precode(const Sample* grid, Sample* rows) const;
    void decode(const Sample* rows, Sample* grid) const;

    /// Precodes `count` grids, adds the rows `pilots` to each unless that is null, and modulates
    /// them as the modem's `modulate` does. The rows stay in the cache meanwhile.
    float modulate(const Sample* grids, size_t count, const Sample* pilots, const Ofdm& modem,
                   const float* weights, Sample* symbols) const;

private:
    template <class Use>
    void precode_in_strips(const Sample* grid, Use use) const;

    size_t delays_, dopplers_;
    Fft to_time_, to_delay_, to_doppler_;
    ColumnFft to_frequency_;
};

} // namespace gr::isac
