#include "range_profiles.h"
#include <gnuradio/isac/simd.h>

#include <algorithm>
#include <cmath>

namespace gr::isac
{
namespace
{

constexpr size_t width = 8, lanes = 2 * width, fractions = 256;
constexpr double least_oversampling = 1.25;
constexpr double beta = M_PI * width * (1 - 0.5 / least_oversampling);

/// The Kaiser-Bessel kernel, and its Fourier transform at that many cycles a bin.
double kernel(double bins)
{
    const double q = beta * beta / 4 * (1 - 4 * bins * bins / (width * width));
    double sum = 1, term = 1;
    for (int k = 1; k < 32; ++k)
        sum += term *= q / (k * k);
    return sum / std::exp(beta);
}

double kernel_spectrum(double cycles)
{
    const double root = std::sqrt(beta * beta - std::pow(M_PI * width * cycles, 2));
    return width * std::exp(root - beta) / (2 * root);
}

/// The I and Q of as many bins as the kernel is wide take this many vectors.
using Bins = float __attribute__((vector_size(vector_bytes), aligned(4)));
constexpr size_t bins_len = vector_bytes / 4, pieces = lanes / bins_len;

/// The kernel and its derivative at one fraction of a bin. Each tap stands twice, for I and Q.
struct alignas(64) Taps {
    Bins value[pieces], slope[pieces];
};

const std::vector<Taps>& taps()
{
    static const std::vector<Taps> table = [] {
        std::vector<Taps> all(fractions + 2);
        for (size_t i = 0; i < all.size(); ++i)
            for (size_t lane = 0; lane < lanes; ++lane) {
                const double at = double(i) / fractions + width / 2 - 1 - double(lane / 2);
                all[i].value[lane / bins_len][lane % bins_len] = float(kernel(at));
                all[i].slope[lane / bins_len][lane % bins_len] =
                    float((kernel(at + 1e-4) - kernel(at - 1e-4)) / 2e-4);
            }
        return all;
    }();
    return table;
}

/// Follows a delay through the rows.
struct Track {
    const float* bins;
    size_t pitch;
    long length;
    double first, step;
    const Taps* table = taps().data();

    Track(const float* all, size_t rows, size_t row_pitch, size_t bins_in_row, size_t active,
          double delay, double migration)
        : bins(all), pitch(row_pitch), length(long(bins_in_row))
    {
        const double scale = double(length) / double(active);
        step = std::remainder(migration, double(active)) * scale / double(rows);
        first = (delay + migration * time_of(0, rows)) * scale - (width / 2 - 1);
        first -=
            std::floor(first / double(length) - 1) * double(length); // so that it stays positive
    }

    /// Row m's bins around the delay, times the kernel and times its derivative.
    ISAC_INLINE void weigh(size_t m, Bins& value, Bins& slope) const
    {
        const double at = first + step * double(m);
        long bin = long(at);
        const float fraction = float(at - double(bin)) * fractions;
        const Taps* low = table + int(fraction);
        const float share = fraction - float(int(fraction));
        while (bin >= length)
            bin -= length;
        const Bins* from = reinterpret_cast<const Bins*>(bins + 2 * (m * pitch + bin));
        value = slope = Bins{};
        for (size_t i = 0; i < pieces; ++i) {
            value += from[i] * (low[0].value[i] + share * (low[1].value[i] - low[0].value[i]));
            slope += from[i] * (low[0].slope[i] + share * (low[1].slope[i] - low[0].slope[i]));
        }
    }
};

ISAC_INLINE Complex total(const Bins& parts)
{
    Complex sum = 0;
    for (size_t i = 0; i < bins_len; i += 2)
        sum += Complex(parts[i], parts[i + 1]);
    return sum;
}

/// The sums of value, slope, t value and t slope, each row rotated back by the Doppler shift.
Projection sum_along(const Track& track, size_t rows, double doppler)
{
    const Complex step = std::polar(1.0, 2 * M_PI * doppler / double(rows));
    Complex phasor = std::polar(1.0, 2 * M_PI * doppler * time_of(0, rows));
    Bins by_re[4] = {}, by_im[4] = {}, value, slope;
    const float start = float(time_of(0, rows)), interval = 1 / float(rows);
    for (size_t m = 0; m < rows; ++m, phasor *= step) {
        track.weigh(m, value, slope);
        const float re = float(phasor.real()), im = float(phasor.imag());
        const float t = start + interval * float(m), t_re = t * re, t_im = t * im;
        by_re[0] += value * re, by_im[0] += value * im;
        by_re[1] += slope * re, by_im[1] += slope * im;
        by_re[2] += value * t_re, by_im[2] += value * t_im;
        by_re[3] += slope * t_re, by_im[3] += slope * t_im;
    }
    Projection sums;
#pragma GCC unroll 4
    for (size_t i = 0; i < 4; ++i)
        sums[i] = total(by_re[i]) + Complex(0, 1) * total(by_im[i]);
    return sums;
}

void read_along(const Track& track, size_t rows, Sample* out)
{
    Bins value, slope;
    for (size_t m = 0; m < rows; ++m) {
        track.weigh(m, value, slope);
        out[m] = Sample(total(value));
    }
}

} // namespace

RangeProfiles::RangeProfiles(size_t rows, size_t active)
    : rows_(rows), active_(active),
      length_(fast_length(std::max(size_t(std::ceil(least_oversampling * active)), width))),
      pitch_(length_ + width), deconvolution_(active), bins_(new float[2 * rows * pitch_])
{
    for (size_t k = 0; k < active; ++k)
        deconvolution_[k] = float(1 / kernel_spectrum(frequency_of(k, active) * active / length_));
}

void RangeProfiles::compress(const EchoGrid& grid, const Sample* response)
{
    const auto inverse = planned(length_, Fft::inverse);
    const size_t below = active_ / 2;
    Aligned<Sample> row(active_), spectrum(length_);
    for (size_t m = 0; m < rows_; ++m) {
        residual_row(grid, m, response, 1, deconvolution_.data(), row.data());
        std::copy_n(row.begin(), below, spectrum.end() - below);
        std::copy(row.begin() + below, row.end(), spectrum.begin());
        Sample* bins = reinterpret_cast<Sample*>(bins_.get()) + m * pitch_;
        (*inverse)(spectrum.data(), bins, reinterpret_cast<const Sample*>(grid.row(m + 1)));
        std::copy_n(bins, width, bins + length_);
    }
}

Projection RangeProfiles::project(const Position& at) const
{
    const Track track(bins_.get(), rows_, pitch_, length_, active_, at.delay, at.migration);
    Projection sums = sum_along(track, rows_, at.doppler);
    const Complex per_slope(0, -double(length_) / (2 * M_PI * double(active_)));
    sums[1] *= per_slope, sums[3] *= per_slope;
    return sums;
}

void RangeProfiles::history(double delay, double migration, Sample* out) const
{
    read_along(Track(bins_.get(), rows_, pitch_, length_, active_, delay, migration), rows_, out);
}

void histories(const EchoGrid& grid, const Sample* response, const std::vector<Position>& positions,
               Sample* out)
{
    RangeProfiles profiles(grid.rows, grid.active);
    profiles.compress(grid, response);
    for (size_t i = 0; i < positions.size(); ++i)
        profiles.history(positions[i].delay, positions[i].migration, out + i * grid.rows);
}

} // namespace gr::isac
