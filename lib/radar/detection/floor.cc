#include "lanes.h"

#include <gnuradio/isac/radar/detection/floor.h>

#include <algorithm>
#include <cmath>

namespace gr::isac
{
namespace
{

using Index = std::ptrdiff_t;

/// A running median reaches this many independent lines to each side, past any body, and further
/// if it would rest on fewer independent cells than the second number, which give it to 0.5 dB.
constexpr Index reach = 4, fewest_cells = 250;
constexpr Index most_samples = 64;
/// In standard deviations of the sign test.
constexpr double significant = 4.5;
/// A profile within this factor of its median is left to CFAR's own reference cells.
constexpr float ripple = 1.5f;
/// The windows' sidelobes cast this share of the highest noise everywhere.
constexpr float deepest = 1e-4f;
/// White noise gives a running median of this many times its power in one row out of 400.
constexpr float least_spread = 3;
/// How unequal the clutter's spread may be at opposite Doppler shifts.
constexpr float largest_ratio = 4;
/// The window lets no spectrum fall by more than this from one independent row to the next.
constexpr float steepest = 0.02f;

/// A map as `count` lines of `length` cells.
struct Lines {
    const float* cells;
    Index count, length, pitch, step;
    Index stride, stride_within;

    Index skip() const { return std::max(length / most_samples, Index(1)); }
    /// The independent cells among those of a line that are sampled.
    double independent() const { return double(length) / double(std::max(skip(), stride_within)); }
    Index half_window() const
    {
        return stride * std::max(reach, Index(fewest_cells / independent() / 2));
    }
};

constexpr size_t most_counted = 2 * most_samples;

/// The greatest with no more than half of the others below it. No branch can be mispredicted.
float median_by_counting(const std::vector<float>& values)
{
    using Counts = VectorOf<int, Samples::size>::Type;
    Floats all[most_counted / Samples::size + 1], medians = Floats{} - INFINITY;
    const size_t n = values.size(), vectors = (n + 2 * Samples::size - 1) / (2 * Samples::size) * 2;
    std::fill_n(all, vectors, Floats{} + INFINITY);
    std::memcpy(all, values.data(), n * sizeof(float));
    for (const Floats* pair = all; pair < all + vectors; pair += 2) {
        Counts below[2] = {};
        for (const float value : values)
            below[0] -= value < pair[0], below[1] -= value < pair[1];
        for (size_t i = 0; i < 2; ++i)
            medians = (below[i] <= int(n / 2)) & (pair[i] > medians) ? pair[i] : medians;
    }
    float median = medians[0];
    for (size_t lane = 1; lane < Samples::size; ++lane)
        median = std::max(median, medians[lane]);
    return median;
}

/// NaN if there are none.
float median_of(std::vector<float>& values)
{
    if (values.empty())
        return NAN;
    if (values.size() <= most_counted)
        return median_by_counting(values);
    const auto middle = values.begin() + values.size() / 2;
    std::nth_element(values.begin(), middle, values.end());
    return *middle;
}

/// Of the values that are not NaN, within `half` of that index.
float median_around(const std::vector<float>& values, Index index, Index half)
{
    thread_local std::vector<float> near;
    near.clear();
    for (Index i = std::max(index - half, Index(0)); i <= index + half && i < Index(values.size());
         ++i)
        if (!std::isnan(values[i]))
            near.push_back(values[i]);
    return median_of(near);
}

/// Whether, all along the lines, about half of the cells exceed the map's median.
bool is_level(const Lines& lines, float median)
{
    std::vector<float> shares(lines.count);
    for (Index i = 0; i < lines.count; ++i) {
        int above = 0, measured = 0;
        for (Index j = 0, skip = lines.skip(); j < lines.length; j += skip) {
            const float cell = lines.cells[i * lines.pitch + j * lines.step];
            above += cell > median, measured += cell > 0;
        }
        shares[i] = 2 * measured * lines.skip() > lines.length ? float(above) / measured : NAN;
    }
    const Index half = lines.half_window();
    for (Index i = 0; i < lines.count + half - 1; i += half) {
        const Index at = std::min(i, lines.count - 1);
        const Index taken = std::min(at + half + 1, lines.count) - std::max(at - half, Index(0));
        const double cells = lines.independent() * double(taken) / double(lines.stride);
        if (std::abs(median_around(shares, at, half) - 0.5) > significant * 0.5 / std::sqrt(cells))
            return false;
    }
    return true;
}

/// The noise power in each line. One that was hardly measured gets its neighbours'. Since
/// `is_level` has failed, some line was.
std::vector<float> profile_of(const Lines& lines)
{
    std::vector<float> medians(lines.count), line, profile(lines.count);
    for (Index i = 0; i < lines.count; ++i) {
        line.clear();
        for (Index j = 0, skip = lines.skip(); j < lines.length; j += skip)
            if (const float cell = lines.cells[i * lines.pitch + j * lines.step]; cell > 0)
                line.push_back(cell);
        medians[i] = 4 * Index(line.size()) * lines.skip() > lines.length ? median_of(line) : NAN;
    }
    for (Index i = 0; i < lines.count; ++i) {
        float median = NAN;
        for (Index half = lines.half_window(); std::isnan(median); half *= 2)
            median = median_around(medians, i, half);
        profile[i] = median / float(M_LN2);
    }
    return profile;
}

/// Makes a profile relative to its median, which it returns, or empty if it only ripples. No part
/// stays below `least`.
float normalise(std::vector<float>& profile, float least)
{
    least = std::max(least, deepest * *std::max_element(profile.begin(), profile.end()));
    for (float& each : profile)
        each = std::max(each, least);
    std::vector<float> sorted = profile;
    const float median = median_of(sorted);
    for (float& each : profile)
        each /= median;
    const auto [lowest, highest] = std::minmax_element(profile.begin(), profile.end());
    if (*lowest * ripple > 1 && *highest < ripple)
        profile.clear();
    return median;
}

/// The running medians along one row of a whitened map, as powers, where they are wanted and high.
/// Elsewhere they are 0.
std::vector<float> raised(const float* row, const std::vector<float>& wanted, Index half)
{
    const Index n = Index(wanted.size());
    std::vector<float> values(n), levels(n);
    std::vector<int> surplus(n + 1); // of high cells over low ones, up to each
    for (Index c = 0; c < n; ++c) {
        values[c] = row[c] > 0 ? row[c] / float(M_LN2) : NAN;
        surplus[c + 1] = surplus[c] + (values[c] > least_spread) - (values[c] <= least_spread);
    }
    for (Index c = 0; c < n; ++c) {
        const Index at = std::clamp(c, half, n - half - 1);
        if (wanted[c] && surplus[at + half + 1] > surplus[at - half])
            levels[c] = median_around(values, at, half);
    }
    return levels;
}

/// How far clutter raises each cell of a whitened map; empty if it raises none.
///
/// Wind, vibration and phase noise spread clutter from zero Doppler outwards, alike to both sides,
/// over many ranges. A body lies to one side, at a few.
std::vector<float> clutter_spread(const PowerMap& map, const FloorSettings& settings)
{
    const Index n = map.columns, middle = map.rows / 2;
    const Index half = std::max(reach * settings.column_stride, settings.body_columns);
    const float decay = std::pow(steepest, 1 / float(settings.row_stride));
    std::vector<float> spread, levels(n, 1), medians(n);
    for (Index k = 1; middle + k < map.rows && n > 4 * half; ++k) {
        const auto up = raised(map.cells + (middle + k) * n, levels, half);
        const auto down = raised(map.cells + (middle - k) * n, up, half);
        for (Index c = 0; c < n; ++c)
            medians[c] =
                std::min(std::max(up[c], down[c]), largest_ratio * std::min(up[c], down[c]));
        // A median falls off before the clutter's edge, so the greatest nearby counts.
        for (Index c = 0; c < n; ++c) {
            const auto first = medians.begin() + std::max(c - half, Index(0));
            const auto end = medians.begin() + std::min(c + half + 1, n);
            const float level = std::max(*std::max_element(first, end), decay * levels[c]);
            levels[c] = level > 1 ? level : 0;
        }
        if (!*std::max_element(levels.begin(), levels.end()))
            break;
        spread.resize(map.rows * n, 1);
        for (Index row : {middle + k, middle - k, k == 1 ? middle : middle + k})
            for (Index c = 0; c < n; ++c)
                spread[row * n + c] = std::max(levels[c], 1.f);
    }
    return spread;
}

} // namespace

Floor::Floor(const PowerMap& map, const FloorSettings& settings, double least)
    : noise(noise_power(map))
{
    if (!(noise > 0) || !std::isfinite(noise)) {
        noise = std::max(noise, least);
        return;
    }
    const Index rows = map.rows, n = map.columns;
    const Index down = settings.row_stride, across = settings.column_stride;
    const Lines columns{map.cells, n, rows, 1, n, across, down};
    if (n > 2 * columns.half_window() + 1 && !is_level(columns, float(noise * M_LN2)))
        in_range = profile_of(columns), noise = normalise(in_range, float(least));
    if (noise <= least) {
        *this = Floor(least);
        return;
    }

    std::vector<float> white(rows * n), gains(n, float(1 / noise));
    for (size_t c = 0; c < in_range.size(); ++c)
        gains[c] /= in_range[c];
    for (Index r = 0; r < rows; ++r)
        for (Index c = 0; c < n; ++c)
            white[r * n + c] = map.cells[r * n + c] * gains[c];
    // Along fewer ranges than that, a row's median may be that of a few bodies.
    const Lines lines{white.data(), rows, n, n, 1, down, across};
    if (n > 4 * reach * across && rows > 2 * lines.half_window() + 1 && !is_level(lines, M_LN2)) {
        in_doppler = profile_of(lines);
        const float gain = normalise(in_doppler, float(least / noise));
        noise *= gain;
        for (Index r = 0; r < rows; ++r)
            for (Index c = 0; c < n; ++c)
                white[r * n + c] /= gain * (in_doppler.empty() ? 1 : in_doppler[r]);
    }

    if (settings.body_columns)
        cells = clutter_spread({white.data(), rows, n, false}, settings);
    if (in_range.empty() && in_doppler.empty())
        return;
    cells.resize(rows * n, 1);
    for (Index r = 0; r < rows; ++r)
        for (Index c = 0; c < n; ++c)
            cells[r * n + c] *= noise_at(r, c);
}

} // namespace gr::isac
