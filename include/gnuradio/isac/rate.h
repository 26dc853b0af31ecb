#pragma once

#include <cmath>

namespace gr::isac
{

/// A subcarrier's rate in nats, and its first two derivatives with respect to the SNR.
struct Rate {
    double value;
    double slope;
    double curvature;
};

/// The mutual information of QPSK in Gaussian noise, to within 1e-9, at a linear SNR of 0 or more.
///
/// It comes from a table that is made on first use. The three figures belong to one concave
/// piecewise polynomial, so an optimiser finds them consistent to rounding.
Rate qpsk_rate(double snr);

/// That of QPSK, or else of Gaussian signalling.
inline Rate rate_at(double snr, bool qpsk)
{
    return qpsk ? qpsk_rate(snr)
                : Rate{std::log1p(snr), 1 / (1 + snr), -1 / ((1 + snr) * (1 + snr))};
}

} // namespace gr::isac
