#pragma once

#include <gnuradio/isac/allocation.h>

namespace gr::isac
{

/// Adds to a PowerProblem a peak, which costs `penalty` for each unit, and these constraints:
///
///     |mean(phasors[i] p)| <= peak for each lag i,  peak >= limit
///
/// So there always is a solution, and with a penalty high enough its peak is the limit, or else the
/// lowest that is possible. The tolerances suit a peak near 1.
struct PeakLimit {
    const double* phasors; ///< [lag, real or imaginary part, subcarrier]
    size_t lags;
    double limit;
    double penalty;
};

/// Writes the power, to within `tolerance` of the optimum, and returns its peak.
///
/// It writes each lag's Lagrange multiplier y too, as a real and an imaginary part. The Lagrangian
/// gains limit |y| + y . mean(phasors p) for each.
double solve_peak_limited(const PowerProblem& problem, const PeakLimit& peak, double tolerance,
                          double* power, double* multipliers);

} // namespace gr::isac
