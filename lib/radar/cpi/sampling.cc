#include "radar/kaiser_bessel.h"

#include <gnuradio/isac/radar/cpi/sampling.h>

#include <stdexcept>

namespace gr::isac
{
namespace
{

constexpr size_t oversampling = 2, width = KaiserBessel::width;
constexpr KaiserBessel kernel(oversampling);

size_t wrapped(long index, size_t length)
{
    return size_t((index % long(length) + long(length)) % long(length));
}

} // namespace

Sampling::Sampling(size_t count, double centre) : positions_(count), cells_(count), is_even_(true)
{
    if (!count)
        throw std::invalid_argument("an axis needs a position");
    for (size_t i = 0; i < count; ++i)
        positions_[i] = (double(i) - centre) / double(count);
}

Sampling::Sampling(std::vector<double> positions, size_t cells)
    : positions_(std::move(positions)), cells_(cells), is_even_(false)
{
    const auto is_inside = [](double x) { return std::abs(x) <= 0.5; };
    if (!cells || !size() || !std::all_of(positions_.begin(), positions_.end(), is_inside))
        throw std::invalid_argument("an axis needs cells, and positions from -1/2 to 1/2");
}

AxisTransform::AxisTransform(const Sampling& sampling, size_t length, long first, size_t count)
    : size_(sampling.size()), count_(count),
      fft_len_(sampling.is_even() ? length : fast_length(oversampling * count + width))
{
    if (!length || (sampling.is_even() && length < size_))
        throw std::invalid_argument("the transform is shorter than its axis");
    const size_t start = wrapped(sampling.is_even() ? first : -long(count / 2), fft_len_);
    inverse_ = planned_band(fft_len_, start, count);
    if (sampling.is_even())
        return;
    // The values are shifted in frequency, so that the middle one of the bins comes out at 0.
    const double middle = double(first + long(count / 2));
    for (double position : sampling.positions()) {
        const double cycles = position * double(sampling.cells()) / double(length);
        const double at = cycles * double(fft_len_), lowest = std::floor(at) - (width / 2 - 1);
        const auto shift = std::polar(1.0, 2 * M_PI * cycles * middle);
        places_.push_back(wrapped(long(lowest), fft_len_));
        for (size_t tap = 0; tap < width; ++tap)
            taps_.emplace_back(shift * kernel(lowest + double(tap) - at));
    }
    for (size_t bin = 0; bin < count; ++bin) {
        const double cycles = (double(bin) - double(count / 2)) / double(fft_len_);
        deconvolution_.push_back(float(1 / kernel.spectrum(cycles)));
    }
}

void AxisTransform::finish(Workspace& room, Sample* bins, const Sample* upcoming) const
{
    if (!taps_.empty()) {
        room.in.assign(fft_len_ + width, 0);
        for (size_t i = 0; i < size_; ++i)
            for (size_t tap = 0; tap < width; ++tap)
                room.in[places_[i] + tap] += room.values[i] * taps_[i * width + tap];
        for (size_t tap = 0; tap < width; ++tap)
            room.in[tap] += room.in[fft_len_ + tap];
    }
    (*inverse_)(room.in.data(), bins, upcoming);
    for (size_t bin = 0; bin < deconvolution_.size(); ++bin)
        bins[bin] *= deconvolution_[bin];
}

Aligned<Sample> AxisTransform::operator()(const Sample* values) const
{
    Workspace room(*this);
    Aligned<Sample> bins(count_);
    (*this)([values](size_t i, size_t n, Sample* to) { std::copy_n(values + i, n, to); }, room,
            bins.data());
    return bins;
}

} // namespace gr::isac
