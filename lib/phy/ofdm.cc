#include "lanes.h"
#include "vector_ops.h"

#include <gnuradio/isac/parallel.h>
#include <gnuradio/isac/phy/ofdm.h>

#include <stdexcept>

namespace gr::isac
{
namespace
{

/// Four QPSK points for each byte, times `weights`, of which each stands twice.
void look_up(const uint8_t* bytes, size_t n, const Sample* quartets, const float* weights,
             Sample* out)
{
    using Quartet = VectorOf<float, 8>::Type;
    for (size_t i = 0; i < n; ++i) {
        Quartet points, factors;
        std::memcpy(&points, quartets + 4 * bytes[i], sizeof points);
        std::memcpy(&factors, weights + 8 * i, sizeof factors);
        points *= factors;
        std::memcpy(static_cast<void*>(out + 4 * i), &points, sizeof points);
    }
}

/// Writes or adds `n` cells to a row whose planes lie `plane` floats apart.
template <bool add>
void match(const Sample* sent, const Sample* received, size_t n, float scale, size_t plane,
           float* row)
{
    float *const re = row, *const im = row + plane, *const power = row + 2 * plane;
    size_t i = 0;
    for (; i + Samples::size <= n; i += Samples::size) {
        const Samples x = Samples::load(sent + i);
        const Samples z = Samples::load(received + i) * x.conj();
        const auto write = [&](const Floats& values, float* to) {
            Samples::store(add ? Samples::load(to) + values * scale : values * scale, to);
            if (!add)
                __builtin_prefetch(to + 3 * plane, 1, 2); // the next row
        };
        write(z.re, re + i), write(z.im, im + i), write(x.squared(), power + i);
    }
    for (; i < n; ++i) {
        const Sample z = received[i] * std::conj(sent[i]) * scale;
        re[i] = (add ? re[i] : 0) + z.real(), im[i] = (add ? im[i] : 0) + z.imag();
        power[i] = (add ? power[i] : 0) + squared(sent[i]) * scale;
    }
}

} // namespace

Ofdm::Ofdm(size_t fft_len, size_t active, size_t cp_len)
    : fft_len_(fft_len), active_(active), cp_len_(cp_len), forward_(fft_len, Fft::forward),
      inverse_(fft_len, Fft::inverse)
{
    if (active == 0 || active > fft_len || cp_len > fft_len)
        throw std::invalid_argument("the active subcarriers and the prefix must fit in the FFT");
}

/// place(i, spare, bins) writes row i to its bins. It has `spare` room for a row.
template <class Place>
float Ofdm::synthesise(Place place, size_t count, Sample* symbols) const
{
    std::vector<float> peaks(count + 1);
    share(count, 2 * grain_for(fft_len_), [&](size_t begin, size_t end) {
        Aligned<Sample> bins(fft_len_), spare(active_);
        for (size_t i = begin; i < end; ++i) {
            Sample* const symbol = symbols + i * symbol_len();
            place(i, spare.data(), bins.data());
            inverse_(bins.data(), symbol + cp_len_, symbol + symbol_len() + cp_len_);
            peaks[begin] = std::max(peaks[begin], peak_component(symbol + cp_len_, fft_len_));
            std::copy_n(symbol + fft_len_, cp_len_, symbol);
        }
    });
    return *std::max_element(peaks.begin(), peaks.end());
}

void Ofdm::weigh(const Sample* row, const float* weights, Sample* bins) const
{
    const size_t below = active_ / 2;
    multiply(row, weights, below, bins + fft_len_ - below);
    multiply(row + below, weights + below, active_ - below, bins);
}

float Ofdm::modulate(const Sample* rows, size_t count, const float* weights, Sample* symbols) const
{
    const auto place = [&](size_t i, Sample*, Sample* bins) {
        weigh(rows + i * active_, weights, bins);
    };
    return synthesise(place, count, symbols);
}

float Ofdm::modulate_bits(const uint8_t* bytes, const Sample* points, unsigned label_bits,
                          size_t count, const float* weights, Sample* symbols) const
{
    if (label_bits == 2 && active_ % 4 == 0) { // QPSK in whole bytes: look up four points at a time
        Aligned<Sample> quartets(4 * 256);
        for (size_t i = 0; i < quartets.size(); ++i)
            quartets[i] = points[i / 4 >> (6 - 2 * (i % 4)) & 3];
        Aligned<float> doubled(2 * active_);
        for (size_t i = 0; i < doubled.size(); ++i)
            doubled[i] = weights[i / 2];
        const size_t length = active_ / 4, below = active_ / 2, low = length / 2;
        const size_t high = length - low;
        const auto place = [&](size_t i, Sample* middle, Sample* bins) {
            const auto write = [&](size_t at, size_t n, Sample* to) {
                look_up(bytes + i * length + at, n, quartets.data(), doubled.data() + 8 * at, to);
            };
            write(0, low, bins + fft_len_ - below), write(high, low, bins + 4 * high - below);
            if (low < high) { // one byte lies across the carrier
                write(low, 1, middle);
                std::copy_n(middle, 2, bins + fft_len_ - 2), std::copy_n(middle + 2, 2, bins);
            }
        };
        return synthesise(place, count, symbols);
    }
    const auto place = [&](size_t i, Sample* values, Sample* bins) {
        const size_t first = i * active_ * label_bits;
        const uint8_t* next = bytes + first / 8;
        unsigned reservoir = *next++, held = 8 - first % 8;
        for (size_t k = 0; k < active_; ++k) {
            if (held < label_bits) {
                reservoir = reservoir << 8 | *next++;
                held += 8;
            }
            held -= label_bits;
            values[k] = points[reservoir >> held & ((1u << label_bits) - 1)];
        }
        weigh(values, weights, bins);
    };
    return synthesise(place, count, symbols);
}

void Ofdm::demodulate(const Sample* symbols, size_t count, size_t advance, const Sample* weights,
                      Sample* rows) const
{
    if (advance > cp_len_)
        throw std::invalid_argument("advance must not exceed the prefix");
    const size_t below = active_ / 2;
    share(count, 2 * grain_for(fft_len_), [&](size_t begin, size_t end) {
        Aligned<Sample> bins(fft_len_);
        for (size_t i = begin; i < end; ++i) {
            const Sample* window = symbols + i * symbol_len() + cp_len_ - advance;
            Sample* const row = rows + i * active_;
            forward_(window, bins.data(), window + symbol_len());
            multiply(bins.data() + fft_len_ - below, weights, below, row);
            multiply(bins.data(), weights + below, active_ - below, row + below);
        }
    });
}

void Ofdm::correlate(const Sample* sent, const Sample* received, size_t advance,
                     const Sample* correction, size_t group, size_t rows, float* grid) const
{
    if (advance > cp_len_)
        throw std::invalid_argument("advance must not exceed the prefix");
    const size_t n = fft_len_, active = active_, below = active / 2, lowest = n - below;
    share(rows * group, group * grain_for(n * group), [&](size_t begin, size_t end) {
        Aligned<Sample> x(n), y(n);
        for (size_t symbol = begin; symbol < end; ++symbol) {
            // Both windows start early by the same amount, so its phase slope cancels in the
            // product.
            const size_t start = symbol * symbol_len() + cp_len_ - advance;
            forward_(sent + start, x.data(), sent + start + symbol_len());
            forward_(received + start, y.data(), received + start + symbol_len());
            if (correction) {
                multiply(y.data() + lowest, correction, below, y.data() + lowest);
                multiply(y.data(), correction + below, active - below, y.data());
            }
            float* row = grid + symbol / group * 3 * active;
            const auto into_row = [&](size_t bin, size_t count, float* cells) {
                if (symbol % group)
                    match<true>(x.data() + bin, y.data() + bin, count, 1.0f / n, active, cells);
                else
                    match<false>(x.data() + bin, y.data() + bin, count, 1.0f / n, active, cells);
            };
            into_row(lowest, below, row);
            into_row(0, active - below, row + below);
        }
    });
}

} // namespace gr::isac
