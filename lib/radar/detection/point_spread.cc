#include "point_spread.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::isac
{
namespace
{

constexpr size_t oversampling = 8;
/// Along an uneven axis the tables reach this many cells past both ends of the map.
constexpr long margin = 4;

} // namespace

PointSpread::PointSpread(const std::vector<double>& energy, const Sampling& axis, size_t orders)
    : axis_(axis), shares_(energy), lead_(axis.is_even() ? 0 : oversampling * margin),
      tables_(orders), envelope_(axis.is_even() ? axis.cells() / 2 + 2 : axis.cells() + margin)
{
    const double sum = std::accumulate(energy.begin(), energy.end(), 0.0);
    for (double& share : shares_)
        share = sum > 0 ? share / sum : 0;
    const auto term = [&](size_t i, size_t p) {
        return float(shares_[i] * (p == 0 ? 1 : p == 1 ? axis[i] : axis[i] * axis[i]));
    };

    const long count = long(energy.size()), cells = long(axis.cells());
    if (axis.is_even()) {
        // With a centre between two values, the spread repeats only after twice their count.
        const long periods = std::lround(2 * axis[0] * double(count)) % 2 ? 2 : 1;
        const long length = long(fast_length(oversampling * count * periods));
        bins_per_cell_ = double(length) / double(count * periods);
        for (size_t p = 0; p < orders; ++p) {
            tables_[p].resize(length);
            for (long i = 0; i < count; ++i) {
                const long bin = std::lround(axis[i] * double(count * periods));
                tables_[p][bin < 0 ? bin + length : bin] = term(i, p);
            }
            (*planned(length, Fft::inverse))(tables_[p].data(), tables_[p].data());
        }
    } else {
        bins_per_cell_ = oversampling;
        const AxisTransform transform(axis, oversampling * cells, -lead_,
                                      oversampling * cells + 2 * lead_);
        Aligned<Sample> terms(count);
        for (size_t p = 0; p < orders; ++p) {
            for (long i = 0; i < count; ++i)
                terms[i] = term(i, p);
            tables_[p] = transform(terms.data());
        }
    }
    const double reach = axis.is_even() ? double(cells) / 2 : double(cells + margin - 1);
    for (long bin = 0; double(bin) <= reach * bins_per_cell_; ++bin) {
        float& most = envelope_[size_t(double(bin) / bins_per_cell_ + 0.5)];
        most = std::max(most, squared(tables_[0][lead_ + bin]));
    }
}

PointSpread::Moments PointSpread::operator()(double distance) const
{
    const long length = long(tables_[0].size());
    double at = distance * bins_per_cell_ - 1;
    if (lead_) {
        at = std::abs(distance) * bins_per_cell_ - 1 + double(lead_);
        if (!(at < double(length - 4)))
            return exact(distance);
    }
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
        if (lead_ && distance < 0)
            moments[p] = std::conj(moments[p]);
    }
    return moments;
}

PointSpread::Moments PointSpread::exact(double distance) const
{
    return moments_of(shares_, axis_, distance);
}

float PointSpread::envelope(double distance) const
{
    const double period = double(axis_.cells());
    if (axis_.is_even() && 2 * std::abs(distance) > period)
        distance = std::remainder(distance, period);
    const double index = std::abs(distance) + 0.5;
    return index < double(envelope_.size()) ? envelope_[size_t(index)] : 1;
}

float PointSpread::median_envelope(size_t reach) const
{
    std::vector<float> near(envelope_.begin(),
                            envelope_.begin() + std::min(reach + 1, envelope_.size()));
    std::nth_element(near.begin(), near.begin() + near.size() / 2, near.end());
    return near[near.size() / 2];
}

PointSpread::Moments moments_of(const std::vector<double>& energy, const Sampling& axis,
                                double distance)
{
    const double angle = 2 * M_PI * distance;
    const auto step = std::polar(1.0, angle / double(axis.size()));
    std::complex<double> phasor;
    PointSpread::Moments moments{};
    for (size_t i = 0; i < axis.size(); ++i) {
        const double x = axis[i];
        phasor = i && axis.is_even() ? phasor * step : std::polar(1.0, angle * x);
        const auto term = energy[i] * phasor;
        moments[0] += term, moments[1] += term * x, moments[2] += term * (x * x);
    }
    return moments;
}

} // namespace gr::isac
