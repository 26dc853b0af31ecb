#include "delay_taps.h"
#include "phasors.h"

#include <gnuradio/isac/simulation/multipath.h>

#include <cmath>

namespace gr::isac
{
namespace
{

constexpr size_t fft_len = multipath_block + multipath_taps, tap_count = multipath_taps;

/// Kept by each thread, which saves the page faults of new memory.
template <class T>
T* room(Aligned<T>& buffer, size_t size)
{
    buffer.resize(std::max(buffer.size(), size));
    return buffer.data();
}

/// Adds or writes each antenna's sum over the terms of input times response.
template <size_t terms>
void multiply(const Sample* inputs, const float* bins, size_t antennas, bool adds, Sample* sums)
{
    const Samples* response = reinterpret_cast<const Samples*>(bins);
    for (size_t k = 0; k < fft_len; k += lane_count) {
        Samples x[terms];
        ISAC_UNROLL
        for (size_t term = 0; term < terms; ++term)
            x[term] = Samples::load(inputs + term * fft_len + k);
        for (size_t antenna = 0; antenna < antennas; ++antenna, response += terms) {
            Sample* const at = sums + antenna * fft_len + k;
            Samples sum = x[0] * response[0];
            ISAC_UNROLL
            for (size_t term = 1; term < terms; ++term)
                sum = sum + x[term] * response[term];
            (adds ? sum + Samples::load(at) : sum).store(at);
        }
    }
}

constexpr decltype(&multiply<1>) multipliers[max_terms] = {multiply<1>, multiply<2>, multiply<3>,
                                                           multiply<4>, multiply<5>};

/// `count` samples from `first` on, padded to fft_len in `spare` if need be. Null if all are zero.
const Sample* window(const Stream& input, int64_t first, size_t count, Sample* spare)
{
    const int64_t from = std::max(first, input.first);
    const int64_t to = std::min(first + int64_t(count), input.end);
    if (from >= to ||
        std::all_of(input.x + from, input.x + to, [](Sample x) { return x == Sample(); }))
        return nullptr;
    if (to - from == fft_len)
        return input.x + from;
    std::fill_n(spare, fft_len, Sample());
    std::copy(input.x + from, input.x + to, spare + (from - first));
    return spare;
}

/// out[n] = x[n] (start + step n)
void ramp(const Sample* x, float start, float step, Sample* out)
{
    const float* const from = reinterpret_cast<const float*>(x);
    Floats places;
    for (size_t lane = 0; lane < lane_count; ++lane)
        places[lane] = float(lane / 2);
    for (size_t k = 0; k < 2 * fft_len; k += lane_count, places += float(lane_count / 2))
        store_floats(load_floats(from + k) * (places * step + start),
                     reinterpret_cast<float*>(out) + k);
}

/// From values at the nodes to the polynomial through them: [power][node].
std::vector<float> to_powers(const std::vector<double>& nodes)
{
    const size_t terms = nodes.size();
    std::vector<float> matrix(terms * terms);
    for (size_t node = 0; node < terms; ++node) {
        std::vector<double> lagrange(terms);
        lagrange[0] = 1;
        for (size_t other = 0; other < terms; ++other)
            for (size_t power = terms; other != node && power--;)
                lagrange[power] =
                    ((power ? lagrange[power - 1] : 0) - nodes[other] * lagrange[power]) /
                    (nodes[node] - nodes[other]);
        for (size_t power = 0; power < terms; ++power)
            matrix[power * terms + node] = float(lagrange[power]);
    }
    return matrix;
}

/// Calls add(set, place in it, first tap, count) for the parts of the taps of a whole delay.
/// Set n starts with the tap that looks (n + 1) tap_count - 1 - echo_reach samples back.
template <class Add>
ISAC_INLINE void for_sets(size_t whole, Add add)
{
    const size_t oldest = whole + delay_tap_count;
    for (size_t done = 0, n; done < delay_tap_count; done += n) {
        const size_t place = tap_count - 1 - (oldest - done) % tap_count;
        n = std::min(delay_tap_count - done, tap_count - place);
        add((oldest - done) / tap_count, place, done, n);
    }
}

/// Farrow's form of delay_taps, as a polynomial in 2 fraction - 1. It errs by -95 dB.
constexpr size_t farrow_terms = 8;
using Moments = VectorOf<float, farrow_terms>::Type;

std::array<DelayTaps, farrow_terms> farrow_taps()
{
    std::vector<double> nodes(farrow_terms);
    for (size_t node = 0; node < farrow_terms; ++node)
        nodes[node] = std::cos(M_PI * (node + 0.5) / farrow_terms);
    const std::vector<float> matrix = to_powers(nodes);
    std::array<DelayTaps, farrow_terms> rows{};
    for (size_t node = 0; node < farrow_terms; ++node) {
        const DelayTaps taps = delay_taps((nodes[node] + 1) / 2);
        for (size_t power = 0; power < farrow_terms; ++power)
            for (size_t i = 0; i < delay_tap_count; ++i)
                rows[power][i] += matrix[power * farrow_terms + node] * taps[i];
    }
    return rows;
}

/// For each whole delay, rows of the sums of gain (2 fraction - 1)^power: [real, imaginary][power].
class DelayCells
{
public:
    void clear(size_t rows)
    {
        for (const size_t whole : wholes)
            starts_[whole] = 0;
        wholes.clear();
        size_ = rows * 2 * farrow_terms;
        sums_.assign(size_, 0); // so that no cell starts at 0
    }

    size_t start_of(size_t whole)
    {
        if (whole >= starts_.size())
            starts_.resize(whole + 1);
        if (!starts_[whole]) {
            starts_[whole] = uint32_t(sums_.size());
            sums_.resize(sums_.size() + size_);
            wholes.push_back(whole);
        }
        return starts_[whole];
    }

    float* sums() { return sums_.data(); }

    std::vector<size_t> wholes;

private:
    size_t size_ = 0;
    std::vector<uint32_t> starts_;
    Aligned<float> sums_;
};

/// Up to pack_len paths from `first` on. Turns are in cycles, and spins in cycles for each `half`.
struct PathPack {
    PathPack(const LegPairs& pairs, size_t first, double half, DelayCells& cells)
        : count(std::min(pack_len, pairs.count - first))
    {
        for (size_t k = 0; k < count; ++k) {
            const int32_t out = pairs.outs[first + k], back = pairs.backs[first + k];
            const double delay = std::max(pairs.delays[out] + pairs.delays[back], 0.);
            const double cycles = delay * pairs.carrier;
            const int64_t whole = int64_t(delay);
            starts[k] = cells.start_of(size_t(whole));
            fractions[k] = float(2 * (delay - double(whole)) - 1);
            turns[k] = float(double(int64_t(cycles)) - cycles);
            spins[k] = float((pairs.drifts[out] + pairs.drifts[back]) * (-pairs.carrier * half));
            sines[k] = float(pairs.sines[back]);
            gains[k] = pairs.gains[first + k];
        }
    }

    /// Their gains at a node, and at an antenna's position.
    void write_gains(float node, float position, Sample* to) const
    {
        Pack all;
        ISAC_FOR_PACK(v)
        {
            const size_t k = v * lane_count;
            all[v] = Samples::load(turns + k) + Samples::load(spins + k) * node +
                     Samples::load(sines + k) * position;
            all[v] -= each_lane(all[v], [](float value) { return std::rint(value); });
        }
        const auto turned = phasors(all, fine_sine, fine_cosine);
        ISAC_FOR_PACK(v)
        {
            const Samples product = Samples::load(gains + v * lane_count) * turned[v];
            product.store(to + v * lane_count);
        }
    }

    size_t count, starts[pack_len];
    float fractions[pack_len], turns[pack_len] = {}, spins[pack_len] = {}, sines[pack_len] = {};
    Sample gains[pack_len];
};

ISAC_INLINE void add_moments(float gain, const Moments& powers, float* to)
{
    Moments sums;
    std::memcpy(&sums, to, sizeof sums);
    sums += gain * powers;
    std::memcpy(to, &sums, sizeof sums);
}

} // namespace

Multipath::Multipath(std::vector<double> positions, const Paths& fixed,
                     const std::vector<double>& nodes)
    : positions_(std::move(positions)), nodes_(nodes), terms_(nodes.size()),
      to_powers_(to_powers(nodes)), forward_(fft_len, Fft::forward), inverse_(fft_len, Fft::inverse)
{
    add_taps(fixed, 0, 1, fixed_taps_);
    for (const auto& [number, taps] : fixed_taps_)
        transform(taps, 1, room(fixed_bins_[number], 2 * antennas() * fft_len));
}

void Multipath::add_taps(const Paths& paths, size_t term, size_t terms, Taps& sets) const
{
    for (size_t path = 0; path < paths.count; ++path) {
        if (paths.gains[path] == Sample())
            continue;
        const size_t whole = size_t(paths.delays[path]);
        const DelayTaps taps = delay_taps(paths.delays[path] - double(whole));
        for_sets(whole, [&](size_t number, size_t place, size_t done, size_t n) {
            float* const set = room(sets[number], antennas() * terms * 2 * tap_count);
            for (size_t antenna = 0; antenna < antennas(); ++antenna) {
                Sample gain = paths.gains[path];
                if (const double turns = positions_[antenna] * paths.sines[path])
                    gain *= std::polar(1.f, float(2 * M_PI * (turns - std::rint(turns))));
                float* const real = set + (antenna * terms + term) * 2 * tap_count + place;
                for (size_t i = 0; i < n; ++i) {
                    real[i] += gain.real() * taps[done + i];
                    real[tap_count + i] += gain.imag() * taps[done + i];
                }
            }
        });
    }
}

/// A path costs only a few products, since all within one sample of delay share their taps.
void Multipath::add_pairs(const std::vector<LegPairs>& all, double half, Taps& sets) const
{
    static const auto farrow = farrow_taps();
    thread_local DelayCells kept_cells;
    thread_local Aligned<Sample> kept_gains;
    DelayCells& cells = kept_cells;
    const size_t rows = antennas() * terms_;
    Sample* const gains = room(kept_gains, rows * pack_len);
    cells.clear(rows);
    for (const LegPairs& pairs : all)
        for (size_t first = 0; first < pairs.count; first += pack_len) {
            const PathPack pack(pairs, first, half, cells);
            for (size_t row = 0; row < rows; ++row)
                pack.write_gains(float(nodes_[row % terms_]), float(positions_[row / terms_]),
                                 gains + row * pack_len);
            for (size_t k = 0; k < pack.count; ++k) {
                const float u = pack.fractions[k], u2 = u * u, u4 = u2 * u2;
                const Moments powers = Moments{1, u, 1, u, 1, u, 1, u} *
                                       Moments{1, 1, u2, u2, 1, 1, u2, u2} *
                                       Moments{1, 1, 1, 1, u4, u4, u4, u4};
                float* to = cells.sums() + pack.starts[k];
                for (size_t row = 0; row < rows; ++row, to += 2 * farrow_terms) {
                    const Sample gain = gains[row * pack_len + k];
                    add_moments(gain.real(), powers, to);
                    add_moments(gain.imag(), powers, to + farrow_terms);
                }
            }
        }
    for (const size_t whole : cells.wholes)
        for_sets(whole, [&](size_t number, size_t place, size_t done, size_t n) {
            float* to = room(sets[number], rows * 2 * tap_count) + place;
            const float* sums = cells.sums() + cells.start_of(whole);
            for (size_t row = 0; row < 2 * rows; ++row, sums += farrow_terms, to += tap_count) {
#pragma omp simd
                for (size_t i = 0; i < n; ++i) {
                    float tap = to[i];
                    ISAC_UNROLL
                    for (size_t power = 0; power < farrow_terms; ++power)
                        tap += sums[power] * farrow[power][done + i];
                    to[i] = tap;
                }
            }
        });
}

/// From the taps at the nodes to their polynomials, with the fixed taps. These are in the time of
/// the input, counted in `half`s from when the set's middle tap passes it on at the centre.
void Multipath::fit(size_t number, double half, Aligned<float>& taps) const
{
    const auto fixed = fixed_taps_.find(number);
    Floats lanes;
    for (size_t lane = 0; lane < lane_count; ++lane)
        lanes[lane] = float(lane);
    for (size_t antenna = 0; antenna < antennas(); ++antenna)
        for (size_t k = 0; k < 2 * tap_count; k += lane_count) {
            float* const at = &taps[antenna * terms_ * 2 * tap_count + k];
            Floats powers[max_terms] = {};
            for (size_t power = 0; power < terms_; ++power)
                for (size_t node = 0; node < terms_; ++node)
                    powers[power] +=
                        load_floats(at + node * 2 * tap_count) * to_powers_[power * terms_ + node];
            const Floats lag = (float(tap_count / 2) - float(k % tap_count) - lanes) / float(half);
            for (size_t done = 1; done < terms_; ++done) // Taylor's shift, by Horner's rule
                for (size_t power = terms_ - 1; power >= done; --power)
                    powers[power - 1] += lag * powers[power];
            if (fixed != fixed_taps_.end())
                powers[0] += load_floats(&fixed->second[antenna * 2 * tap_count + k]);
            for (size_t power = 0; power < terms_; ++power)
                store_floats(powers[power], at + power * 2 * tap_count);
        }
}

void Multipath::transform(const Aligned<float>& taps, size_t terms, float* bins) const
{
    alignas(64) Sample padded[fft_len] = {}, spectrum[fft_len];
    const size_t rows = antennas() * terms;
    for (size_t row = 0; row < rows; ++row) {
        const float* const real = &taps[row * 2 * tap_count];
        for (size_t k = 0; k < tap_count; k += lane_count) {
            const Samples last{Samples::load(real + k), Samples::load(real + tap_count + k)};
            (last.reversed() * (1.f / fft_len)).store(padded + tap_count - lane_count - k);
        }
        forward_(padded, spectrum);
        for (size_t k = 0; k < fft_len / lane_count; ++k)
            reinterpret_cast<Samples*>(bins)[k * rows + row] =
                Samples::load(spectrum + k * lane_count);
    }
}

void Multipath::write(const Segment& segment, const Paths& moving,
                      const std::vector<LegPairs>& pairs, const Stream& input, size_t count,
                      Sample* const* outputs) const
{
    thread_local Aligned<float> moving_bins;
    thread_local Aligned<Sample> work;

    Taps taps;
    for (size_t node = 0, done = 0; node < terms_; ++node, done += moving.count)
        add_taps({moving.delays + done, moving.gains + done, moving.sines + done, moving.count},
                 node, terms_, taps);
    add_pairs(pairs, segment.half, taps);
    const size_t set_size = 2 * antennas() * terms_ * fft_len;
    float* bins = room(moving_bins, taps.size() * set_size);
    std::vector<Spectra> sets;
    for (auto& [number, set] : taps) {
        fit(number, segment.half, set);
        transform(set, terms_, bins);
        sets.push_back({number, terms_, bins});
        bins += set_size;
    }
    for (const auto& [number, set] : fixed_bins_)
        if (!taps.count(number))
            sets.push_back({number, 1, set.data()});

    Sample* const spare = room(work, (1 + terms_ + antennas()) * fft_len);
    Sample *const inputs = spare + fft_len, *const sums = inputs + terms_ * fft_len;
    const int64_t block = multipath_block, last = std::min(segment.end, int64_t(count));
    for (int64_t start = segment.start + round_down(std::max<int64_t>(-segment.start, 0), block);
         start < last; start += block) {
        const int64_t end = std::min(start + block, segment.end);
        bool is_heard = false;
        for (const Spectra& set : sets) {
            const int64_t first = start + int64_t(echo_reach - (set.number + 1) * tap_count);
            const Sample* x = window(input, first, tap_count + end - start, spare);
            if (!x)
                continue;
            const double time = double(start - int64_t(tap_count / 2) - 1) - segment.centre;
            for (size_t term = 0; term < set.terms; ++term) {
                if (term) {
                    ramp(x, float(time / segment.half), float(1 / segment.half), spare);
                    x = spare;
                }
                forward_(x, inputs + term * fft_len);
            }
            multipliers[set.terms - 1](inputs, set.bins, antennas(), is_heard, sums);
            is_heard = true;
        }
        const int64_t from = std::max<int64_t>(start, 0), n = std::min(end, last) - from;
        for (size_t antenna = 0; antenna < antennas(); ++antenna) {
            if (is_heard) {
                inverse_(sums + antenna * fft_len, spare);
                std::copy_n(spare + tap_count + (from - start), n, outputs[antenna] + from);
            } else {
                std::fill_n(outputs[antenna] + from, n, Sample());
            }
        }
    }
}

} // namespace gr::isac
