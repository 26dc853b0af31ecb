#include <gnuradio/isac/link/interference.h>
#include <gnuradio/isac/link/stream.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>

namespace gr::isac
{
namespace
{

constexpr size_t group = 8; // bins that are summed, to steady a single spectrum

/// A narrow signal needs a longer one, to have enough bins of its own.
size_t probe_len(size_t fft_len, size_t active)
{
    return (fft_len < 512 ? 256 : 512) * (2 * active < fft_len ? 4 : 1);
}

} // namespace

InterferenceProbe::InterferenceProbe(size_t fft_len, size_t active, double excess)
    : window_(probe_len(fft_len, active)), excess_(excess), forward_(window_.size(), Fft::forward)
{
    if (active == 0 || active > fft_len)
        throw std::invalid_argument("the active subcarriers must fit in the FFT");
    half_ = std::max<size_t>(span() / group * active / (2 * fft_len), 1);
    for (size_t i = 0; i < span(); ++i)
        window_[i] = 1 - std::cos(two_pi * i / span());
}

double InterferenceProbe::share(const Sample* x) const
{
    Aligned<Sample> bins = tamed(x, span());
    const Sample mean(moments(bins.data(), span()).mean);
    for (size_t i = 0; i < span(); ++i)
        bins[i] = (bins[i] - mean) * window_[i];
    forward_(bins.data(), bins.data());
    std::vector<float> powers(span() / group);
    for (size_t i = 0; i < span(); ++i)
        powers[i / group] += squared(bins[i]);

    std::rotate(powers.begin(), powers.end() - half_, powers.end());
    const auto guard = powers.begin() + 2 * half_;
    std::nth_element(powers.begin(), powers.begin() + half_, guard);
    const float limit = excess_ * powers[half_];
    double above = 0;
    for (const float power : powers)
        above += std::max(power - limit, 0.0f);

    // Beside a narrow signal, a wide neighbour need not stand out far. Its mean still tells.
    const double inside = std::accumulate(powers.begin(), guard, 1e-300);
    const double outside = std::accumulate(guard, powers.end(), 0.0);
    const double margin = 1 + 8 / std::sqrt(2.0 * half_ * group);
    if (outside > inside && outside / (powers.end() - guard) > margin * inside / (2 * half_))
        above = std::max(above, outside);
    return above / (inside + outside);
}

} // namespace gr::isac
