#include "delay_taps.h"

#include <cmath>

namespace gr::isac
{
namespace
{

/// Interpolating between the rows errs by less than -105 dB.
constexpr size_t fraction_count = 512;

/// The Bessel function I0 at 2 sqrt(q), by its power series.
double bessel_i0(double q)
{
    double sum = 1, term = 1;
#pragma GCC unroll 24
    for (int k = 1; k < 24; ++k)
        sum += term *= q * (1. / (k * k));
    return sum;
}

std::vector<DelayTaps> tap_table()
{
    constexpr double quarter_beta_squared = 25;
    std::vector<DelayTaps> rows(fraction_count + 1);
    rows.front()[echo_reach] = rows.back()[echo_reach - 1] = 1;
    for (size_t row = 1; row < fraction_count; ++row) {
        const double fraction = double(row) / fraction_count;
        const double sine = std::sin(M_PI * fraction) / bessel_i0(quarter_beta_squared);
        for (int i = 0; i < int(delay_tap_count); ++i) {
            const double t = i - int(echo_reach) + fraction, edge = t / echo_reach;
            const double window = bessel_i0(quarter_beta_squared * (1 - edge * edge));
            rows[row][i] = float(sine * (1 - 2 * (i & 1)) / (M_PI * t) * window);
        }
    }
    return rows;
}

} // namespace

DelayTaps delay_taps(double fraction)
{
    static const std::vector<DelayTaps> table = tap_table();
    const double place = fraction * fraction_count;
    const DelayTaps &below = table[int(place)], &above = table[int(place) + 1];
    const float share = float(place - int(place));
    DelayTaps taps;
    for (size_t i = 0; i < delay_tap_count; ++i)
        taps[i] = below[i] + share * (above[i] - below[i]);
    return taps;
}

} // namespace gr::isac
