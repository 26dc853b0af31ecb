#include <gnuradio/isac/link/stream.h>
#include <gnuradio/isac/parallel.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace gr::isac
{
namespace
{

/// Sums over two runs of samples, a and b: of conj(a) b, of each alone, and of both energies.
struct Correlation {
    std::complex<double> product, a, b;
    double energy;
};

Correlation compare(const Sample* a, const Sample* b, size_t n)
{
    const float* p = reinterpret_cast<const float*>(a);
    const float* q = reinterpret_cast<const float*>(b);
    float real = 0, imag = 0, a_real = 0, a_imag = 0, b_real = 0, b_imag = 0, energy = 0;
#pragma omp simd reduction(+ : real, imag, a_real, a_imag, b_real, b_imag, energy)
    for (size_t i = 0; i < n; ++i) {
        const float ai = p[2 * i], aq = p[2 * i + 1], bi = q[2 * i], bq = q[2 * i + 1];
        real += ai * bi + aq * bq;
        imag += ai * bq - aq * bi;
        a_real += ai;
        a_imag += aq;
        b_real += bi;
        b_imag += bq;
        energy += ai * ai + aq * aq + bi * bi + bq * bq;
    }
    return {{real, imag}, {a_real, a_imag}, {b_real, b_imag}, energy};
}

void add_moments(const Sample* x, size_t count, Moments& sums)
{
    const float* parts = reinterpret_cast<const float*>(x);
    float real = 0, imag = 0, energy = 0;
#pragma omp simd reduction(+ : real, imag, energy)
    for (size_t i = 0; i < count; ++i) {
        real += parts[2 * i];
        imag += parts[2 * i + 1];
        energy += parts[2 * i] * parts[2 * i] + parts[2 * i + 1] * parts[2 * i + 1];
    }
    sums.mean += std::complex<double>(real, imag);
    sums.power += energy;
}

void derotate(const Sample* x, Sample constant, const Sample* factors, size_t n, Sample* out)
{
    for (size_t i = 0; i < n; ++i)
        out[i] = (x[i] - constant) * factors[i];
}

void weigh(const Sample* x, const Sample* weights, Sample phase, size_t n, Sample* out)
{
    for (size_t i = 0; i < n; ++i)
        out[i] = x[i] * weights[i] * phase;
}

void quantise(const float* values, size_t n, uint8_t* __restrict bytes)
{
    for (size_t i = 0; i < n; ++i)
        bytes[i] = uint8_t(int(std::min(255.0f, std::max(0.0f, values[i] + 128))));
}

uint32_t largest(const uint32_t* values, size_t n)
{
    uint32_t most = 0;
    for (size_t i = 0; i < n; ++i)
        most = std::max(most, values[i]);
    return most;
}

} // namespace

Aligned<Sample> tamed(const Sample* x, size_t count)
{
    Aligned<Sample> result(count);
    std::transform(x, x + count, result.begin(),
                   [](Sample value) { return squared(value) < 1e30f ? value : 0; });
    return result;
}

Aligned<Sample> phase_ramp(double angle, size_t count)
{
    Aligned<Sample> result(count);
    const std::complex<double> step = std::polar(1.0, angle);
    std::complex<double> phasor = 1;
    for (Sample& value : result) {
        value = Sample(phasor);
        phasor *= step;
    }
    return result;
}

RepeatFinder::RepeatFinder(size_t period, size_t length, double threshold)
    : period_(period), hop_(std::max<size_t>(period / 8, 1)), window_((length + hop_ - 1) / hop_),
      earlier_((length + period) / hop_), threshold_(threshold)
{
    if (period == 0 || length < period)
        throw std::invalid_argument("a repeat must be at least one period long");
}

size_t RepeatFinder::find(const Sample* x, size_t count, std::vector<size_t>& starts) const
{
    const size_t hops = count > period_ ? (count - period_) / hop_ : 0;
    if (hops < earlier_ + 3 * window_)
        return 0;
    std::vector<Correlation> sums(hops);
    share(hops, 4 * grain_for(hop_), [&](size_t begin, size_t end) {
        for (size_t h = begin; h < end; ++h) {
            const Sample *a = x + h * hop_, *b = a + period_;
            sums[h] = compare(a, b, hop_);
            if (!std::isfinite(sums[h].energy))
                sums[h] = compare(tamed(a, hop_).data(), tamed(b, hop_).data(), hop_);
        }
    });

    // Each window is summed afresh: a running sum would not recover from a burst 80 dB stronger.
    const size_t windows = hops - window_ + 1;
    const double length = window_ * hop_;
    std::vector<double> measure(windows);
    for (size_t h = 0; h < windows; ++h) {
        Correlation sum = sums[h];
        for (size_t i = h + 1; i < h + window_; ++i) {
            sum.product += sums[i].product;
            sum.a += sums[i].a;
            sum.b += sums[i].b;
            sum.energy += sums[i].energy;
        }
        // Taking the means out leaves only rounding errors of a constant.
        const auto covariance = sums[h].product = sum.product - std::conj(sum.a) * sum.b / length;
        const double variance = (sum.energy - (std::norm(sum.a) + std::norm(sum.b)) / length) / 2;
        const double least = threshold_ * threshold_ * variance * variance;
        if (h >= earlier_ && variance > 1e-6 * sum.energy && std::norm(covariance) > least &&
            std::norm(covariance - sums[h - earlier_].product) > least / 4)
            measure[h] = std::norm(covariance) / (variance * variance);
    }

    const size_t first = earlier_ + window_, end = windows - window_;
    for (size_t h = first; h < end; ++h) {
        const double* here = measure.data() + h;
        if (*here > 0 && std::max_element(here - window_, here + window_ + 1) == here)
            starts.push_back((h - first) * hop_);
    }
    return (end - first) * hop_;
}

Moments moments(const Sample* x, size_t count)
{
    constexpr size_t piece = 4096; // short enough to sum in single precision
    Moments sums{};
    for (size_t i = 0; i < count; i += piece)
        add_moments(x + i, std::min(piece, count - i), sums);
    return {sums.mean / double(count), sums.power / double(count)};
}

OffsetDemodulator::OffsetDemodulator(size_t fft_len, size_t active, size_t cp_len)
    : fft_len_(fft_len), active_(active), symbol_len_(fft_len + cp_len),
      forward_(fft_len, Fft::forward)
{
    if (active == 0 || active > fft_len)
        throw std::invalid_argument("the active subcarriers must fit in the FFT");
}

void OffsetDemodulator::demodulate(const Sample* x, size_t count, Sample constant, double offset,
                                   const Sample* weights, Sample* rows) const
{
    const Aligned<Sample> unwind = phase_ramp(-two_pi * offset, fft_len_);
    const size_t below = active_ / 2;
    share(count, grain_for(fft_len_), [&](size_t begin, size_t end) {
        Aligned<Sample> bins(fft_len_);
        for (size_t i = begin; i < end; ++i) {
            const Sample* symbol = x + i * symbol_len_;
            Sample* const row = rows + i * active_;
            derotate(symbol, constant, unwind.data(), fft_len_, bins.data());
            forward_(bins.data(), bins.data(), symbol + symbol_len_);
            const Sample phase(std::polar(1.0, -two_pi * offset * double(i * symbol_len_)));
            weigh(bins.data() + fft_len_ - below, weights, phase, below, row);
            weigh(bins.data(), weights + below, phase, active_ - below, row + below);
        }
    });
}

void soft_bits(const Sample* rows, size_t count, size_t width, const Sample* weights,
               const Sample* steps, const Sample* phases, uint8_t* bytes)
{
    Aligned<Sample> current(weights, weights + width), next(width), values(width);
    for (size_t n = 0; n < count; ++n, rows += width, bytes += 2 * width) {
        weigh(rows, current.data(), phases[n], width, values.data());
        quantise(reinterpret_cast<const float*>(values.data()), 2 * width, bytes);
        derotate(current.data(), 0, steps, width, next.data());
        current.swap(next);
    }
}

bool gather(const uint8_t* bytes, size_t size, const uint32_t* places, size_t count, uint8_t* out)
{
    if (count > 0 && largest(places, count) >= size)
        return false;
#pragma GCC unroll 8
    for (size_t i = 0; i < count; ++i)
        out[i] = bytes[places[i]];
    return true;
}

} // namespace gr::isac
