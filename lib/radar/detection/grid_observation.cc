#include "grid_observation.h"

#include "ordering.h"
#include "vector_ops.h"

#include <numeric>

namespace gr::isac
{
namespace
{

// What rounding leaves of an echo that was fitted, and of one that was removed as static.
constexpr double fit_residue = 1e-12, static_residue = 1e-13;
constexpr size_t most_beyond = 4, sampled_rows = 16, most_box_reflections = 48;
/// The work of a major cycle for each cell, and that of any cycle, however small the grid.
constexpr double cell_work = 90, least_cycle_work = 3e6;
/// The work for each row: of a projection, and of each reflection of a box.
constexpr double row_work = 80, box_work = 1500;

MapAxis map_axis(const Sampling& axis, size_t bins, size_t lead, size_t count)
{
    const double cells = double(axis.cells()), step = cells / double(bins);
    return {-double(lead) * step, step, long(count), axis.is_even() ? cells : 0};
}

Span delays_of(const RangeDoppler::Layout& layout)
{
    const MapAxis axis =
        map_axis(layout.axes.frequencies, layout.range_bins, layout.lead, layout.ranges);
    return {axis.start, axis.position(axis.count)};
}

/// `regularisation` is in the unit of the powers.
PointSpread windowed(std::vector<double> powers, const Sampling& axis, const float* window,
                     double regularisation)
{
    for (size_t i = 0; i < powers.size(); ++i)
        powers[i] *= regularisation ? window[i] / (regularisation + powers[i]) : window[i];
    return {powers, axis, 1};
}

} // namespace

std::vector<double> row_powers(const EchoGrid& grid)
{
    std::vector<double> powers(grid.rows);
    for (size_t m = 0; m < grid.rows; ++m) {
        const float* power = grid.row(m) + 2 * grid.active;
        powers[m] = sum_of(grid.active, [power](size_t k) { return power[k]; });
    }
    return powers;
}

GridObservation::GridObservation(const RangeDoppler& kernel, const float* given,
                                 const RangeDoppler::Weights& weights, const float* given_power,
                                 double migration_per_doppler)
    : kernel_(kernel), axes_(kernel.layout().axes), weights_(weights), grid_(kernel.grid(given)),
      response_(grid_.active), spectrum_(fit_response()), history_(row_powers(grid_)),
      total_(std::accumulate(spectrum_.begin(), spectrum_.end(), 0.0)),
      migration_per_doppler_(migration_per_doppler), in_delay_(spectrum_, axes_.frequencies),
      in_doppler_(history_, axes_.times),
      shown_in_delay_(windowed(spectrum_, axes_.frequencies, weights.subcarriers,
                               weights.regularisation * double(grid_.rows))),
      shown_in_doppler_(windowed(history_, axes_.times, weights.rows, 0)),
      profiles_(axes_, delays_of(kernel.layout())), zeros_(grid_.active)
{
    const auto& layout = kernel.layout();
    delays = map_axis(axes_.frequencies, layout.range_bins, layout.lead, layout.ranges);
    dopplers = map_axis(axes_.times, layout.velocities, layout.velocities / 2, layout.velocities);
    pedestal_in_row = shown_in_delay_.median_envelope(size_t(delays.step * delays.count / 2));
    pedestal_in_column = shown_in_doppler_.median_envelope(axes_.times.cells() / 2);
    removes_static = weights.remove_static;
    fits_doppler =
        std::count_if(weights.rows, weights.rows + grid_.rows, [](float w) { return w > 0; }) > 1;
    map_ = Scratch<float>(delays.count * dopplers.count);
    if (!given_power)
        kernel.map(given, weights, map_.data());
    power = given_power ? given_power : map_.data();
    profiles_.compress(grid_, removed());
    least_noise = fit_residue * *std::max_element(power, power + delays.count * dopplers.count);
    for (size_t k = 0; k < grid_.active; ++k)
        least_noise += static_residue * std::norm(Complex(response_[k])) * spectrum_[k];
}

/// Sets the response, and returns the spectrum.
std::vector<double> GridObservation::fit_response()
{
    const std::vector<float> ones(grid_.rows, 1);
    std::vector<float> powers(grid_.active);
    sum_rows(grid_, ones.data(), 0, response_.data(), powers.data());
    for (size_t k = 0; k < grid_.active; ++k)
        response_[k] = powers[k] > 0 ? response_[k] / powers[k] : 0;
    return {powers.begin(), powers.end()};
}

void GridObservation::subtract(const std::vector<Point>& echoes)
{
    std::vector<Reflection> all;
    for (const Point& echo : echoes)
        all.push_back(reflection(echo.amplitude, echo.position, axes_.times));
    std::move(bodies_.begin(), bodies_.end(), std::back_inserter(all));
    bodies_.clear();
    if (all.empty())
        return;
    if (!cells_.data())
        cells_ = Scratch<float>(grid_.rows * EchoGrid::planes * grid_.active);
    isac::subtract(grid_, axes_, all, cells_.data());
    grid_.cells = cells_.data();
}

void GridObservation::refresh()
{
    if (removes_static)
        fit_response();
    profiles_.compress(grid_, removed());
    kernel_.map(grid_.cells, weights_, map_.data()), power = map_.data();
}

double GridObservation::cycle_work(size_t echoes) const
{
    return least_cycle_work + cells() * (cell_work + double(bodies_.size() + echoes));
}

Projection GridObservation::project(const Point& on, const std::vector<Point>& pending)
{
    work += row_work * double(grid_.rows);
    Projection sums = profiles_.project(on.position);
    for (const Point& other : pending) {
        const Projection terms = overlap(on, other);
        for (size_t i = 0; i < sums.size(); ++i)
            sums[i] -= other.amplitude * terms[i];
    }
    return sums;
}

/// The coupling is an echo's overlap with a static one, if those are removed.
void GridObservation::couple(Point& point) const
{
    // For a slow echo that is nearly all of it, and the rest must be exact.
    if (const double doppler = point.position.doppler; removes_static)
        point.coupling = std::abs(doppler) < 1 ? in_doppler_.exact(doppler) : in_doppler_(doppler);
}

/// Migration counts to first order.
Projection GridObservation::overlap(const Point& a, const Point& b)
{
    constexpr Complex two_pi_j(0, 2 * M_PI);
    const auto across = in_delay_(a.position.delay - b.position.delay);
    const auto along = in_doppler_(a.position.doppler - b.position.doppler);
    const double apart = a.position.migration - b.position.migration;
    const Complex shear = std::abs(apart) < 0.5 ? two_pi_j * apart : 0;
    Projection sums;
    for (size_t i = 0; i < sums.size(); ++i) {
        const size_t f = i % 2, t = i / 2; // the powers of frequency and of time that it carries
        const Complex shared = a.coupling[t] * std::conj(b.coupling[0]);
        const Complex shared_shear =
            two_pi_j * (a.position.migration * a.coupling[t + 1] * std::conj(b.coupling[0]) -
                        b.position.migration * a.coupling[t] * std::conj(b.coupling[1]));
        sums[i] = total_ * (across[f] * (along[t] - shared) +
                            across[f + 1] * (shear * along[t + 1] - shared_shear));
    }
    return sums;
}

Gram GridObservation::gram(const Point& a, const Point& b)
{
    const auto across = in_delay_(a.position.delay - b.position.delay);
    const auto along = in_doppler_(a.position.doppler - b.position.doppler);
    Gram terms{overlap(a, b)};
    for (size_t q = 1; q < 4; ++q)
        for (size_t p = 0; p < 4; ++p)
            terms[q][p] = total_ * across[p % 2 + q % 2] *
                          (along[p / 2 + q / 2] - a.coupling[p / 2] * std::conj(b.coupling[q / 2]));
    return terms;
}

double GridObservation::spread(double delay, double doppler) const
{
    return double(in_delay_.envelope(delay)) * in_doppler_.envelope(doppler);
}

double GridObservation::sidelobe(double delay, double doppler) const
{
    return double(shown_in_delay_.envelope(delay)) * shown_in_doppler_.envelope(doppler);
}

bool GridObservation::fit_body(const Span& delay, const Span& doppler)
{
    if (bodies_.size() >= most_box_reflections)
        return false;
    const std::vector<Reflection> body = fit_box(delay, doppler);
    bodies_.insert(bodies_.end(), body.begin(), body.end());
    work += box_work * double(body.size() * grid_.rows);
    return true;
}

std::vector<Candidate> GridObservation::beyond_map(double harmless)
{
    const long count = long(axes_.frequencies.cells()), rows = long(grid_.rows);
    const long first = long(delays.position(delays.count)) + 1;
    const long end = count + long(delays.start) - 1;
    if (first >= end)
        return {};

    // Their ranges show in the power of a few rows, and their Doppler shifts in those ranges alone.
    std::vector<size_t> present;
    for (long m = 0; m < rows; ++m)
        if (weights_.rows[m] > 0)
            present.push_back(m);
    std::vector<float> window(weights_.subcarriers, weights_.subcarriers + grid_.active);
    for (float& weight : window)
        weight *= float(1 / std::sqrt(total_));
    const AxisTransform across(axes_.frequencies, count, 0, count);
    Aligned<Sample> row(grid_.active);
    std::vector<float> powers(count);
    const size_t taken = std::min(sampled_rows, present.size());
    for (size_t i = 0; i < taken; ++i) {
        residual_row(grid_, present[i * present.size() / taken], removed(), 1, window.data(),
                     row.data());
        const Aligned<Sample> profile = across(row.data());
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

    const long length = 4 * long(axes_.times.cells());
    std::vector<Candidate> found;
    for (const Candidate& range : ranges) {
        Aligned<Sample> history(rows);
        profiles_.history(range.delay, 0, history.data());
        const auto lines = AxisTransform(axes_.times, length, -length / 2, length)(history.data());
        const auto is_lower = [](Complex a, Complex b) { return std::norm(a) < std::norm(b); };
        const auto line = std::max_element(lines.begin(), lines.end(), is_lower);
        const double doppler = fits_doppler ? double(line - lines.begin() - length / 2) / 4 : 0;
        const double peak = std::norm(Complex(*line)) / total_;
        if (peak > harmless)
            found.push_back({peak, range.delay, doppler, harmless});
    }
    return found;
}

} // namespace gr::isac
