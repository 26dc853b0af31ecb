#include <gnuradio/isac/link/interference.h>
#include <gnuradio/isac/link/stream.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace gr::isac
{
namespace
{

constexpr size_t group = 8; // bins that are summed, to steady a single spectrum

} // namespace

InterferenceProbe::InterferenceProbe(size_t fft_len, size_t active, double excess)
    : window_(fft_len < 512 ? 256 : 512), excess_(excess), forward_(window_.size(), Fft::forward)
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
    std::nth_element(powers.begin(), powers.begin() + half_, powers.begin() + 2 * half_);
    const float limit = excess_ * powers[half_];
    double above = 0, total = 1e-300;
    for (const float power : powers) {
        above += std::max(power - limit, 0.0f);
        total += power;
    }
    return above / total;
}

} // namespace gr::isac
