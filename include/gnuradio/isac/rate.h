#pragma once

#include <cstddef>

namespace gr::isac
{

/// A subcarrier's rate in nats, and its first two derivatives with respect to the SNR.
struct Rate {
    double value;
    double slope;
    double curvature;
};

/// A constellation's mutual information as a concave piecewise polynomial, whose three figures an
/// optimiser finds consistent to rounding. With no rows it is ln(1 + snr), that of Gaussian
/// signalling.
struct RateCurve {
    /// A row has the SNR at which it starts, the rate there, and the cubic that gives the slope
    /// from there on. The first starts at 0, and the last is level.
    static constexpr size_t columns = 6;
    const double* table;
    size_t rows;

    bool is_gaussian() const { return !rows; }

    /// At a linear SNR of 0 or more.
    Rate at(double snr) const;
};

} // namespace gr::isac
