// The gains of two parts of the static channel in each row, by a regression that targets do not
// disturb: iteratively reweighted least squares over delay, for each Doppler shift.

#include "symbol_ops.h"
#include "transpose.h"

#include <gnuradio/isac/radar/detection/cfar.h>

#include <array>
#include <numeric>

namespace gr::isac
{
namespace
{

using Complex = std::complex<double>;
/// The regression takes this many of the strongest bins of each part.
constexpr size_t bins_of_part[] = {8, 40}, iterations = 8;
/// A cell with up to this multiple of the noise power holds no target.
constexpr float quiet = 5;

/// Fits two profiles to values over the same bins.
class TwoProfiles
{
public:
    Aligned<Sample> near, far;

    /// Fits with these weights, and writes the power that each bin has left.
    std::array<Sample, 2> fit(const Sample* values, const float* weights, float* left)
    {
        const size_t n = near.size();
        const Regression across = regress(far.data(), near.data(), weights, n);
        const Regression second = regress(values, far.data(), weights, n);
        const Complex overlap = across.product, q = second.product;
        const Complex p = regress(values, near.data(), weights, n).product;
        const double ridge = 1e-9 * (across.energy + second.energy);
        const double a = across.energy + ridge, b = second.energy + ridge;
        const double determinant = a * b - std::norm(overlap);
        std::array<Sample, 2> gains{};
        if (determinant > 0)
            gains = {Sample((b * p - overlap * q) / determinant),
                     Sample((a * q - std::conj(overlap) * p) / determinant)};
        rest_.resize(n);
        subtract_scaled(values, gains[0], near.data(), n, rest_.data());
        subtract_scaled(rest_.data(), gains[1], far.data(), n, rest_.data());
        std::transform(rest_.begin(), rest_.end(), left, squared);
        return gains;
    }

private:
    Aligned<Sample> rest_;
};

/// Bins up to the floor count fully, and louder ones by the inverse of their power.
void reweigh(const float* powers, float floor, size_t n, float* weights)
{
    for (size_t i = 0; i < n; ++i)
        weights[i] = powers[i] > floor ? floor / powers[i] : 1;
}

} // namespace

void fit_static_gains(const EchoGrid& grid, const StaticParts& channel, const float* window,
                      Sample* gains)
{
    const size_t n = grid.active, rows = grid.rows;
    const auto inverse = planned(n, Fft::inverse);
    std::vector<size_t> bins, order(n);
    Aligned<Sample> profiles[2], row(n), whole(n);
    for (size_t part = 0; part < 2; ++part) {
        profiles[part].resize(n);
        for (size_t k = 0; k < n; ++k) {
            row[k] = channel.parts[part][k] * (channel.spectrum[k] * window[k]);
            whole[k] += channel.parts[part][k];
        }
        (*inverse)(row.data(), profiles[part].data());
        const auto is_stronger = [&](size_t a, size_t b) {
            return squared(profiles[part][a]) > squared(profiles[part][b]);
        };
        std::iota(order.begin(), order.end(), 0);
        const auto end = order.begin() + std::min(bins_of_part[part], n);
        std::nth_element(order.begin(), end - 1, order.end(), is_stronger);
        bins.insert(bins.end(), order.begin(), end);
    }
    std::sort(bins.begin(), bins.end());
    bins.erase(std::unique(bins.begin(), bins.end()), bins.end());

    const size_t count = bins.size();
    TwoProfiles model;
    float energies[2] = {};
    for (size_t bin : bins) {
        model.near.push_back(profiles[0][bin]), model.far.push_back(profiles[1][bin]);
        energies[0] += squared(profiles[0][bin]), energies[1] += squared(profiles[1][bin]);
    }
    Aligned<Sample> series(count * rows), lines(rows * count);
    for (size_t m = 0; m < rows; ++m) {
        residual_row(grid, m, whole.data(), channel.common_gains[m], window, row.data());
        (*inverse)(row.data(), row.data(), reinterpret_cast<const Sample*>(grid.row(m + 1)));
        for (size_t i = 0; i < count; ++i)
            series[i * rows + m] = row[bins[i]];
    }
    const auto forward = planned(rows, Fft::forward);
    write_transposed(
        count, rows, [&](size_t i, Sample* out) { (*forward)(&series[i * rows], out); },
        lines.data());

    std::vector<float> powers(lines.size()), weights(count), left(count);
    std::transform(lines.begin(), lines.end(), powers.begin(), squared);
    const float floor = quiet * float(noise_power({powers.data(), long(rows), long(count), false}));
    std::fill_n(gains, 2 * rows, 0);
    for (size_t line = 0; line < rows; ++line) {
        // The parts differ by little, so at first all that is left counts as a target.
        std::copy_n(&powers[line * count], count, left.begin());
        for (size_t iteration = 0; iteration < iterations; ++iteration) {
            reweigh(left.data(), floor, count, weights.data());
            const auto fitted = model.fit(&lines[line * count], weights.data(), left.data());
            const float moved = squared(fitted[0] - gains[line]) * energies[0] +
                                squared(fitted[1] - gains[rows + line]) * energies[1];
            gains[line] = fitted[0], gains[rows + line] = fitted[1];
            if (moved < floor)
                break;
        }
    }
    std::for_each_n(gains, 2 * rows, [rows](Sample& gain) { gain /= float(rows); });
    for (Sample* part : {gains, gains + rows})
        (*planned(rows, Fft::inverse))(part, part);
}

} // namespace gr::isac
