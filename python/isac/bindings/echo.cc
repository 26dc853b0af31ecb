#include "arrays.h"

#include <gnuradio/isac/simulation/amplifier.h>
#include <gnuradio/isac/simulation/converter.h>
#include <gnuradio/isac/simulation/fir.h>
#include <gnuradio/isac/simulation/multipath.h>
#include <gnuradio/isac/simulation/noise.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>

using namespace gr::isac;

namespace
{

/// The time of each run's first sample. One run may have a plain number.
using Clocks = py::array_t<int64_t, py::array::c_style | py::array::forcecast>;

/// The length of the rows, of which there is one for each clock.
size_t row_len(const py::array& rows, const Clocks& clocks)
{
    if (!clocks.size() || !rows.size() || rows.size() % clocks.size())
        throw py::value_error("there must be a row of samples for each clock");
    return rows.size() / clocks.size();
}

/// Each row of `x` ends echo_reach samples after that of `y`. Before that is its past.
void add(std::complex<double> amplitude, double delay, double drift, double doppler,
         double max_delay, const Array<Sample>& x, const Clocks& clocks, Array<Sample>& y)
{
    if (!std::isfinite(delay + drift + doppler) || !(max_delay > 0))
        throw py::value_error("an echo must be finite, and max_delay positive");
    const size_t pitch = row_len(x, clocks), length = row_len(y, clocks);
    const py::ssize_t past = py::ssize_t(pitch - length - echo_reach);
    if (past < std::ceil(max_delay) + echo_reach)
        throw py::value_error("x is too short for max_delay");
    Sample* const out = y.mutable_data();
    py::gil_scoped_release unlocked;
    for (py::ssize_t run = 0; run < clocks.size(); ++run)
        add_echo({amplitude, delay, drift, doppler}, max_delay, x.data() + run * pitch + past,
                 clocks.data()[run], length, out + run * length);
}

Paths checked_paths(const Array<double>& delays, const Array<Sample>& gains,
                    const Array<double>& sines)
{
    require_size(gains, delays.size(), "gains");
    require_size(sines, delays.size(), "sines");
    const auto fits = [](double delay) { return delay >= 0 && delay < 0x1p31; };
    if (!std::all_of(delays.data(), delays.data() + delays.size(), fits))
        throw py::value_error("a delay is negative, or too long");
    return {delays.data(), gains.data(), sines.data(), size_t(delays.size())};
}

Multipath new_multipath(const std::vector<double>& positions, const Array<double>& delays,
                        const Array<Sample>& gains, const Array<double>& sines,
                        const std::vector<double>& nodes)
{
    if (positions.empty() || nodes.empty() || nodes.size() > max_terms)
        throw py::value_error("there must be positions, and up to MAX_TERMS nodes");
    return Multipath(positions, checked_paths(delays, gains, sines), nodes);
}

/// The fields of LegPairs. Those of legs are [time, leg], and the gains are [time, pair].
using PairArrays = std::tuple<Array<double>, Array<double>, Array<double>, Array<int32_t>,
                              Array<int32_t>, Array<Sample>, double>;

/// Those at the first of so many times, and how many legs each time has.
std::pair<LegPairs, size_t> checked_pairs(const PairArrays& arrays, size_t times)
{
    const auto& [delays, drifts, sines, outs, backs, gains, carrier] = arrays;
    const size_t legs = times ? delays.size() / times : 0, count = outs.size();
    for (const Array<double>* values : {&delays, &drifts, &sines})
        require_size(*values, times * legs, "the legs");
    require_size(backs, count, "backs");
    require_size(gains, times * count, "gains");
    const auto is_leg = [legs](int32_t leg) { return size_t(leg) < legs; };
    if (!std::all_of(outs.data(), outs.data() + count, is_leg) ||
        !std::all_of(backs.data(), backs.data() + count, is_leg))
        throw py::value_error("a pair has no such leg");
    const auto fits = [](double delay) { return std::abs(delay) < 0x1p25; };
    if (!std::all_of(delays.data(), delays.data() + delays.size(), fits))
        throw py::value_error("a delay is too long");
    return {{delays.data(), drifts.data(), sines.data(), outs.data(), backs.data(), gains.data(),
             count, carrier},
            legs};
}

/// `segments` are rows of a Segment's fields, which all runs share, and the paths are
/// [run, segment, node, path]. The times of `pair_arrays` are [run, segment]. Each run's row of `x`
/// starts `past` samples before it.
void write_echoes(const Multipath& self, const Array<double>& segments, const Array<double>& delays,
                  const Array<Sample>& gains, const Array<double>& sines,
                  const std::vector<PairArrays>& pair_arrays, const Array<Sample>& x, int64_t past,
                  const py::list& ys)
{
    const size_t count = count_rows(segments, 4, "segments");
    if (x.ndim() != 2 || delays.ndim() != 4 || ys.size() != self.antennas())
        throw py::value_error("x must be rows, and there must be a y for each antenna");
    const size_t runs = x.shape(0), pitch = x.shape(1), each = delays.shape(3);
    require_size(delays, runs * count * self.terms() * each, "delays");
    Paths moving = checked_paths(delays, gains, sines);
    moving.count = each;
    std::vector<LegPairs> pairs(pair_arrays.size());
    std::vector<size_t> legs(pairs.size());
    for (size_t i = 0; i < pairs.size(); ++i)
        std::tie(pairs[i], legs[i]) = checked_pairs(pair_arrays[i], runs * count);
    std::vector<Sample*> outputs;
    size_t length = 0;
    for (const py::handle item : ys) {
        if (!py::isinstance<Array<Sample>>(item))
            throw py::type_error("each y must be a contiguous array of complex64");
        auto y = py::reinterpret_borrow<Array<Sample>>(item);
        if (outputs.empty() && y.ndim() == 2)
            length = y.shape(1);
        require_size(y, runs * length, "y");
        outputs.push_back(y.mutable_data());
    }
    const auto fields = segments.unchecked<2>();
    py::gil_scoped_release unlocked;
    for (size_t run = 0; run < runs; ++run) {
        const Stream input{x.data() + run * pitch + past, -past, int64_t(pitch) - past};
        for (size_t k = 0; k < count; ++k) {
            self.write({int64_t(fields(k, 0)), int64_t(fields(k, 1)), fields(k, 2), fields(k, 3)},
                       moving, pairs, input, length, outputs.data());
            const size_t used = self.terms() * each;
            moving.delays += used, moving.gains += used, moving.sines += used;
            for (size_t i = 0; i < pairs.size(); ++i) {
                pairs[i].delays += legs[i], pairs[i].drifts += legs[i], pairs[i].sines += legs[i];
                pairs[i].gains += pairs[i].count;
            }
        }
        for (Sample*& output : outputs)
            output += length;
    }
}

/// Gives only the values for which `x` covers all the taps.
Array<Sample> filtered(const Array<Sample>& x, const Array<float>& taps)
{
    const py::ssize_t count = x.size() - (taps.size() - 1);
    if (!taps.size() || count < 1)
        throw py::value_error("x is too short for the taps");
    Array<Sample> y(count);
    without_gil(fir, x.data(), taps.data(), taps.size(), count, y.mutable_data());
    return y;
}

/// Gives AMPLIFIER_TAPS - 1 samples more at either end of each row.
Array<Sample> amplified(const Array<Sample>& x, const Array<float>& taps, float saturation)
{
    require_size(taps, amplifier_taps, "taps");
    if (x.ndim() != 2)
        throw py::value_error("x must be rows");
    const py::ssize_t count = x.shape(1) + 2 * (taps.size() - 1);
    Array<Sample> y({x.shape(0), count});
    Sample* out = y.mutable_data();
    {
        py::gil_scoped_release unlocked;
        for (py::ssize_t row = 0; row < x.shape(0); ++row)
            amplify(x.data(row), taps.data(), saturation, x.shape(1), out + row * count);
    }
    return y;
}

Array<float> uniform(uint64_t key, int64_t first, size_t count)
{
    Array<float> values(count);
    uniform_noise(key, first, count, values.mutable_data());
    return values;
}

Oscillator new_oscillator(const std::vector<uint64_t>& keys,
                          const std::vector<std::vector<float>>& filters,
                          const std::vector<float>& interpolators)
{
    const auto is_empty = [](const auto& taps) { return taps.empty(); };
    if (keys.empty() || keys.size() != filters.size() ||
        std::any_of(filters.begin(), filters.end(), is_empty) ||
        interpolators.size() != band_ratio * band_taps)
        throw py::value_error("each band must have a key, a filter and interpolators");
    return {keys, filters, interpolators};
}

Array<float> phase(const Oscillator& self, const Clocks& clocks, size_t count)
{
    constexpr size_t piece_len = 8192; // which stays in the cache
    Array<float> values({size_t(clocks.size()), count});
    float* out = values.mutable_data();
    {
        py::gil_scoped_release unlocked;
        PhaseReader reader(self);
        for (py::ssize_t run = 0; run < clocks.size(); ++run)
            for (size_t done = 0; done < count; done += piece_len) {
                const size_t n = std::min(piece_len, count - done);
                out = std::copy_n(reader.read(clocks.data()[run] + int64_t(done), n), n, out);
            }
    }
    return values;
}

/// Each row of `shared` starts `skip` samples before that of `y`.
void convert_runs(Array<Sample>& y, const Clocks& clocks, const std::array<uint64_t, 2>& noise_keys,
                  int64_t noise_first, float noise_power, float sign, const Oscillator* oscillator,
                  const std::optional<Array<float>>& shared, size_t skip, double start, double rate,
                  Sample image, Sample dc, int bits, float gain)
{
    const size_t length = row_len(y, clocks), pitch = shared ? row_len(*shared, clocks) : 0;
    if (shared && (skip > pitch || length > pitch - skip))
        throw py::value_error("shared is too short");
    const float* const phases = shared ? shared->data() + skip : nullptr;
    const Converter converter{noise_keys, noise_first, noise_power, sign, oscillator, phases, pitch,
                              start,      rate,        image,       dc,   bits,       gain};
    without_gil(convert, converter, clocks.data(), clocks.size(), length, y.mutable_data());
}

} // namespace

PYBIND11_MODULE(echo, m)
{
    m.attr("REACH") = echo_reach;
    m.def("add_echo", add, "amplitude"_a, "delay"_a, "drift"_a, "doppler"_a, "max_delay"_a, "x"_a,
          "first"_a, "y"_a.noconvert());
    m.attr("BLOCK_LEN") = multipath_block;
    m.attr("BLOCK_TAPS") = multipath_taps;
    m.attr("MAX_TERMS") = max_terms;
    py::class_<Multipath>(m, "Multipath")
        .def(py::init(&new_multipath), "positions"_a, "delays"_a, "gains"_a, "sines"_a, "nodes"_a)
        .def("write", write_echoes, "segments"_a, "delays"_a, "gains"_a, "sines"_a, "pairs"_a,
             "x"_a, "past"_a, "ys"_a);
    m.def("fir", filtered, "x"_a, "taps"_a);
    m.attr("AMPLIFIER_TAPS") = amplifier_taps;
    m.def("amplify", amplified, "x"_a, "taps"_a, "saturation"_a);
    m.def("uniform_noise", uniform, "key"_a, "first"_a, "count"_a);
    m.attr("BAND_RATIO") = band_ratio;
    m.attr("BAND_TAPS") = band_taps;
    py::class_<Oscillator>(m, "Oscillator")
        .def(py::init(&new_oscillator), "keys"_a, "filters"_a, "interpolators"_a)
        .def("phase", phase, "clocks"_a, "count"_a);
    m.def("convert", convert_runs, "y"_a.noconvert(), "clocks"_a = 0, py::kw_only(),
          "noise_keys"_a = std::array<uint64_t, 2>{}, "noise_first"_a = 0, "noise_power"_a = 0,
          "sign"_a = 1, "oscillator"_a = py::none(), "shared"_a = py::none(), "skip"_a = 0,
          "phase"_a = 0, "rate"_a = 0, "image"_a = Sample(), "dc"_a = Sample(), "bits"_a = 0,
          "gain"_a = 1);
}
