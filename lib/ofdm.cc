#include "vector_ops.h"

#include <gnuradio/isac/ofdm.h>
#include <gnuradio/isac/parallel.h>

#include <stdexcept>

namespace gr::isac
{
namespace
{

void look_up(const uint8_t* bytes, size_t n, const Sample* quartets, Sample* out)
{
    for (size_t i = 0; i < n; ++i)
        std::memcpy(out + 4 * i, quartets + 4 * bytes[i], 4 * sizeof(Sample));
}

float peak_of(const Sample* x, size_t n)
{
    return peak_component(x, n);
}

} // namespace

Ofdm::Ofdm(size_t fft_len, size_t active, size_t cp_len)
    : fft_len_(fft_len), active_(active), cp_len_(cp_len), forward_(fft_len, Fft::forward),
      inverse_(fft_len, Fft::inverse)
{
    if (active == 0 || active > fft_len || cp_len > fft_len)
        throw std::invalid_argument("the active subcarriers and the prefix must fit in the FFT");
}

/// row(i, spare) gives row i, which it may write to `spare`.
template <class RowSource>
float Ofdm::synthesise(RowSource row, size_t count, const float* weights, Sample* symbols) const
{
    const size_t below = active_ / 2;
    std::vector<float> peaks(count + 1);
    share(count, 2 * grain_for(fft_len_), [&](size_t begin, size_t end) {
        Aligned<Sample> bins(fft_len_), spare(active_);
        for (size_t i = begin; i < end; ++i) {
            const Sample* values = row(i, spare.data());
            Sample* const symbol = symbols + i * symbol_len();
            multiply(values, weights, below, bins.data() + fft_len_ - below);
            multiply(values + below, weights + below, active_ - below, bins.data());
            inverse_(bins.data(), symbol + cp_len_, symbol + symbol_len() + cp_len_);
            peaks[begin] = std::max(peaks[begin], peak_of(symbol + cp_len_, fft_len_));
            std::copy_n(symbol + fft_len_, cp_len_, symbol);
        }
    });
    return *std::max_element(peaks.begin(), peaks.end());
}

float Ofdm::modulate(const Sample* rows, size_t count, const float* weights, Sample* symbols) const
{
    const auto row = [&](size_t i, Sample*) { return rows + i * active_; };
    return synthesise(row, count, weights, symbols);
}

float Ofdm::modulate_bits(const uint8_t* bytes, const Sample* points, unsigned label_bits,
                          size_t count, const float* weights, Sample* symbols) const
{
    if (label_bits == 2 && active_ % 4 == 0) { // QPSK in whole bytes: look up four points at a time
        Aligned<Sample> quartets(4 * 256);
        for (size_t i = 0; i < quartets.size(); ++i)
            quartets[i] = points[i / 4 >> (6 - 2 * (i % 4)) & 3];
        const auto row = [&](size_t i, Sample* values) {
            look_up(bytes + i * active_ / 4, active_ / 4, quartets.data(), values);
            return values;
        };
        return synthesise(row, count, weights, symbols);
    }
    const auto row = [&](size_t i, Sample* values) {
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
        return values;
    };
    return synthesise(row, count, weights, symbols);
}

void Ofdm::demodulate(const Sample* symbols, size_t count, size_t advance, const Sample* weights,
                      Sample* rows) const
{
    if (advance > cp_len_)
        throw std::invalid_argument("advance must not exceed the prefix");
    const size_t below = active_ / 2;
    Aligned<Sample> bins(fft_len_);
    for (size_t i = 0; i < count; ++i, rows += active_) {
        const Sample* window = symbols + i * symbol_len() + cp_len_ - advance;
        forward_(window, bins.data(), window + symbol_len());
        multiply(bins.data() + fft_len_ - below, weights, below, rows);
        multiply(bins.data(), weights + below, active_ - below, rows + below);
    }
}

} // namespace gr::isac
