#include "point_spread.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::isac
{
namespace
{

constexpr size_t oversampling = 8, most_ambiguities = 3;
constexpr float least_ambiguity = 0.2f;

} // namespace

PointSpread::PointSpread(const std::vector<double>& energy, double centre, size_t orders)
    : shares_(energy), centre_(centre), tables_(orders), envelope_(energy.size() / 2 + 2)
{
    const double sum = std::accumulate(energy.begin(), energy.end(), 0.0);
    for (double& share : shares_)
        share = sum > 0 ? share / sum : 0;

    // With a centre between two values, the spread repeats only after twice their count.
    const long count = long(energy.size()), periods = centre == std::floor(centre) ? 1 : 2;
    const long length = long(fast_length(oversampling * count * periods));
    bins_per_cell_ = double(length) / double(count * periods);
    const auto inverse = planned(length, Fft::inverse);
    for (size_t p = 0; p < tables_.size(); ++p) {
        tables_[p].resize(length);
        for (long i = 0; i < count; ++i) {
            const double x = (i - centre) / count, power = p == 0 ? 1 : p == 1 ? x : x * x;
            const long bin = long((i - centre) * periods);
            tables_[p][bin < 0 ? bin + length : bin] = float(shares_[i] * power);
        }
        (*inverse)(tables_[p].data(), tables_[p].data());
    }

    std::vector<std::pair<float, double>> lobes;
    const auto power = [&](long bin) { return squared(tables_[0][bin]); };
    for (long bin = 0; bin <= length / periods / 2; ++bin) {
        float& most = envelope_[size_t(bin / bins_per_cell_ + 0.5)];
        most = std::max(most, power(bin));
        if (bin && power(bin) > std::max({least_ambiguity, power(bin - 1), power(bin + 1)}))
            lobes.emplace_back(power(bin), bin / bins_per_cell_);
    }
    std::sort(lobes.rbegin(), lobes.rend());
    for (size_t i = 0; i < std::min(lobes.size(), most_ambiguities); ++i)
        ambiguities_.insert(ambiguities_.end(), {lobes[i].second, -lobes[i].second});
}

PointSpread::Moments PointSpread::operator()(double distance) const
{
    const long length = long(tables_[0].size());
    double at = distance * bins_per_cell_ - 1;
    at += at < 0 ? double(length) : 0;
    if (at < 0 || at >= double(length))
        at -= std::floor(at / double(length)) * double(length);
    const long first = long(at);
    const float u = float(at - double(first)), low = u * (u - 1), high = (u + 1) * (u - 2);
    // Cubic interpolation, about the second of four bins so that rounding stays small.
    const float before = -low * (u - 2) / 6, after = -high * u / 2, last = low * (u + 1) / 6;
    const auto bin = [&](long i) { return first + i < length ? first + i : first + i - length; };
    Moments moments{};
    for (size_t p = 0; p < tables_.size(); ++p) {
        const Sample *table = tables_[p].data(), here = table[bin(1)];
        moments[p] =
            std::complex<double>(here) +
            std::complex<double>((table[bin(0)] - here) * before + (table[bin(2)] - here) * after +
                                 (table[bin(3)] - here) * last);
    }
    return moments;
}

PointSpread::Moments PointSpread::exact(double distance) const
{
    const double interval = 1 / double(shares_.size());
    const auto step = std::polar(1.0, 2 * M_PI * distance * interval);
    auto phasor = std::polar(1.0, -2 * M_PI * distance * centre_ * interval);
    Moments moments{};
    for (size_t i = 0; i < shares_.size(); ++i, phasor *= step) {
        const double x = (double(i) - centre_) * interval;
        const auto term = shares_[i] * phasor;
        moments[0] += term, moments[1] += term * x, moments[2] += term * (x * x);
    }
    return moments;
}

float PointSpread::envelope(double distance) const
{
    return envelope_[size_t(std::abs(fold(distance)) + 0.5)];
}

float PointSpread::median_envelope(size_t reach) const
{
    if (median_.first != reach) {
        std::vector<float> near(envelope_.begin(),
                                envelope_.begin() + std::min(reach + 1, envelope_.size()));
        std::nth_element(near.begin(), near.begin() + near.size() / 2, near.end());
        median_ = {reach, near[near.size() / 2]};
    }
    return median_.second;
}

double PointSpread::fold(double distance) const
{
    const double period = double(shares_.size());
    return 2 * std::abs(distance) <= period ? distance : std::remainder(distance, period);
}

} // namespace gr::isac
