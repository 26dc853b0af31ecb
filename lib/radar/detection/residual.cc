#include "residual.h"

#include "vector_ops.h"

namespace gr::isac
{
namespace
{

// What rounding leaves of an echo that was fitted, and of one that was removed as static.
constexpr double fit_residue = 1e-12, static_residue = 1e-13;

Axis delay_axis(const RangeDoppler::Layout& layout)
{
    const double step = double(layout.active) / double(layout.fft_len * layout.oversampling);
    return {-double(layout.lead) * step, step, long(layout.ranges)};
}

Axis doppler_axis(const RangeDoppler& kernel)
{
    const double step = 1 / double(kernel.layout().oversampling);
    return {-double(kernel.velocities() / 2) * step, step, long(kernel.velocities())};
}

std::vector<double> row_powers(const EchoGrid& grid)
{
    std::vector<double> powers(grid.rows);
    for (size_t m = 0; m < grid.rows; ++m) {
        const float* power = grid.row(m) + 2 * grid.active;
        powers[m] = sum_of(grid.active, [power](size_t k) { return power[k]; });
    }
    return powers;
}

/// `regularisation` is in the unit of the powers.
PointSpread windowed(std::vector<double> powers, const float* window, double regularisation)
{
    for (size_t i = 0; i < powers.size(); ++i)
        powers[i] *= regularisation ? window[i] / (regularisation + powers[i]) : window[i];
    return {powers, 0, 1};
}

} // namespace

Residual::Residual(const RangeDoppler& map_kernel, const float* given,
                   const RangeDoppler::Weights& map_weights, const float* given_power)
    : kernel(map_kernel), weights(map_weights),
      grid{given, kernel.layout().rows, kernel.layout().active},
      delays(delay_axis(kernel.layout())), dopplers(doppler_axis(kernel)), response(grid.active),
      spectrum(fit_response()), history(row_powers(grid)),
      in_delay(windowed(spectrum, weights.subcarriers, weights.regularisation * double(grid.rows))),
      in_doppler(windowed(history, weights.rows, 0)),
      fits_doppler(
          std::count_if(weights.rows, weights.rows + grid.rows, [](float w) { return w > 0; }) > 1),
      power(given_power), profiles(grid.rows, grid.active), zeros_(grid.active),
      map_(new float[delays.count * dopplers.count])
{
    if (!power)
        kernel.map(given, weights, map_.get()), power = map_.get();
    profiles.compress(grid, removed());
    least_noise = fit_residue * *std::max_element(power, power + delays.count * dopplers.count);
    for (size_t k = 0; k < grid.active; ++k)
        least_noise += static_residue * std::norm(Complex(response[k])) * spectrum[k];
}

/// Sets `response`, and returns the spectrum.
std::vector<double> Residual::fit_response()
{
    const std::vector<float> ones(grid.rows, 1);
    std::vector<float> powers(grid.active);
    sum_rows(grid, ones.data(), 0, response.data(), powers.data());
    for (size_t k = 0; k < grid.active; ++k)
        response[k] = powers[k] > 0 ? response[k] / powers[k] : 0;
    return {powers.begin(), powers.end()};
}

void Residual::subtract(const std::vector<Reflection>& reflections)
{
    if (reflections.empty())
        return;
    if (!cells_)
        cells_.reset(new float[grid.rows * EchoGrid::planes * grid.active]);
    isac::subtract(grid, reflections, cells_.get());
    grid.cells = cells_.get();
}

void Residual::refresh()
{
    if (weights.remove_static)
        fit_response();
    profiles.compress(grid, removed());
    kernel.map(grid.cells, weights, map_.get()), power = map_.get();
}

float Residual::cell(long row, long column) const
{
    if (row < 0 || row >= dopplers.count)
        row = (row % dopplers.count + dopplers.count) % dopplers.count;
    return power[row * delays.count + column];
}

double Residual::sidelobe(double delay, double doppler) const
{
    return double(in_delay.envelope(delay)) * in_doppler.envelope(doppler);
}

} // namespace gr::isac
