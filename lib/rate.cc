#include <gnuradio/isac/rate.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

namespace gr::isac
{
namespace
{

constexpr double cells_per_unit = 64;
/// From this SNR on, QPSK lacks less than 1e-14 of its two bits.
constexpr double saturation = 64;

/// The rate at a cell's start, then the cubic that gives its slope from there on.
using Cell = std::array<double, 5>;

/// The rate's slope is the least mean square error of a symbol, exp(-s/2) E[sech(sqrt(s) Z)] for a
/// standard normal Z. Its own slope is -exp(-s/2) E[sech^3]. The trapezoid rule is exact to
/// rounding here, as both integrands are analytic.
Rate derivatives(double snr)
{
    const double root = std::sqrt(snr), step = 0.3 / std::max(root, 1.);
    double first = 0.5, third = 0.5;
    for (double z = step; z < 9 && root * z < 36; z += step) {
        const double sech = 1 / std::cosh(root * z), term = std::exp(-z * z / 2) * sech;
        first += term;
        third += term * sech * sech;
    }
    const double scale = std::exp(-snr / 2) * step * std::sqrt(2 / M_PI);
    return {0, scale * first, -scale * third};
}

Rate evaluate(const Cell& c, double x)
{
    return {c[0] + x * (c[1] + x * (c[2] / 2 + x * (c[3] * (1. / 3) + x * c[4] / 4))),
            c[1] + x * (c[2] + x * (c[3] + x * c[4])), c[2] + x * (2 * c[3] + x * 3 * c[4])};
}

std::vector<Cell> make_table()
{
    constexpr size_t count = saturation * cells_per_unit;
    constexpr double width = 1 / cells_per_unit;
    std::vector<Cell> table;
    // Less its tangent at the end, the slope meets zero smoothly there, and so stays convex.
    const Rate end = derivatives(saturation);
    const auto node = [&](double snr) {
        const Rate exact = derivatives(snr);
        return Rate{0, exact.slope - end.slope - end.curvature * (snr - saturation),
                    exact.curvature - end.curvature};
    };
    Rate left = node(0);
    for (size_t i = 1; i <= count; ++i) {
        Rate right = node(i * width);
        const double chord = (right.slope - left.slope) / width;
        table.push_back({left.value, left.slope, left.curvature,
                         (3 * chord - 2 * left.curvature - right.curvature) / width,
                         (left.curvature + right.curvature - 2 * chord) / (width * width)});
        right.value = evaluate(table.back(), width).value;
        left = right;
    }
    table.push_back({left.value});
    return table;
}

} // namespace

Rate qpsk_rate(double snr)
{
    static const std::vector<Cell> table = make_table();
    snr = snr > 0 ? std::min(snr, saturation) : 0;
    const int cell = int(snr * cells_per_unit);
    return evaluate(table[cell], snr - cell / cells_per_unit);
}

} // namespace gr::isac
