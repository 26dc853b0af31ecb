#include "range_profiles.h"

#include "radar/kaiser_bessel.h"

#include <gnuradio/isac/parallel.h>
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

ISAC_INLINE Complex total(const Bins& parts)
{
    Complex sum = 0;
    for (size_t i = 0; i < bins_len; i += 2)
        sum += Complex(parts[i], parts[i + 1]);
    return sum;
}

} // namespace

/// Follows a delay through the rows.
struct RangeProfiles::Track {
    const float* bins;
    size_t pitch;
    const double* times;
    long length;
    double middle, sweep, last;
    const Taps* table = taps().data();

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

    Projection sums(const Sampling& axis, double doppler) const;
};

/// The sums of value, slope, t value and t slope, each row rotated back by the Doppler shift.
Projection RangeProfiles::Track::sums(const Sampling& axis, double doppler) const
{
    const size_t rows = axis.size();
    const bool is_even = axis.is_even();
    const Complex step = std::polar(1.0, 2 * M_PI * doppler / double(rows));
    const auto in_time = is_even ? Reflection{} : reflection(1, {0, -doppler, 0}, axis);
    Complex phasor = std::polar(1.0, 2 * M_PI * doppler * axis[0]);
    Bins by_re[4] = {}, by_im[4] = {}, value, slope;
    for (size_t m = 0; m < rows; ++m, phasor *= step) {
        weigh(m, value, slope);
        const Sample turn = is_even ? Sample(phasor) : in_time.amplitudes[m];
        const float re = turn.real(), im = turn.imag();
        const float t = float(times[m]), t_re = t * re, t_im = t * im;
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

RangeProfiles::RangeProfiles(const GridAxes& axes, const Span& wanted)
    : axes_(axes), length_(fast_length(std::max(
                       size_t(std::ceil(least_oversampling * axes.frequencies.cells())), width)))
{
    const Sampling& frequencies = axes.frequencies;
    for (double f : frequencies.positions())
        deconvolution_.push_back(float(1 / kernel.spectrum(f * frequencies.cells() / length_)));
    const double scale = double(length_) / double(frequencies.cells());
    const double low = std::floor(wanted.low * scale / width - 1) * width; // so that plans recur
    const double count = std::ceil((wanted.high * scale - low) / width + 1) * width;
    if (frequencies.is_even() && count < double(length_) / 2)
        keep(long(low), size_t(count));
    else
        keep_all();
}

void RangeProfiles::keep(long first, size_t count) const
{
    first_ = first, pitch_ = count;
    transform_.emplace(axes_.frequencies, length_, first, count);
    bins_ = Scratch<Sample>(axes_.times.size() * count);
}

void RangeProfiles::keep_all() const
{
    axes_.frequencies.is_even() ? keep(0, length_ + width) : keep(-margin, length_ + 2 * margin);
}

bool RangeProfiles::reaches(double delay) const
{
    const double bin = delay * double(length_) / double(axes_.frequencies.cells());
    return axes_.frequencies.is_even() ||
           std::abs(bin - double(length_) / 2) < double(length_ / 2 + margin - width);
}

void RangeProfiles::compress(const EchoGrid& grid, const Sample* response)
{
    grid_ = grid, response_ = response;
    fill();
}

void RangeProfiles::fill() const
{
    share(grid_.rows, 2 * grain_for(length_), [&](size_t begin, size_t end) {
        AxisTransform::Workspace room(*transform_);
        for (size_t m = begin; m < end; ++m) {
            const auto from_row = [&](size_t k, size_t count, Sample* out) {
                residual_cells(grid_, m, k, count, response_, 1, deconvolution_.data(), out);
            };
            const auto upcoming = reinterpret_cast<const Sample*>(grid_.row(m + 1));
            (*transform_)(from_row, room, bins_.data() + m * pitch_, upcoming);
        }
    });
}

RangeProfiles::Track RangeProfiles::track(double delay, double migration) const
{
    const double cells = double(axes_.frequencies.cells()), scale = double(length_) / cells;
    const double sweep = std::remainder(migration, cells) * scale;
    double middle = delay * scale - (width / 2 - 1);
    const double reach = (double(pitch_ - width) - std::abs(sweep)) / 2;
    if (pitch_ < length_ && !(std::abs(middle - first_ - double(pitch_ - width) / 2) < reach))
        keep_all(), fill();
    const float* const bins = reinterpret_cast<const float*>(bins_.data());
    const double* const times = axes_.times.positions().data();
    if (pitch_ < length_ || !axes_.frequencies.is_even())
        return {bins, pitch_, times, long(pitch_), middle - first_, sweep, double(pitch_ - width)};
    middle -= std::floor(middle / double(length_) - 1) * double(length_); // so that it is positive
    return {bins, pitch_, times, long(length_), middle, sweep, HUGE_VAL};
}

Projection RangeProfiles::project(const Position& at) const
{
    Projection sums = track(at.delay, at.migration).sums(axes_.times, at.doppler);
    const Complex per_slope(0, -double(length_) / (2 * M_PI * double(axes_.frequencies.cells())));
    sums[1] *= per_slope, sums[3] *= per_slope;
    return sums;
}

void RangeProfiles::history(double delay, double migration, Sample* out) const
{
    const Track along = track(delay, migration);
    Bins value, slope;
    for (size_t m = 0; m < axes_.times.size(); ++m) {
        along.weigh(m, value, slope);
        out[m] = Sample(total(value));
    }
}

void histories(const EchoGrid& grid, const GridAxes& axes, const Sample* response,
               const std::vector<Position>& positions, Sample* out)
{
    Span delays{0, 0};
    for (const Position& each : positions)
        delays.include(each.delay, each.delay);
    RangeProfiles profiles(axes, delays);
    profiles.compress(grid, response);
    for (size_t i = 0; i < positions.size(); ++i)
        profiles.history(positions[i].delay, positions[i].migration, out + i * grid.rows);
}

} // namespace gr::isac
