#pragma once

#include <gnuradio/isac/fft.h>

#include <array>

namespace gr::isac
{

/// How a point echo spreads along one axis, for energy that lies at x = (i - centre) / count.
class PointSpread
{
public:
    using Moments = std::array<std::complex<double>, 3>;

    /// `centre` is a whole or a half number. Only that many `orders` of p are tabulated.
    PointSpread(const std::vector<double>& energy, double centre, size_t orders = 3);

    /// The energy-weighted means of x^p exp(2 pi j x distance), for p = 0 to 2, from a table.
    Moments operator()(double distance) const;

    /// The same, summed exactly.
    Moments exact(double distance) const;

    /// The most power that the spread has within half a cell of the nearest whole distance.
    float envelope(double distance) const;

    /// The median of that, over the distances up to `reach`.
    float median_envelope(size_t reach) const;

    /// The alias of a distance that lies nearest to 0.
    double fold(double distance) const;

    /// The distances of the few highest sidelobes, if they could be taken for the main lobe.
    const std::vector<double>& ambiguities() const { return ambiguities_; }

private:
    std::vector<double> shares_;
    double centre_, bins_per_cell_;
    std::vector<Aligned<Sample>> tables_;
    std::vector<float> envelope_;
    mutable std::pair<size_t, float> median_{0, 1}; ///< The latest that was asked for
    std::vector<double> ambiguities_;
};

} // namespace gr::isac
