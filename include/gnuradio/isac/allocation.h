#pragma once

#include <gnuradio/isac/rate.h>

namespace gr::isac
{

/// With R the rate of a subcarrier at an SNR:
///
///     maximise   rate_weight mean(R(snr p)) + mean(reward p)
///     subject to mean(p) = 1,  mean((p - 1)^2) <= max_variance,  floor <= p <= ceiling
///
/// A ceiling below the floor holds in its place. The ceilings' mean is at least 1. If they allow no
/// variance as low as the limit, the least that they allow is taken. The tolerances suit an
/// objective near 1.
struct PowerProblem {
    const double* snr;
    const double* reward;
    const double* ceiling;
    size_t count;
    RateCurve rate; ///< R
    double rate_weight;
    double max_variance;
    double floor;
};

/// The Lagrange multipliers of the constraints on the mean and on the variance.
struct Multipliers {
    double level;
    double mu;
};

/// Writes the optimum to `power`. Of several that are equally good, it is the flattest.
Multipliers solve_allocation(const PowerProblem& problem, double* power);

/// Writes the allocation of the least variance, and returns its highest power.
double flattest_allocation(const PowerProblem& problem, double* power);

/// The dual function at the multipliers that solve_allocation gave: no allocation exceeds it.
double dual_bound(const PowerProblem& problem, Multipliers multipliers);

/// The highest mean of R that a mean power of 1 can reach.
double highest_rate(const double* snr, size_t count, RateCurve rate);

} // namespace gr::isac
