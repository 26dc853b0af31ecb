#include "grid_observation.h"

#include <gnuradio/isac/radar/detection/pattern.h>

#include <numeric>

namespace gr::isac
{
namespace
{

/// A cell with less than this share of what its row and its subcarrier suggest is a hole.
constexpr float hole = 0.01f;
/// An echo has at least this share of its power in common with one of its ambiguities. Between the
/// bins at which those are looked for, a peak may show as no more than the second share of itself.
constexpr double least_level = 0.2, straddle = 0.6;
constexpr size_t oversampling = 2, most_refined = 48, most_ambiguities = 8;
constexpr long few_points = 16;
/// A line in the spectrum of a patch of this size counts from this level, and this far over the
/// rest.
constexpr size_t patch_rows = 32, patch_columns = 64;
constexpr float least_line = 3e-4f, over_chance = 30;

/// The means of x^p exp(2 pi j x distance) along one axis, for p = 0 to 2.
using Moments = PointSpread::Moments;

/// How far off the peak of the power lies, by Newton's method.
double to_peak(const Moments& at)
{
    const double bend = (at[2] * std::conj(at[0])).real() - std::norm(at[1]);
    const double slope = -(at[1] * std::conj(at[0])).imag();
    return bend > 0 ? std::clamp(slope / (2 * M_PI * bend), -0.3, 0.3) : 0;
}

bool is_higher(const Ambiguity& a, const Ambiguity& b)
{
    const auto rank = [](const Ambiguity& x) {
        return std::pair(-std::round(500 * x.level), std::hypot(x.delay, x.doppler));
    };
    return rank(a) < rank(b);
}

void keep_highest(std::vector<Ambiguity>& all, size_t count)
{
    std::sort(all.begin(), all.end(), is_higher);
    all.resize(std::min(all.size(), count));
}

/// The bins that an ambiguity function is looked at in, from distance 0 up. It repeats if the axis
/// is even. Otherwise one echo on the map may lie all its cells away from another, or from beyond.
size_t bins_along(const Sampling& axis)
{
    return oversampling * (axis.is_even() ? axis.cells() / 2 + 1 : axis.cells() * 3 / 2) + 1;
}

/// `distance` is the field of an Ambiguity that stands for the axis.
void add_lobes(const std::vector<double>& energy, const Sampling& axis, double Ambiguity::*distance,
               std::vector<Ambiguity>& all)
{
    const double total = std::accumulate(energy.begin(), energy.end(), 0.0);
    Aligned<Sample> shares(energy.size());
    std::transform(energy.begin(), energy.end(), shares.begin(),
                   [total](double each) { return float(each / total); });
    const size_t length = fast_length(oversampling * axis.cells());
    const double step = double(axis.cells()) / double(length);
    const size_t count = size_t(double(bins_along(axis)) / oversampling / step) + 1;
    const auto bins = AxisTransform(axis, length, 0, count)(shares.data());
    std::vector<Ambiguity> lobes;
    // The lobes of a pattern repeat or fade, but any of those of a few points may be the highest.
    const auto points = std::count_if(energy.begin(), energy.end(), [](double e) { return e > 0; });
    const size_t most = points < few_points ? count : most_refined;
    for (size_t i = 1; i + 1 < count && lobes.size() < most; ++i) {
        const double level = squared(bins[i]);
        if (level < straddle * least_level || level <= squared(bins[i - 1]) ||
            level < squared(bins[i + 1]))
            continue;
        double at = double(i) * step;
        for (size_t turn = 0; turn < 3; ++turn)
            at += to_peak(moments_of(energy, axis, at));
        Ambiguity lobe{0, 0, std::norm(moments_of(energy, axis, at)[0] / total)};
        lobe.*distance = at;
        if (lobe.level > least_level && at > 0.5 &&
            !(axis.is_even() && at > double(axis.cells()) / 2 + 0.25))
            lobes.push_back(lobe);
    }
    all.insert(all.end(), lobes.begin(), lobes.end());
}

/// The share of the energy that a spectrum times a history would put into holes.
double share_of_holes(const EchoGrid& grid, const std::vector<float>& spectrum,
                      const std::vector<double>& history, double total)
{
    double share = 0;
    for (size_t m = 0; m < grid.rows; ++m) {
        const float* const power = grid.row(m) + 2 * grid.active;
        const float least = float(hole * history[m] / total);
        float sum = 0;
#pragma omp simd reduction(+ : sum)
        for (size_t k = 0; k < grid.active; ++k)
            sum += power[k] < least * spectrum[k] ? spectrum[k] : 0;
        share += sum / total * history[m] / total;
    }
    return share;
}

/// Whether the power has a period across rows and subcarriers at once, as scattered pilots give it.
/// A small patch shows that. Random powers, such as those of OTFS, give no line in its spectrum.
bool has_lattice(const EchoGrid& grid, const std::vector<float>& spectrum,
                 const std::vector<double>& history)
{
    // It is the last that has about the most power. A preamble, whose power is flat, is no lattice.
    const auto around_most = [](const auto& powers, size_t length) {
        const size_t count = std::min(length, powers.size());
        size_t best = 0;
        double most = 0;
        for (long first = long(powers.size() - count); first >= 0; first -= long(count + 1) / 2)
            if (const double sum = std::accumulate(&powers[first], &powers[first] + count, 0.0);
                sum > 1.2 * most)
                best = first, most = sum;
        return std::pair(best, count);
    };
    const auto [top, rows] = around_most(history, patch_rows);
    const auto [left, columns] = around_most(spectrum, patch_columns);
    const auto power = [&, top = top, left = left](size_t m, size_t k) {
        return grid.row(top + m)[2 * grid.active + left + k];
    };
    std::vector<float> in_row(rows), in_column(columns);
    for (size_t m = 0; m < rows; ++m)
        for (size_t k = 0; k < columns; ++k)
            in_row[m] += power(m, k), in_column[k] += power(m, k);
    const float total = std::accumulate(in_row.begin(), in_row.end(), 0.f);

    Aligned<Sample> lines(rows * patch_columns), line(patch_rows), bins(patch_rows);
    for (size_t m = 0; m < rows; ++m) {
        Sample* const row = &lines[m * patch_columns];
        for (size_t k = 0; k < columns; ++k)
            row[k] = power(m, k) / total - in_row[m] / total * in_column[k] / total;
        (*planned(patch_columns, Fft::forward))(row, row);
    }
    const auto along = planned(patch_rows, Fft::forward);
    float highest = 0, sum = 0;
    for (size_t k = 0; k <= patch_columns / 2; ++k) {
        for (size_t m = 0; m < rows; ++m)
            line[m] = lines[m * patch_columns + k];
        (*along)(line.data(), bins.data());
        for (const Sample& bin : bins)
            highest = std::max(highest, squared(bin)), sum += squared(bin);
    }
    const float mean = sum / float(patch_rows * (patch_columns / 2 + 1));
    return highest > std::max(least_line, over_chance * mean);
}

/// The peaks of the ambiguity function at its bins, for Doppler shifts from 0 up.
std::vector<Ambiguity> rough_peaks(const EchoGrid& grid, const GridAxes& axes, double total)
{
    const long side = long(bins_along(axes.frequencies)), columns = 2 * side + 1;
    const long rows = long(bins_along(axes.times)) + 2;
    const AxisTransform across(axes.frequencies, oversampling * axes.frequencies.cells(), -side,
                               columns);
    const AxisTransform along(axes.times, oversampling * axes.times.cells(), -1, rows);
    AxisTransform::Workspace room(across), other_room(along);
    Aligned<Sample> profiles(grid.rows * columns), line(rows);
    for (size_t m = 0; m < grid.rows; ++m) {
        const auto from_row = [&](size_t k, size_t n, Sample* to) {
            const float* const power = grid.row(m) + 2 * grid.active + k;
            std::transform(power, power + n, to, [total](float p) { return float(p / total); });
        };
        across(from_row, room, &profiles[m * columns]);
    }
    // Three columns at a time are enough to tell a peak.
    std::vector<float> levels[3];
    std::vector<Ambiguity> peaks;
    for (long column = 0; column < columns; ++column) {
        const auto from_column = [&](size_t m, size_t n, Sample* to) {
            for (size_t i = 0; i < n; ++i)
                to[i] = profiles[(m + i) * columns + column];
        };
        along(from_column, other_room, line.data());
        std::rotate(levels, levels + 1, levels + 3);
        levels[2].resize(rows);
        std::transform(line.begin(), line.end(), levels[2].begin(), squared);
        for (long row = 1; column >= 2 && row + 1 < rows; ++row) {
            bool is_peak = levels[1][row] > straddle * least_level;
            for (long i = 0; i < 9 && is_peak; ++i)
                is_peak = levels[1][row] >= levels[i / 3][row + i % 3 - 1];
            if (is_peak)
                peaks.push_back({double(column - 1 - side) / oversampling,
                                 double(row - 1) / oversampling, levels[1][row]});
        }
    }
    return peaks;
}

std::vector<Ambiguity> joint_lobes(const EchoGrid& grid, const GridAxes& axes, double total)
{
    std::vector<Ambiguity> peaks = rough_peaks(grid, axes, total), lobes;
    keep_highest(peaks, most_refined);
    const auto is_alike = [&](const Ambiguity& a, const Ambiguity& b, double sign) {
        const auto apart = [](const Sampling& axis, double distance) {
            return std::abs(axis.is_even() ? std::remainder(distance, double(axis.cells()))
                                           : distance);
        };
        return apart(axes.frequencies, a.delay - sign * b.delay) < 0.5 &&
               apart(axes.times, a.doppler - sign * b.doppler) < 0.5;
    };
    const size_t n = grid.active;
    Aligned<Sample> sums(3 * n);
    for (Ambiguity lobe : peaks) {
        for (size_t turn = 0; turn < 4; ++turn) {
            doppler_moments(grid, axes, lobe.doppler, 0, sums.data());
            Moments in_delay{}, in_doppler{};
            for (size_t k = 0; k < n; ++k) {
                const double f = axes.frequencies[k];
                const Complex phasor = std::polar(1 / total, 2 * M_PI * f * lobe.delay);
                for (size_t p = 0; p < 3; ++p) {
                    in_delay[p] += phasor * Complex(sums[k]) * (p == 0 ? 1 : p == 1 ? f : f * f);
                    in_doppler[p] += phasor * Complex(sums[p * n + k]);
                }
            }
            const double across = to_peak(in_delay), along = to_peak(in_doppler);
            lobe = {lobe.delay + across, lobe.doppler + along, std::norm(in_delay[0])};
            if (std::hypot(across, along) < 0.005)
                break;
        }
        const auto is_known = [&](const Ambiguity& other) {
            return is_alike(lobe, other, 1) || is_alike(lobe, other, -1);
        };
        if (lobe.level > least_level && !is_known({}) &&
            std::none_of(lobes.begin(), lobes.end(), is_known))
            lobes.push_back(lobe);
    }
    return lobes;
}

} // namespace

Pattern pattern_of(const EchoGrid& grid, const GridAxes& axes, double most_holes)
{
    const std::vector<double> history = row_powers(grid);
    const double total = std::accumulate(history.begin(), history.end(), 0.0);
    if (!(total > 0 && std::isfinite(total)))
        return {true, {}};
    std::vector<float> spectrum(grid.active);
    for (size_t m = 0; m < grid.rows; ++m)
        std::transform(spectrum.begin(), spectrum.end(), grid.row(m) + 2 * grid.active,
                       spectrum.begin(), std::plus());

    Pattern pattern{share_of_holes(grid, spectrum, history, total) <= most_holes &&
                        !has_lattice(grid, spectrum, history),
                    {}};
    if (pattern.is_separable) {
        add_lobes({spectrum.begin(), spectrum.end()}, axes.frequencies, &Ambiguity::delay,
                  pattern.ambiguities);
        keep_highest(pattern.ambiguities, most_ambiguities);
        std::vector<Ambiguity> in_doppler;
        add_lobes(history, axes.times, &Ambiguity::doppler, in_doppler);
        keep_highest(in_doppler, most_ambiguities);
        pattern.ambiguities.insert(pattern.ambiguities.end(), in_doppler.begin(), in_doppler.end());
        keep_highest(pattern.ambiguities, 2 * most_ambiguities);
    } else {
        pattern.ambiguities = joint_lobes(grid, axes, total);
        keep_highest(pattern.ambiguities, 2 * most_ambiguities);
    }
    return pattern;
}

} // namespace gr::isac
