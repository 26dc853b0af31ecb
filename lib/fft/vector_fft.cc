// A frame of N samples is taken as M = N / W rows of W lanes. An M-point DFT down the rows needs no
// shuffles. After a twiddle, blocks of W rows are transposed, and a W-point DFT down those gives
// the bins in their natural order.
//
// A frame that is too long for the caches is taken as a few hundred rows of many samples. The same
// passes go down a few columns at a time, and each row then has a transform of its own.

#include "vector_fft.h"

#ifdef __AVX2__

#include "transpose.h"
#include "vector_dft.h"

#include <algorithm>
#include <cstdint>

namespace gr::isac
{
namespace
{

/// Beyond this the rows leave the caches.
constexpr size_t max_length = size_t{1} << 16, long_rows = 128;

Sample root_of_unity(size_t k, size_t n)
{
    return Sample(std::polar(1., -2 * M_PI * double(k) / double(n)));
}

/// A decimation-in-frequency pass, which splits each run of `radix * stride` rows into `radix`.
struct Pass {
    size_t radix, stride;
    std::vector<Sample> twiddles;
};

template <int W>
struct Plan {
    size_t rows;
    std::vector<Pass> passes;
    std::vector<uint32_t> row_of_bin; ///< where the passes leave each bin of the M-point DFT
    Aligned<float> twiddles;          ///< a Lanes<W> for each such bin

    Plan(size_t length, size_t row_count, const std::vector<size_t>& radices)
        : rows(row_count), row_of_bin(rows), twiddles(2 * W * rows)
    {
        size_t span = rows;
        for (size_t radix : radices) {
            Pass& pass = passes.emplace_back(Pass{radix, span / radix, {}});
            for (size_t i = 0; i < pass.stride; ++i)
                for (size_t k = 1; k < radix; ++k)
                    pass.twiddles.push_back(root_of_unity(i * k, span));
            for (size_t bin = 0; bin < rows; ++bin)
                row_of_bin[bin] += bin / (rows / span) % radix * pass.stride;
            span = pass.stride;
        }
        for (size_t bin = 0; bin < rows; ++bin)
            for (int lane = 0; lane < W; ++lane) {
                const Sample twiddle = root_of_unity(bin * Lanes<W>::sample_in(lane), length);
                twiddles[2 * W * bin + lane] = twiddle.real();
                twiddles[2 * W * bin + W + lane] = twiddle.imag();
            }
    }
};

/// Asks the cache for the upcoming samples: half a row for each row that a stage takes, so that the
/// first and the last stage cover them all.
template <int W>
ISAC_INLINE void fetch(const Sample* upcoming, size_t half_row)
{
    __builtin_prefetch(upcoming + half_row * (W / 2), 0, 2);
}

template <int radix, bool twiddled, class L>
ISAC_INLINE void butterfly(const L* x, const Sample* twiddles, L* out, size_t stride)
{
    L y[radix];
    small_dft<radix>(x, y);
    out[0] = y[0];
    ISAC_UNROLL
    for (int k = 1; k < radix; ++k)
        out[k * stride] =
            twiddled ? y[k].times(twiddles[k - 1].real(), twiddles[k - 1].imag()) : y[k];
}

/// Reads the samples `in` if they are given, and otherwise works in place.
template <int radix, bool inverse, int W>
ISAC_INLINE void run_pass(const Pass& pass, size_t rows, const Sample* in, const Sample* upcoming,
                          Lanes<W>* work)
{
    const size_t stride = pass.stride;
    const Sample* const twiddles = pass.twiddles.data();
    Lanes<W> x[radix];
    if (in) {
        for (size_t i = 0; i < stride; ++i) {
            ISAC_UNROLL
            for (int n = 0; n < radix; ++n) {
                x[n] = Lanes<W>::template load<inverse>(in + (i + n * stride) * W);
                fetch<W>(upcoming, i * radix + n);
            }
            butterfly<radix, true>(x, twiddles + i * (radix - 1), work + i, stride);
        }
        return;
    }
    for (Lanes<W>* run = work; run < work + rows; run += radix * stride)
        for (size_t i = 0; i < stride; ++i) {
            ISAC_UNROLL
            for (int n = 0; n < radix; ++n)
                x[n] = run[i + n * stride];
            if (i == 0)
                butterfly<radix, false>(x, twiddles, run, stride);
            else
                butterfly<radix, true>(x, twiddles + i * (radix - 1), run + i, stride);
        }
}

template <bool inverse, int W>
ISAC_INLINE void finish(const Plan<W>& plan, const Lanes<W>* work, const Sample* upcoming,
                        Sample* out)
{
    using L = Lanes<W>;
    const size_t rows = plan.rows;
    const uint32_t* const row_of_bin = plan.row_of_bin.data();
    const L* const twiddles = reinterpret_cast<const L*>(plan.twiddles.data());
    for (size_t block = 0; block < rows; block += W) {
        const size_t first = std::min(block, rows - W); // a last, short block overlaps
        typename L::Vector re[W], im[W];
        ISAC_UNROLL
        for (int lane = 0; lane < W; ++lane) {
            const size_t bin = first + L::sample_in(lane);
            const L row = work[row_of_bin[bin]].times(twiddles[bin].re, twiddles[bin].im);
            fetch<W>(upcoming, rows + first + lane);
            re[lane] = row.re;
            im[lane] = row.im;
        }
        L::transpose(re);
        L::transpose(im);
        L x[W], y[W];
        ISAC_UNROLL
        for (int lane = 0; lane < W; ++lane)
            x[L::sample_in(lane)] = {re[lane], im[lane]};
        small_dft<W>(x, y);
        ISAC_UNROLL
        for (int k = 0; k < W; ++k)
            y[k].template store<inverse>(out + first + k * rows);
    }
}

template <bool inverse, int W>
ISAC_INLINE void run_passes(const Plan<W>& plan, const Sample* in, const Sample* upcoming,
                            Lanes<W>* work)
{
    for (const Pass& pass : plan.passes) {
        // clang-format off
        switch (pass.radix) {
        case 2: run_pass<2, inverse>(pass, plan.rows, in, upcoming, work); break;
        case 3: run_pass<3, inverse>(pass, plan.rows, in, upcoming, work); break;
        case 4: run_pass<4, inverse>(pass, plan.rows, in, upcoming, work); break;
        case 5: run_pass<5, inverse>(pass, plan.rows, in, upcoming, work); break;
        case 8: run_pass<8, inverse>(pass, plan.rows, in, upcoming, work); break;
        case 17: run_pass<17, inverse>(pass, plan.rows, in, upcoming, work); break;
        }
        // clang-format on
        in = nullptr;
    }
}

template <bool inverse, int W>
void transform(const Plan<W>& plan, const Sample* in, const Sample* upcoming, Lanes<W>* work,
               Sample* out)
{
    run_passes<inverse>(plan, in, upcoming, work);
    finish<inverse>(plan, work, upcoming, out);
}

class LongTransform
{
public:
    LongTransform(size_t length, Fft::Direction direction)
        : columns_(length / long_rows), pitch_(columns_ + strip),
          is_inverse_(direction == Fft::inverse), down_(length, long_rows, {8, 4, 4}),
          along_(columns_, direction)
    {
        for (size_t column = 0; column < columns_; column += Samples::size)
            for (size_t bin = 0; bin < long_rows; ++bin)
                twiddles_.push_back(root_of_unity(bin * column, length));
    }

    void operator()(const Sample* in, Sample* out, const Sample*) const
    {
        const Scratch<Sample> room(long_rows * pitch_);
        Sample* const rows = room.data();
        for (size_t first = 0; first < columns_; first += strip)
            is_inverse_ ? go_down<true>(in, first, rows) : go_down<false>(in, first, rows);
        const auto row = [&](size_t i, Sample* bins) {
            along_(&rows[i * pitch_], bins, &rows[(i + 1) % long_rows * pitch_]);
        };
        write_transposed(long_rows, columns_, row, out);
    }

    /// Columns that are read together: a few cache lines of each row.
    static constexpr size_t strip = 64;

private:
    template <bool inverse>
    void go_down(const Sample* in, size_t first, Sample* rows) const
    {
        constexpr size_t vectors = strip / Samples::size;
        Samples work[vectors][long_rows + 1];
        for (size_t row = 0; row < long_rows; ++row)
            for (size_t v = 0; v < vectors; ++v) {
                const Sample* from = in + row * columns_ + first + v * Samples::size;
                __builtin_prefetch(from + 4 * columns_);
                work[v][row] = Samples::load<inverse>(from);
            }
        for (Samples* column : work)
            run_passes<false>(down_, nullptr, nullptr, column);
        const Samples* const in_lanes = reinterpret_cast<const Samples*>(down_.twiddles.data());
        const Sample* const by_column = &twiddles_[first / Samples::size * long_rows];
        for (size_t bin = 0; bin < long_rows; ++bin)
            for (size_t v = 0; v < vectors; ++v) {
                Sample* to = rows + bin * pitch_ + first + v * Samples::size;
                __builtin_prefetch(to + 4 * pitch_, 1);
                (work[v][down_.row_of_bin[bin]] * in_lanes[bin] * by_column[v * long_rows + bin])
                    .template store<inverse>(to);
            }
    }

    size_t columns_, pitch_;
    bool is_inverse_;
    Plan<Samples::size> down_;
    Fft along_;
    std::vector<Sample> twiddles_;
};

/// Those of the passes down that many rows; none if they have another factor.
std::vector<size_t> radices_of(size_t rows)
{
    std::vector<size_t> radices;
    for (size_t radix : {8, 4, 2, 3, 5, 17}) // 17 is for the default 816 subcarriers
        for (; rows % radix == 0 && (radix != 8 || rows != 16); rows /= radix) // 4 4 beats 8 2
            radices.push_back(radix);
    return rows > 1 ? std::vector<size_t>() : radices;
}

template <int W>
std::vector<size_t> radices_for(size_t length)
{
    const bool fits = length % W == 0 && length >= W * W && length <= max_length;
    return fits ? radices_of(length / W) : std::vector<size_t>();
}

template <int W>
Lanes<W>* work_area()
{
    thread_local const Scratch<Sample> area(max_length);
    return reinterpret_cast<Lanes<W>*>(area.data());
}

template <int W>
Fft::Transform plan_with_lanes(size_t length, Fft::Direction direction)
{
    const std::vector<size_t> radices = radices_for<W>(length);
    if (radices.empty())
        return {};
    return [=, plan = Plan<W>(length, length / W, radices)](const Sample* in, Sample* out,
                                                            const Sample* upcoming) {
        if (direction == Fft::inverse)
            transform<true>(plan, in, upcoming, work_area<W>(), out);
        else
            transform<false>(plan, in, upcoming, work_area<W>(), out);
    };
}

/// A bin is the sum over the lanes of one row, times twiddles. That replaces the last stage.
class BandTransform
{
public:
    static constexpr int W = Samples::size;

    BandTransform(size_t length, size_t first, size_t count)
        : plan_(length, length / W, radices_for<W>(length)), twiddles_(count)
    {
        for (size_t i = 0; i < count; ++i) {
            rows_.push_back(plan_.row_of_bin[(first + i) % plan_.rows]);
            for (int lane = 0; lane < W; ++lane) {
                const Sample twiddle =
                    root_of_unity((first + i) * Samples::sample_in(lane), length);
                twiddles_[i].re[lane] = twiddle.real(), twiddles_[i].im[lane] = twiddle.imag();
            }
        }
    }

    void operator()(const Sample* in, Sample* out, const Sample* upcoming) const
    {
        Samples* const work = work_area<W>();
        run_passes<true>(plan_, in, upcoming, work);
        const size_t count = rows_.size();
        const uint32_t* const rows = rows_.data();
        const Samples* const twiddles = twiddles_.data();
        for (size_t block = 0; block < count; block += W) {
            const size_t first = std::min(block, count - W);
            Floats re[W], im[W];
            ISAC_UNROLL
            for (int lane = 0; lane < W; ++lane) {
                const size_t bin = first + Samples::sample_in(lane);
                const Samples terms = work[rows[bin]] * twiddles[bin];
                fetch<W>(upcoming, plan_.rows + first + lane);
                re[lane] = terms.re, im[lane] = terms.im;
            }
            Samples{Samples::totals(re), Samples::totals(im)}.store<true>(out + first);
        }
    }

private:
    Plan<W> plan_;
    std::vector<uint32_t> rows_;
    Aligned<Samples> twiddles_;
};

/// Each lane takes a column, so only the result is transposed.
void transform_columns(const Plan<ColumnFft::width>& plan, float gain, const Sample* in,
                       size_t pitch, Sample* out)
{
    constexpr int W = ColumnFft::width;
    using L = Lanes<W>;
    const size_t n = plan.rows;
    L* const work = work_area<W>();
    for (size_t i = 0; i < n; ++i) {
        __builtin_prefetch(in + (i + 24) * pitch);
        work[i] = L::load(in + i * pitch) * gain;
    }
    run_passes<false>(plan, nullptr, nullptr, work);
    for (size_t block = 0; block < n; block += W) {
        const size_t first = std::min(block, n - W);
        L::Vector re[W], im[W];
        ISAC_UNROLL
        for (int lane = 0; lane < W; ++lane) {
            const L& row = work[plan.row_of_bin[first + L::sample_in(lane)]];
            re[lane] = row.re, im[lane] = row.im;
            __builtin_prefetch(in + (first + lane) * pitch + W, 0, 2); // the next columns
        }
        L::transpose(re);
        L::transpose(im);
        ISAC_UNROLL
        for (int lane = 0; lane < W; ++lane)
            L{re[lane], im[lane]}.store(out + L::sample_in(lane) * n + first);
    }
}

} // namespace

Fft::Transform plan_vector_fft(size_t length, Fft::Direction direction)
{
    if (length > max_length && length % (long_rows * LongTransform::strip) == 0)
        return LongTransform(length, direction);
    if constexpr (vector_bytes == 64)
        if (Fft::Transform planned = plan_with_lanes<16>(length, direction))
            return planned;
    return plan_with_lanes<8>(length, direction);
}

Fft::Transform plan_vector_band(size_t length, size_t first, size_t count)
{
    constexpr size_t W = BandTransform::W;
    if (count < W || 2 * count * W > 5 * length || radices_for<W>(length).empty())
        return {};
    return BandTransform(length, first, count);
}

ColumnFft::Transform plan_vector_columns(size_t length, float gain)
{
    constexpr size_t W = ColumnFft::width;
    if (length < W || length * W > max_length || radices_of(length).empty())
        return {};
    Plan<W> plan(length, length, radices_of(length));
    std::vector<uint32_t>& order = plan.row_of_bin;
    std::rotate(order.begin(), order.end() - length / 2, order.end());
    return [=](const Sample* in, size_t pitch, Sample* out) {
        transform_columns(plan, gain, in, pitch, out);
    };
}

} // namespace gr::isac

#else

namespace gr::isac
{

Fft::Transform plan_vector_fft(size_t, Fft::Direction)
{
    return {};
}

Fft::Transform plan_vector_band(size_t, size_t, size_t)
{
    return {};
}

ColumnFft::Transform plan_vector_columns(size_t, float)
{
    return {};
}

} // namespace gr::isac

#endif
