#include "candidates.h"

#include "ordering.h"

#include <algorithm>

namespace gr::isac
{
namespace
{

/// No part of a map with many rows has less than this share of its noise, so most peaks need no
/// CFAR. A faint peak has to stand out from the map as a whole too, and so has any in a map with
/// high ambiguities, where the training cells share their noise.
constexpr double quietest = 0.4, quietest_faint = 0.9;
/// A floor that varies is known to about 0.5 dB.
constexpr double quietest_whitened = 1.1;
/// Beside each target that may be reported, this many more peaks are examined in a cycle.
constexpr size_t spare_peaks = 32, most_sources = 32;
/// Over fewer cells than this, a ridge cannot be told from an echo. So many give its median.
constexpr long shortest_ridge = 16, ridge_samples = 64;
/// How far a peak must stand above a sidelobe. A fit has no window, and sees them 17 dB higher.
constexpr double mask_margin = 4, unwindowed_margin = 50;
/// The share by which faint peaks may add to the false alarms.
constexpr double faint_false_alarms = 0.1;
/// How unequal a pair of sidebands may be.
constexpr double largest_ratio = 6;

} // namespace

struct Candidates::Test {
    const CfarRule& rule;
    double pfa;
    const Floor& floor;
    double harmless, margin; ///< Stronger peaks than that mask this multiple of their sidelobes
    double least_snr;        ///< What a fit must then have; 0 if CFAR decides alone
};

Candidates::Candidates(Observation& observation, const SearchSettings& settings)
    : observation_(observation), settings_(settings)
{
}

std::vector<Candidate> Candidates::clear(const Floor& floor) const
{
    const double harmless = settings_.harmless_snr * floor.noise;
    std::vector<Candidate> beyond = observation_.beyond_map(harmless);
    const auto is_too_fast = [&](const Candidate& peak) {
        return std::abs(peak.doppler) > settings_.fastest;
    };
    beyond.erase(std::remove_if(beyond.begin(), beyond.end(), is_too_fast), beyond.end());
    auto all = on_map({settings_.rule, settings_.pfa, floor, harmless, mask_margin, 0}, beyond);
    if (const auto top = strongest(floor); top && (all.empty() || all[0].power < top->power))
        all.push_back(*top);
    all.insert(all.end(), beyond.begin(), beyond.end());
    sort_by_power(all);
    return all;
}

/// Among holes a few strong echoes raise each other's training cells, until none passes CFAR. So
/// the highest peak counts if it stands well over the map as a whole.
std::optional<Candidate> Candidates::strongest(const Floor& floor) const
{
    const Observation& r = observation_;
    if (!settings_.pattern.is_sparse())
        return {};
    const long columns = r.delays.count;
    const long at = std::max_element(r.power, r.power + columns * r.dopplers.count) - r.power;
    const Peak top{at / columns, at % columns, 0};
    Candidate peak = refined(top);
    const double noise = floor.noise * floor.at(at);
    peak.threshold =
        -2 * std::log(settings_.pfa) * std::max(noise, r.ridge(peak.delay, peak.doppler));
    if (peak.power < peak.threshold || std::abs(peak.doppler) > settings_.fastest ||
        is_sideband(top))
        return {};
    return peak;
}

std::vector<Candidate> Candidates::faint(const Floor& floor) const
{
    if (settings_.faint_pfa <= settings_.pfa)
        return {};
    // Noise gives a fit of T times its power (pi / 6) (2 T - 1) exp(-T) times in a resolution cell.
    const double cell = observation_.delays.step * observation_.dopplers.step;
    double snr = -std::log(faint_false_alarms * settings_.pfa / cell);
    snr += std::log(M_PI / 6 * (2 * (snr + 3) - 1));
    return on_map({settings_.faint_rule, settings_.faint_pfa, floor, 100 * floor.noise,
                   unwindowed_margin, snr},
                  {});
}

std::vector<Candidate> Candidates::on_map(const Test& test, std::vector<Candidate> sources) const
{
    const Observation& r = observation_;
    const double level = -std::log(test.pfa);
    const bool is_doubtful = test.least_snr || settings_.pattern.is_periodic();
    const double lowest = !test.floor.is_flat()                      ? quietest_whitened
                          : r.dopplers.count == 1 && !test.least_snr ? 0
                          : is_doubtful                              ? quietest_faint
                                                                     : quietest;
    CfarRule rule = test.rule;
    rule.floor = float(level * std::max(r.least_noise, lowest * test.floor.noise));
    PowerMap map = r.map();
    std::vector<float> whitened(test.floor.cells.size());
    for (long row = 0; !whitened.empty() && row < map.rows; ++row)
        for (long column = 0, i = row * map.columns; column < map.columns; ++column, ++i)
            whitened[i] = r.power[i] / test.floor.noise_at(row, column);
    if (!test.floor.is_flat())
        map.cells = whitened.data();
    std::vector<Peak> peaks;
    for (Peak peak : cfar_peaks(map, rule)) {
        peak.threshold = std::max(peak.threshold * test.floor.noise_at(peak.row, peak.column),
                                  rule.floor * test.floor.at(r.index(peak.row, peak.column)));
        if (r.cell(peak.row, peak.column) > peak.threshold)
            peaks.push_back(peak);
    }
    std::stable_sort(peaks.begin(), peaks.end(), [&](const Peak& a, const Peak& b) {
        return r.cell(a.row, a.column) > r.cell(b.row, b.column);
    });
    const size_t most = settings_.limit + spare_peaks;
    peaks.resize(std::min(peaks.size(), 4 * most));

    std::vector<Candidate> found;
    for (size_t i = 0, sidebands = 0; i < peaks.size() && found.size() < most + sidebands; ++i) {
        Candidate peak = refined(peaks[i]);
        const double noise =
            test.floor.noise * test.floor.at(r.index(peaks[i].row, peaks[i].column));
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
        peak.is_sideband = is_sideband(peaks[i]);
        sidebands += peak.is_sideband;
        const double along = ridge(peaks[i], test.floor);
        if (along > 2 * noise && peak.power < 1.5 * level * along)
            continue;
        if (test.least_snr) { // the estimates of the noise nearby count only when clearly high
            const double on_ridge = noise + 2 * (along - 1.2 * noise); // a fit gathers more of it
            const double local = std::max(
                {unwindowed(peaks[i], test.floor), on_ridge, peak.threshold / level / 1.4});
            peak.threshold = test.least_snr * local;
            // With no window, a drift of the clutter reaches far along Doppler.
            if (const float* levels = settings_.residues.sidebands)
                peak.threshold += levels[peaks[i].column] /
                                  (3 + 3 * std::pow(r.dopplers.position(peaks[i].row), 2));
        }
        found.push_back(peak);
    }
    return found;
}

Candidate Candidates::refined(const Peak& peak) const
{
    const Observation& r = observation_;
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

/// A modulation of a static echo has equal sidebands at opposite Doppler shifts. A target has not.
bool Candidates::is_sideband(const Peak& peak) const
{
    const Observation& r = observation_;
    const Residues& residues = settings_.residues;
    const float power = r.cell(peak.row, peak.column);
    if (residues.floors && power < residues.floors[peak.column])
        return true;
    if (!residues.sidebands || power >= residues.sidebands[peak.column])
        return false;
    return std::abs(r.dopplers.position(peak.row)) <= residues.fastest_drift ||
           power < largest_ratio * r.cell(r.dopplers.count / 2 * 2 - peak.row, peak.column);
}

/// The noise that a fit has there, whose sidelobes reach into higher parts of the floor.
double Candidates::unwindowed(const Peak& peak, const Floor& floor) const
{
    const Observation& r = observation_;
    const double own = floor.at(r.index(peak.row, peak.column));
    const auto gathered = [&](const MapAxis& axis, std::ptrdiff_t Peak::*index) {
        double sum = 0;
        Peak at = peak;
        for (at.*index = 0; !floor.is_flat() && at.*index < axis.count; ++(at.*index)) {
            const double apart = axis.fold(axis.step * double(at.*index - peak.*index));
            sum += std::max(floor.at(r.index(at.row, at.column)) - own, 0.0) * axis.step /
                   (1 + 2 * M_PI * M_PI * apart * apart);
        }
        return sum;
    };
    return floor.noise *
           (own + gathered(r.delays, &Peak::column) + gathered(r.dopplers, &Peak::row));
}

/// The mean power along a peak's row or column, less its own sidelobes.
///
/// CFAR takes a ripple on such a ridge for a target. Phase noise makes one along Doppler, and dense
/// clutter, or the inter-carrier interference of data that repeats, one along range.
double Candidates::ridge(const Peak& peak, const Floor& floor) const
{
    const Observation& r = observation_;
    const auto along = [&](const MapAxis& axis, double pedestal, std::ptrdiff_t Peak::*index) {
        if (axis.step * double(axis.count) < shortest_ridge)
            return 0.0;
        const double own = 2 * r.cell(peak.row, peak.column) * pedestal;
        const long skip = std::max(axis.count / ridge_samples, 1L);
        std::vector<double> line;
        Peak at = peak;
        for (at.*index = 0; at.*index < axis.count; at.*index += skip)
            line.push_back((r.cell(at.row, at.column) / M_LN2 - own) /
                           floor.noise_at(at.row, at.column));
        return median(line) * floor.noise_at(peak.row, peak.column);
    };
    return std::max({along(r.delays, r.pedestal_in_row, &Peak::column),
                     along(r.dopplers, r.pedestal_in_column, &Peak::row),
                     r.ridge(r.delays.position(peak.column), r.dopplers.position(peak.row))});
}

} // namespace gr::isac
