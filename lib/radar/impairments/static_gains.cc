// The gains of two parts of the static channel in each row, by a regression that targets do not
// disturb: iteratively reweighted least squares over delay, for each Doppler shift.

#include "symbol_ops.h"
#include "transpose.h"

#include <gnuradio/isac/parallel.h>
#include <gnuradio/isac/radar/detection/cfar.h>

#include <array>
#include <numeric>

namespace gr::isac
{
namespace
{

using Complex = std::complex<double>;
/// The regression takes this many of the strongest bins of each part, and of what moves.
constexpr size_t bins_of_part[] = {8, 40}, bins_of_movers = 12, iterations = 8;
/// Those of the movers are found in this many rows.
constexpr size_t sampled_rows = 8;
/// A cell with up to this multiple of the noise power holds no target.
constexpr float quiet = 5;
/// Noise gives a gain this multiple of that in one line of fifty, since the taper correlates bins.
constexpr float by_chance = 1.6f;
/// Subcarriers with less than this share of the mean power are not raised to the others' level.
constexpr float least_power = 0.01f;

/// Fits two profiles to values over the same bins.
class TwoProfiles
{
public:
    Aligned<Sample> near, far;
    Aligned<Sample> rest; ///< What the last fit has left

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
        rest.resize(n);
        subtract_scaled(values, gains[0], near.data(), n, rest.data());
        subtract_scaled(rest.data(), gains[1], far.data(), n, rest.data());
        std::transform(rest.begin(), rest.end(), left, squared);
        return gains;
    }
};

/// Bins up to the floor count fully, and louder ones by the inverse of their power.
void reweigh(const float* powers, float floor, size_t n, float* weights)
{
    for (size_t i = 0; i < n; ++i)
        weights[i] = powers[i] > floor ? floor / powers[i] : 1;
}

/// Adds the indices of the highest `count` powers.
void add_strongest(const std::vector<float>& powers, size_t count, std::vector<size_t>& bins)
{
    std::vector<size_t> order(powers.size());
    std::iota(order.begin(), order.end(), 0);
    const auto end = order.begin() + std::min(count, order.size());
    std::nth_element(order.begin(), end - 1, order.end(),
                     [&](size_t a, size_t b) { return powers[a] > powers[b]; });
    bins.insert(bins.end(), order.begin(), end);
}

/// What each subcarrier's power is regularised by as it is evened out. One that fewer rows use than
/// the others, as when only a preamble does, would stand out in those rows, and is hardly raised.
std::vector<float> least_powers(const EchoGrid& grid, const float* spectrum)
{
    const size_t n = grid.active;
    const float mean = std::accumulate(spectrum, spectrum + n, 0.f) / float(n);
    std::vector<float> squares(n), least(n);
    for (size_t m = 0; m < grid.rows; ++m) {
        const float* const power = grid.row(m) + 2 * n;
        for (size_t k = 0; k < n; ++k)
            squares[k] += power[k] * power[k];
    }
    const float usual = std::accumulate(squares.begin(), squares.end(), 0.f) /
                        std::inner_product(spectrum, spectrum + n, spectrum, 0.f);
    for (size_t k = 0; k < n; ++k) {
        const float use = squares[k] > 0 ? usual * spectrum[k] * spectrum[k] / squares[k] : 0;
        const float lack = std::max(1 - use, 0.f);
        least[k] = mean * std::max(least_power, lack * lack);
    }
    return least;
}

/// Power that differs from one subcarrier to the next gives each echo a pedestal, which no window
/// lowers. This is its share at each lag. It is empty if the power is smooth, or so rough that the
/// pedestals cannot be undone to first order, as among holes.
Aligned<Sample> pedestal_of(const std::vector<float>& powers)
{
    const size_t n = powers.size(), reach = n / 16;
    std::vector<double> sums(n + 1);
    std::inclusive_scan(powers.begin(), powers.end(), sums.begin() + 1, std::plus(), 0.0);
    Aligned<Sample> ripple(n);
    double variance = 0;
    for (size_t k = 0; k < n; ++k) {
        const size_t first = k - std::min(k, reach), end = std::min(k + reach + 1, n);
        const double smooth = (sums[end] - sums[first]) / double(end - first);
        const double excess = smooth > 0 ? powers[k] / smooth - 1 : 0;
        ripple[k] = float(excess / double(n)), variance += excess * excess / double(n);
    }
    if (variance < 0.005 || variance > 0.5)
        return {};
    (*planned(n, Fft::inverse))(ripple.data(), ripple.data());
    return ripple;
}

/// Takes out of `values` what the echoes at those bins cast on each other.
void subtract_pedestals(const Aligned<Sample>& pedestal, const std::vector<size_t>& bins,
                        const Sample* echoes, Sample* values)
{
    const size_t n = pedestal.size();
    for (size_t i = 0; i < bins.size(); ++i)
        for (size_t j = 0; j < bins.size(); ++j)
            values[i] -= echoes[j] * pedestal[bins[i] - bins[j] + (i < j ? n : 0)];
}

} // namespace

void fit_static_gains(const EchoGrid& grid, const StaticParts& channel, const float* taper,
                      Sample* gains)
{
    const size_t n = grid.active, rows = grid.rows;
    const auto inverse = planned(n, Fft::inverse);
    // The window also evens the power out, or a mover's sidelobes would pass for the gains.
    const std::vector<float> least = least_powers(grid, channel.spectrum);
    std::vector<float> window(n), evened(n), levels(n);
    for (size_t k = 0; k < n; ++k) {
        window[k] = taper[k] / (channel.spectrum[k] + least[k]);
        evened[k] = channel.spectrum[k] / (channel.spectrum[k] + least[k]);
    }
    std::vector<size_t> bins;
    Aligned<Sample> profiles[2], row(n), whole(n);
    for (size_t part = 0; part < 2; ++part) {
        profiles[part].resize(n);
        for (size_t k = 0; k < n; ++k) {
            row[k] = channel.parts[part][k] * (evened[k] * taper[k]);
            whole[k] += channel.parts[part][k];
        }
        (*inverse)(row.data(), profiles[part].data());
        std::transform(profiles[part].begin(), profiles[part].end(), levels.begin(), squared);
        add_strongest(levels, bins_of_part[part], bins);
    }
    const auto profile_of = [&](size_t m, Sample* out) {
        residual_row(grid, m, whole.data(), channel.common_gains[m], window.data(), out);
        (*inverse)(out, out, reinterpret_cast<const Sample*>(grid.row(m + 1)));
    };
    const Aligned<Sample> pedestal = pedestal_of(evened);
    if (!pedestal.empty()) {
        std::fill(levels.begin(), levels.end(), 0);
        for (size_t i = 0; i < sampled_rows; ++i) {
            profile_of((2 * i + 1) * rows / (2 * sampled_rows), row.data());
            for (size_t k = 0; k < n; ++k)
                levels[k] += squared(row[k]);
        }
        add_strongest(levels, bins_of_movers, bins);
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
    std::vector<float> shares(rows);
    const float total = std::inner_product(evened.begin(), evened.end(), taper, 0.f);
    share(rows, 2 * grain_for(n), [&](size_t begin, size_t end) {
        const Scratch<Sample> profile(n);
        for (size_t m = begin; m < end; ++m) {
            profile_of(m, profile.data());
            // A preamble's power is flat, so under the window it has another share than in all.
            const float *const power = grid.row(m) + 2 * n, *const weights = window.data();
            shares[m] = float(sum_of(n, [=](size_t k) { return power[k] * weights[k]; })) / total;
            for (size_t i = 0; i < count; ++i)
                series[i * rows + m] = profile.data()[bins[i]];
        }
    });
    const auto forward = planned(rows, Fft::forward);
    write_transposed(
        count, rows, [&](size_t i, Sample* out) { (*forward)(&series[i * rows], out); },
        lines.data());

    std::vector<float> powers(lines.size()), weights(count), left(count);
    std::transform(lines.begin(), lines.end(), powers.begin(), squared);
    const float floor = quiet * float(noise_power({powers.data(), long(rows), long(count), false}));
    std::fill_n(gains, 2 * rows, 0);
    Aligned<Sample> doubtful(rows);
    const auto is_weaker = [](Sample a, Sample b) { return squared(a) < squared(b); };
    const size_t peak =
        std::max_element(model.near.begin(), model.near.end(), is_weaker) - model.near.begin();
    const auto fit_line = [&](size_t line) {
        for (size_t iteration = 0; iteration < iterations; ++iteration) {
            reweigh(left.data(), floor, count, weights.data());
            const auto fitted = model.fit(&lines[line * count], weights.data(), left.data());
            const float moved = squared(fitted[0] - gains[line]) * energies[0] +
                                squared(fitted[1] - gains[rows + line]) * energies[1];
            gains[line] = fitted[0], gains[rows + line] = fitted[1];
            if (moved < floor)
                break;
        }
    };
    for (size_t line = 0; line < rows; ++line) {
        // The parts differ by little, so at first all that is left counts as a target.
        reweigh(&powers[line * count], floor, count, weights.data());
        model.fit(&lines[line * count], weights.data(), left.data());
        // The first part's gain may lock on to a mover at its flank, so it starts from its peak.
        const Sample error = model.rest[peak] / model.near[peak];
        for (size_t i = 0; i < count; ++i)
            left[i] = squared(model.rest[i] - error * model.near[i]);
        fit_line(line);
        // A fainter echo's pedestal lies under the noise.
        if (!pedestal.empty() &&
            *std::max_element(left.begin(), left.end()) > floor * float(n) / 50) {
            subtract_pedestals(pedestal, bins, model.rest.data(), &lines[line * count]);
            fit_line(line);
        }
        // The common gain had no window, and so less noise. It stands unless it is plainly wrong.
        const float change = squared(gains[line]) * energies[0], noise = by_chance * floor;
        doubtful[line] = gains[line] * (change > noise ? noise / change : 1);
    }
    for (Sample* part : {doubtful.data(), gains, gains + rows})
        (*planned(rows, Fft::inverse))(part, part);
    for (size_t m = 0; m < rows; ++m) {
        // What is doubtful is spread over all rows, also over those that were weighted down.
        const float share = shares[m] * float(rows);
        for (Sample* gain : {gains + m, gains + rows + m})
            *gain = share > 0 ? *gain / share - doubtful[m] / std::max(share, 1.f) : 0;
    }
}

} // namespace gr::isac
