#include "range_profiles.h"

#include "radar/kaiser_bessel.h"

#include <gnuradio/isac/radar/detection/search.h>
#include <gnuradio/isac/simd.h>

#include <algorithm>
#include <cmath>

namespace gr::isac
{
namespace
{

constexpr size_t width = KaiserBessel::width, lanes = 2 * width, fractions = 256;
constexpr double least_oversampling = 1.25;
constexpr KaiserBessel kernel(least_oversampling);
/// Profiles that do not repeat have this many bins beyond both ends of their cells.
constexpr long margin = 24;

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
    const double* times;
    long length;
    double middle, sweep, last = HUGE_VAL;
    const Taps* table = taps().data();

    Track(const float* all, const GridAxes& axes, size_t bins_in_cells, size_t row_pitch,
          double delay, double migration)
        : bins(all), pitch(row_pitch), times(axes.times.positions().data()),
          length(long(bins_in_cells))
    {
        const double cells = double(axes.frequencies.cells()), scale = double(length) / cells;
        sweep = std::remainder(migration, cells) * scale;
        middle = delay * scale - (width / 2 - 1);
        if (axes.frequencies.is_even()) { // so that it stays positive
            middle -= std::floor(middle / double(length) - 1) * double(length);
        } else {
            length = long(pitch), middle += margin, last = double(pitch - width);
        }
    }

    /// Row m's bins around the delay, times the kernel and times its derivative.
    ISAC_INLINE void weigh(size_t m, Bins& value, Bins& slope) const
    {
        const double at = std::clamp(middle + sweep * times[m], 0.0, last);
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
Projection sum_along(const Track& track, const Sampling& times, double doppler)
{
    const size_t rows = times.size();
    const bool is_even = times.is_even();
    const Complex step = std::polar(1.0, 2 * M_PI * doppler / double(rows));
    const auto in_time = is_even ? Reflection{} : reflection(1, {0, -doppler, 0}, times);
    Complex phasor = std::polar(1.0, 2 * M_PI * doppler * times[0]);
    Bins by_re[4] = {}, by_im[4] = {}, value, slope;
    for (size_t m = 0; m < rows; ++m, phasor *= step) {
        track.weigh(m, value, slope);
        const Sample turn = is_even ? Sample(phasor) : in_time.amplitudes[m];
        const float re = turn.real(), im = turn.imag();
        const float t = float(track.times[m]), t_re = t * re, t_im = t * im;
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

RangeProfiles::RangeProfiles(const GridAxes& axes)
    : axes_(axes), length_(fast_length(std::max(
                       size_t(std::ceil(least_oversampling * axes.frequencies.cells())), width))),
      pitch_(length_ + (axes.frequencies.is_even() ? width : 2 * margin)),
      bins_(new float[2 * axes.times.size() * pitch_])
{
    const Sampling& frequencies = axes.frequencies;
    if (!frequencies.is_even())
        uneven_.emplace(frequencies, length_, -margin, pitch_);
    for (double f : frequencies.positions())
        deconvolution_.push_back(float(1 / kernel.spectrum(f * frequencies.cells() / length_)));
}

bool RangeProfiles::reaches(double delay) const
{
    const double bin = delay * double(length_) / double(axes_.frequencies.cells());
    return !uneven_ || std::abs(bin - double(length_) / 2) < double(length_ / 2 + margin - width);
}

void RangeProfiles::compress(const EchoGrid& grid, const Sample* response)
{
    const auto inverse = planned(length_, Fft::inverse);
    const size_t below = grid.active / 2;
    Aligned<Sample> row(grid.active), spectrum(length_);
    for (size_t m = 0; m < grid.rows; ++m) {
        residual_row(grid, m, response, 1, deconvolution_.data(), row.data());
        Sample* bins = reinterpret_cast<Sample*>(bins_.get()) + m * pitch_;
        if (uneven_) {
            std::copy_n((*uneven_)(row.data()).begin(), pitch_, bins);
            continue;
        }
        std::copy_n(row.begin(), below, spectrum.end() - below);
        std::copy(row.begin() + below, row.end(), spectrum.begin());
        (*inverse)(spectrum.data(), bins, reinterpret_cast<const Sample*>(grid.row(m + 1)));
        std::copy_n(bins, width, bins + length_);
    }
}

Projection RangeProfiles::project(const Position& at) const
{
    const Track track(bins_.get(), axes_, length_, pitch_, at.delay, at.migration);
    Projection sums = sum_along(track, axes_.times, at.doppler);
    const Complex per_slope(0, -double(length_) / (2 * M_PI * double(axes_.frequencies.cells())));
    sums[1] *= per_slope, sums[3] *= per_slope;
    return sums;
}

void RangeProfiles::history(double delay, double migration, Sample* out) const
{
    const Track track(bins_.get(), axes_, length_, pitch_, delay, migration);
    read_along(track, axes_.times.size(), out);
}

void histories(const EchoGrid& grid, const GridAxes& axes, const Sample* response,
               const std::vector<Position>& positions, Sample* out)
{
    RangeProfiles profiles(axes);
    profiles.compress(grid, response);
    for (size_t i = 0; i < positions.size(); ++i)
        profiles.history(positions[i].delay, positions[i].migration, out + i * grid.rows);
}

} // namespace gr::isac
