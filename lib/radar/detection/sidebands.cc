#include "candidates.h"

#include <algorithm>

namespace gr::isac
{
namespace
{

/// The largest sideband over its echo, and how unequal a pair may be.
constexpr double largest_sideband = 3e-5, largest_ratio = 6;
/// With phase noise, nothing fainter than this share of a static echo is seen at its range.
constexpr double dynamic_range = 3e-8;
/// In range cells: the leakage's main lobe.
constexpr double leakage_reach = 2;
/// The echo that the phase was measured on keeps the errors of that: up to this share of its power,
/// within this many range cells.
constexpr double reference_error = 1e-6, reference_reach = 0.4;
/// As the clean-up chooses it.
constexpr float leakage_preference = 100;

} // namespace

Sidebands::Sidebands(const Residual& residual, const SearchSettings& settings)
    : residual_(residual), fastest_drift_(settings.fastest_drift), levels_(residual.delays.count)
{
    if (settings.modulated == Modulated::none)
        return;
    const auto& layout = residual.kernel.layout();
    const long length = long(layout.fft_len * layout.oversampling);
    double gain = 0;
    for (size_t k = 0; k < layout.active; ++k)
        gain += residual.spectrum[k] * std::pow(residual.weights.subcarriers[k], 2);
    Aligned<Sample> bins(length);
    for (size_t k = 0; k < layout.active; ++k)
        bins[k] = residual.response[k] *
                  float(residual.spectrum[k] * residual.weights.subcarriers[k] / std::sqrt(gain));
    (*planned(length, Fft::inverse))(bins.data(), bins.data());
    const auto power = [&](long column) {
        return squared(bins[(column - long(layout.lead) + 2 * length) % length]);
    };

    for (long column = 0; column < residual.delays.count; ++column)
        if (settings.modulated == Modulated::all ||
            residual.delays.position(column) < leakage_reach)
            levels_[column] =
                largest_sideband * std::max({power(column - 1), power(column), power(column + 1)});
    if (settings.modulated == Modulated::all) {
        const auto merit = [&](long column) {
            return power(column) *
                   (std::abs(residual.delays.position(column)) <= 1 ? leakage_preference : 1);
        };
        long peak = 0;
        for (long column = 0; column < length; ++column)
            peak = merit(column) > merit(peak) ? column : peak;
        const double offset = peak_offset(power(peak - 1), power(peak), power(peak + 1));
        reference_delay_ = residual.delays.position(peak + offset);
        reference_error_ = reference_error * power(peak);
    }
}

bool Sidebands::explain(const Peak& peak, const Candidate& candidate) const
{
    const Axis& dopplers = residual_.dopplers;
    const double mirrored = residual_.cell(dopplers.count / 2 * 2 - peak.row, peak.column);
    const bool is_drift = std::abs(dopplers.position(peak.row)) <= fastest_drift_;
    if (candidate.power < levels_[peak.column] &&
        (is_drift || candidate.power < largest_ratio * mirrored))
        return true;
    if (reference_error_ &&
        candidate.power < levels_[peak.column] * dynamic_range / largest_sideband)
        return true;
    return candidate.power < reference_error_ &&
           std::abs(candidate.delay - reference_delay_) < reference_reach;
}

double Sidebands::unwindowed(const Peak& peak) const
{
    return levels_[peak.column] / (3 + 3 * std::pow(residual_.dopplers.position(peak.row), 2));
}

} // namespace gr::isac
