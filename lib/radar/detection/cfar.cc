#include <gnuradio/isac/radar/detection/cfar.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <numeric>

namespace gr::isac
{
namespace
{

using Index = std::ptrdiff_t;

/// A row of the map, or null if there is none.
const float* row_at(const PowerMap& map, Index row)
{
    if (map.rows_wrap)
        row += row < 0 ? map.rows : row >= map.rows ? -map.rows : 0;
    return row >= 0 && row < map.rows ? map.cells + row * map.columns : nullptr;
}

/// Lists the columns where `row` peaks, and returns their number. Of equal cells the first wins.
Index local_maxima(const float* above, const float* row, const float* below, Index n, float floor,
                   int* columns)
{
    constexpr Index run = 32; // most runs have no cell above the floor
    Index count = 0;
    for (Index first = 0; first < n; first += run) {
        const Index end = std::min(first + run, n);
        int is_high = 0;
#pragma omp simd reduction(| : is_high)
        for (Index c = first; c < end; ++c)
            is_high |= row[c] > floor;
        const auto tallest = [&](Index c) {
            return c < 0 || c >= n ? 0 : std::max({above[c], row[c], below[c]});
        };
        for (Index c = first; is_high && c < end; ++c)
            if (row[c] > floor && row[c] > above[c] && row[c] >= below[c] &&
                row[c] > tallest(c - 1) && row[c] >= tallest(c + 1))
                columns[count++] = int(c);
    }
    return count;
}

/// Collects a cell's training cells. It gives up, and returns 0, as soon as they show that the cell
/// cannot pass, which for noise is early. The factor is least when no training cell is missing.
size_t gather(const PowerMap& map, const CfarRule& rule, Index row, Index column, float* training)
{
    const float level = map.cells[row * map.columns + column] / rule.factors[rule.count];
    const float limit = rule.ranks ? rule.count - rule.ranks[rule.count] : level * rule.count;
    float evidence = 0;
    size_t n = 0;
    for (size_t i = 0; i < rule.count; ++i) {
        const float* cells = row_at(map, row + rule.offsets[2 * i]);
        const Index c = column + rule.offsets[2 * i + 1];
        if (!cells || c < 0 || c >= map.columns || !(cells[c] > 0))
            continue;
        training[n++] = cells[c];
        evidence += rule.ranks ? cells[c] > level : cells[c];
        if (evidence > limit)
            return 0;
    }
    return n;
}

float statistic(const CfarRule& rule, float* training, size_t n)
{
    if (!rule.ranks)
        return float(std::accumulate(training, training + n, 0.0) / n);
    float* ranked = training + std::clamp<size_t>(rule.ranks[n], 1, n) - 1;
    std::nth_element(training, ranked, training + n);
    return *ranked;
}

/// Of positive values, which order as their bits do. A count by the leading bits leaves few to
/// sort.
float median_of_positive(std::vector<float>& values)
{
    constexpr int dropped = 20;
    const auto bucket_of = [](float value) {
        uint32_t bits;
        std::memcpy(&bits, &value, sizeof bits);
        return bits >> dropped;
    };
    std::array<uint32_t, 1 << (31 - dropped)> counts{};
    for (float value : values)
        ++counts[bucket_of(value)];
    size_t rank = values.size() / 2, bucket = 0, kept = 0;
    for (; rank >= counts[bucket]; ++bucket)
        rank -= counts[bucket];
    for (float value : values)
        values[kept] = value, kept += bucket_of(value) == bucket;
    std::nth_element(values.begin(), values.begin() + rank, values.begin() + kept);
    return values[rank];
}

} // namespace

std::vector<Peak> cfar_peaks(const PowerMap& map, const CfarRule& rule)
{
    std::vector<Peak> peaks;
    std::vector<float> nothing(map.columns), training(rule.count);
    std::vector<int> columns(map.columns);
    for (Index r = 0; r < map.rows; ++r) {
        const float* row = row_at(map, r);
        const auto neighbour = [&](Index other) {
            const float* cells = row_at(map, other);
            return cells && cells != row ? cells : nothing.data();
        };
        const Index count = local_maxima(neighbour(r - 1), row, neighbour(r + 1), map.columns,
                                         rule.floor, columns.data());
        for (Index i = 0; i < count; ++i) {
            const size_t n = gather(map, rule, r, columns[i], training.data());
            if (n == 0)
                continue;
            const float threshold = rule.factors[n] * statistic(rule, training.data(), n);
            if (row[columns[i]] > threshold)
                peaks.push_back({r, columns[i], std::max(threshold, rule.floor)});
        }
    }
    return peaks;
}

double noise_power(const PowerMap& map)
{
    constexpr Index wanted = 8192;
    Index step = std::max<Index>(map.rows * map.columns / wanted, 1);
    while (std::gcd(step, map.columns) > 1)
        ++step;
    std::vector<float> cells(map.rows * map.columns / step + 1);
    size_t count = 0;
    for (Index i = 0; i < map.rows * map.columns; i += step)
        cells[count] = map.cells[i], count += map.cells[i] > 0;
    cells.resize(count);
    return count ? median_of_positive(cells) / M_LN2 : 0;
}

double peak_offset(double before, double peak, double after)
{
    before = std::sqrt(before), peak = std::sqrt(peak), after = std::sqrt(after);
    const double bend = 2 * peak - before - after;
    return bend > 0 ? std::clamp((after - before) / (2 * bend), -0.5, 0.5) : 0;
}

} // namespace gr::isac
