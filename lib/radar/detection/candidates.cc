#include "candidates.h"

#include <algorithm>
#include <numeric>

namespace gr::isac
{
namespace
{

/// No part of a map with many rows has less than this share of its noise, so most peaks need no
/// CFAR.
/// A faint peak has to stand out from the map as a whole too.
constexpr double quietest = 0.4, quietest_faint = 0.9;
/// Beside each target that may be reported, this many more peaks are examined in a cycle.
constexpr size_t spare_peaks = 32, most_sources = 32, most_beyond = 4, sampled_rows = 16;
/// Over fewer cells than this, a ridge cannot be told from an echo. So many give its median.
constexpr long shortest_ridge = 16, ridge_samples = 64;
/// How far a peak must stand above a sidelobe. A fit has no window, and sees them 17 dB higher.
constexpr double mask_margin = 4, unwindowed_margin = 50;
/// The share by which faint peaks may add to the false alarms.
constexpr double faint_false_alarms = 0.1;

template <class T>
T median(std::vector<T> values)
{
    std::nth_element(values.begin(), values.begin() + values.size() / 2, values.end());
    return values[values.size() / 2];
}

void sort_by_power(std::vector<Candidate>& all)
{
    std::stable_sort(all.begin(), all.end(), [](auto& a, auto& b) { return a.power > b.power; });
}

} // namespace

struct Candidates::Test {
    const CfarRule& rule;
    double pfa, noise;
    double harmless, margin; ///< Stronger peaks than that mask this multiple of their sidelobes
    double least_snr;        ///< What a fit must then have; 0 if CFAR decides alone
};

Candidates::Candidates(const Residual& residual, const SearchSettings& settings)
    : residual_(residual), settings_(settings), sidebands_(residual, settings)
{
}

std::vector<Candidate> Candidates::clear(double noise) const
{
    const std::vector<Candidate> beyond = beyond_map(noise);
    const double harmless = settings_.harmless_snr * noise;
    auto all = on_map({settings_.rule, settings_.pfa, noise, harmless, mask_margin, 0}, beyond);
    all.insert(all.end(), beyond.begin(), beyond.end());
    sort_by_power(all);
    return all;
}

std::vector<Candidate> Candidates::faint(double noise) const
{
    if (settings_.faint_pfa <= settings_.pfa)
        return {};
    // Noise gives a fit of T times its power (pi / 6) (2 T - 1) exp(-T) times in a resolution cell.
    const double cell = residual_.delays.step * residual_.dopplers.step;
    double snr = -std::log(faint_false_alarms * settings_.pfa / cell);
    snr += std::log(M_PI / 6 * (2 * (snr + 3) - 1));
    return on_map(
        {settings_.faint_rule, settings_.faint_pfa, noise, 100 * noise, unwindowed_margin, snr},
        {});
}

std::vector<Candidate> Candidates::on_map(const Test& test, std::vector<Candidate> sources) const
{
    const Residual& r = residual_;
    const double level = -std::log(test.pfa);
    const double lowest = test.least_snr ? quietest_faint : r.dopplers.count > 1 ? quietest : 0;
    CfarRule rule = test.rule;
    rule.floor = float(level * std::max(r.least_noise, lowest * test.noise));
    std::vector<Peak> peaks = cfar_peaks({r.power, r.dopplers.count, r.delays.count, true}, rule);
    std::stable_sort(peaks.begin(), peaks.end(), [&](const Peak& a, const Peak& b) {
        return r.cell(a.row, a.column) > r.cell(b.row, b.column);
    });
    const size_t most = settings_.limit + spare_peaks;
    peaks.resize(std::min(peaks.size(), 4 * most));

    std::vector<Candidate> found;
    for (size_t i = 0, sidebands = 0; i < peaks.size() && found.size() < most + sidebands; ++i) {
        Candidate peak = refined(peaks[i]);
        const bool is_masked =
            std::any_of(sources.begin(), sources.end(), [&](const Candidate& by) {
                const double sidelobe =
                    r.sidelobe(peak.delay - by.delay, peak.doppler - by.doppler);
                return peak.power < by.power * std::min(test.margin * sidelobe, 1.0);
            });
        if (peak.power > test.harmless && sources.size() < most_sources)
            sources.push_back(peak);
        if (is_masked || std::abs(r.dopplers.position(peaks[i].row)) > settings_.fastest)
            continue;
        peak.is_sideband = sidebands_.explain(peaks[i], peak);
        sidebands += peak.is_sideband;
        const double along = ridge(peaks[i]);
        if (along > 2 * test.noise && peak.power < 1.5 * level * along)
            continue;
        if (test.least_snr) { // the estimates of the noise nearby count only when clearly high
            const double on_ridge =
                test.noise + 2 * (along - 1.2 * test.noise); // a fit gathers more of it
            const double local = std::max({test.noise, on_ridge, peak.threshold / level / 1.4});
            peak.threshold = test.least_snr * local + sidebands_.unwindowed(peaks[i]);
        }
        found.push_back(peak);
    }
    return found;
}

Candidate Candidates::refined(const Peak& peak) const
{
    const Residual& r = residual_;
    const auto at = [&](long down, long across) {
        return r.cell(peak.row + down, peak.column + across);
    };
    const bool is_inside = peak.column > 0 && peak.column + 1 < r.delays.count;
    const double column =
        peak.column + (is_inside ? peak_offset(at(0, -1), at(0, 0), at(0, 1)) : 0);
    const double row = peak.row + peak_offset(at(-1, 0), at(0, 0), at(1, 0));
    return {at(0, 0), r.delays.position(column), r.fits_doppler ? r.dopplers.position(row) : 0,
            peak.threshold};
}

/// The mean power along a peak's row or column, less its own sidelobes.
///
/// CFAR takes a ripple on such a ridge for a target. Phase noise makes one along Doppler, and dense
/// clutter, or the inter-carrier interference of data that repeats, one along range.
double Candidates::ridge(const Peak& peak) const
{
    const Residual& r = residual_;
    const auto along = [&](const Axis& axis, const PointSpread& spread, const float* first,
                           long pitch) {
        const double cells = axis.step * double(axis.count);
        if (cells < shortest_ridge)
            return 0.0;
        std::vector<float> line;
        for (long i = 0; i < axis.count; i += std::max(axis.count / ridge_samples, 1L))
            line.push_back(first[i * pitch]);
        const double own =
            r.cell(peak.row, peak.column) * spread.median_envelope(size_t(cells / 2));
        return median(line) / M_LN2 - 2 * own;
    };
    return std::max(along(r.delays, r.in_delay, r.power + peak.row * r.delays.count, 1),
                    along(r.dopplers, r.in_doppler, r.power + peak.column, r.delays.count));
}

std::vector<Candidate> Candidates::beyond_map(double noise) const
{
    const Residual& r = residual_;
    const long count = long(r.grid.active), rows = long(r.grid.rows);
    const long first = long(r.delays.position(r.delays.count)) + 1;
    const long end = count + long(r.delays.start) - 1;
    if (first >= end)
        return {};

    // Their ranges show in the power of a few rows, and their Doppler shifts in those ranges alone.
    std::vector<size_t> present;
    for (long m = 0; m < rows; ++m)
        if (r.weights.rows[m] > 0)
            present.push_back(m);
    const double total = std::accumulate(r.spectrum.begin(), r.spectrum.end(), 0.0);
    std::vector<float> window(r.weights.subcarriers, r.weights.subcarriers + count);
    for (float& weight : window)
        weight *= float(1 / std::sqrt(total));
    Aligned<Sample> profile(count);
    std::vector<float> powers(count);
    const size_t taken = std::min(sampled_rows, present.size());
    for (size_t i = 0; i < taken; ++i) {
        residual_row(r.grid, present[i * present.size() / taken], r.removed(), 1, window.data(),
                     profile.data());
        (*planned(count, Fft::inverse))(profile.data(), profile.data());
        for (long bin = 0; bin < count; ++bin)
            powers[bin] += squared(profile[bin]);
    }
    const double least = (1 + 12 / std::sqrt(double(taken))) * median(powers);
    std::vector<Candidate> ranges;
    for (long bin = first; bin < end; ++bin)
        if (powers[bin] > std::max({float(least), powers[bin - 1], powers[bin + 1]}))
            ranges.push_back({powers[bin],
                              bin + peak_offset(powers[bin - 1], powers[bin], powers[bin + 1]), 0,
                              0});
    sort_by_power(ranges);
    ranges.resize(std::min(ranges.size(), most_beyond));

    const long length = r.fits_doppler ? 4 * rows : rows;
    const double harmless = settings_.harmless_snr * noise;
    std::vector<Candidate> found;
    for (const Candidate& range : ranges) {
        Aligned<Sample> lines(length);
        r.profiles.history(range.delay, 0, lines.data());
        (*planned(length, Fft::inverse))(lines.data(), lines.data());
        const auto is_lower = [](Complex a, Complex b) { return std::norm(a) < std::norm(b); };
        const auto line = std::max_element(lines.begin(), lines.end(), is_lower);
        const double doppler =
            r.fits_doppler ? r.in_doppler.fold(double(line - lines.begin()) / 4) : 0;
        const double power = std::norm(Complex(*line)) / total;
        if (power > harmless && std::abs(doppler) <= settings_.fastest)
            found.push_back({power, range.delay, doppler, harmless});
    }
    return found;
}

} // namespace gr::isac
