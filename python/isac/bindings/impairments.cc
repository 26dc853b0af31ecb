#include "arrays.h"

#include <gnuradio/isac/radar/cpi/echo_grid.h>
#include <gnuradio/isac/radar/impairments.h>

#include <pybind11/stl.h>

using namespace gr::isac;

namespace
{

/// An attribute that is a contiguous array as it stands: a copy would be gone when it is used.
template <class T>
Array<T> array_of(const py::object& owner, const char* name)
{
    if (!py::isinstance<Array<T>>(owner.attr(name)))
        throw py::value_error(std::string(name) + " must be a contiguous single-precision array");
    return owner.attr(name).cast<Array<T>>();
}

/// A view of the Python class of that name.
Symbols view(const py::object& symbols)
{
    auto sent = array_of<Sample>(symbols, "sent"), received = array_of<Sample>(symbols, "received");
    auto residual = array_of<Sample>(symbols, "residual");
    const auto weights = array_of<float>(symbols, "weights");
    const size_t active = sent.shape(1), count = count_rows(sent, active, "sent");
    const size_t fft_len = symbols.attr("fft_len").cast<size_t>();
    require_size(received, count * active, "received");
    require_size(residual, count * active, "residual");
    require_size(weights, weights.ndim() == 1 ? active : count * active, "weights");
    if (!active || fft_len < active)
        throw py::value_error("the subcarriers do not fit the FFT");
    return {count,
            active,
            fft_len,
            sent.mutable_data(),
            received.mutable_data(),
            residual.mutable_data(),
            weights.data(),
            weights.ndim() == 1 ? 0 : active};
}

DelayBins bins_of(const Symbols& symbols, const Array<int>& bins)
{
    const auto is_outside = [&](int bin) { return size_t(bin) >= delay_count(symbols.active); };
    if (std::any_of(bins.data(), bins.data() + bins.size(), is_outside))
        throw py::value_error("there is no such delay bin");
    return {bins.data(), size_t(bins.size())};
}

size_t bands_of(const Symbols& symbols, size_t bands)
{
    if (!bands || bands > symbols.active)
        throw py::value_error("each band needs a subcarrier");
    return bands;
}

py::tuple static_fit(const py::object& frame)
{
    const Symbols symbols = view(frame);
    Array<Sample> response(symbols.active), gains(symbols.count);
    Array<float> spectrum(symbols.active);
    without_gil(fit_static, symbols, response.mutable_data(), spectrum.mutable_data(),
                gains.mutable_data());
    return py::make_tuple(response, spectrum, gains);
}

py::tuple residual_powers(const py::object& frame, size_t bands)
{
    const Symbols symbols = view(frame);
    Array<float> tiles({symbols.count, bands_of(symbols, bands)}), subcarriers(symbols.active);
    without_gil(measure_residual, symbols, bands, tiles.mutable_data(), subcarriers.mutable_data());
    return py::make_tuple(tiles, subcarriers);
}

Array<float> delay_powers(const py::object& frame, float regularisation)
{
    const Symbols symbols = view(frame);
    Array<float> powers(delay_count(symbols.active));
    std::fill_n(powers.mutable_data(), powers.size(), 0);
    without_gil(add_delay_powers, symbols, regularisation, powers.mutable_data());
    return powers;
}

py::tuple moving_fit(const py::object& frame, float regularisation, const Array<int>& bins,
                     const Array<float>& gains, size_t bands)
{
    const Symbols symbols = view(frame);
    require_size(gains, bins.size(), "gains");
    Array<Sample> taps({symbols.count, size_t(bins.size())});
    Array<float> tiles({symbols.count, bands_of(symbols, bands)});
    without_gil(fit_moving, symbols, regularisation, bins_of(symbols, bins), gains.data(),
                taps.mutable_data(), bands, tiles.mutable_data());
    return py::make_tuple(taps, tiles);
}

void doppler_spread(const py::object& frame, const Array<int>& bins, const Array<Sample>& slopes)
{
    const Symbols symbols = view(frame);
    require_size(slopes, symbols.count * bins.size(), "slopes");
    without_gil(subtract_doppler_spread, symbols, bins_of(symbols, bins), slopes.data());
}

py::tuple distortion_products(const py::object& frame, const Array<Sample>& response, float power)
{
    const Symbols symbols = view(frame);
    require_size(response, symbols.active, "response");
    Array<std::complex<double>> gram({Distortion::terms + 1, Distortion::terms + 1});
    Array<std::complex<double>> linear(Distortion::amplifier_terms);
    without_gil(correlate_distortion, symbols, response.data(), power, gram.mutable_data(),
                linear.mutable_data());
    return py::make_tuple(gram, linear);
}

auto distort(const py::object& frame, float power, const Array<Sample>& terms, Sample linear)
{
    require_size(terms, Distortion::terms, "terms");
    return without_gil(apply_distortion, view(frame), power, terms.data(), linear);
}

size_t group_for(size_t count, size_t active, const Array<float>& grid)
{
    const size_t rows = grid.size() / (EchoGrid::planes * active);
    if (!rows || !count || count % rows)
        throw py::value_error("each row of the grid must take as many symbols");
    return count / rows;
}

void into_grid(const py::object& frame, const Array<Sample>& correction,
               const Array<Sample>& rotations, Array<float>& grid)
{
    const Symbols symbols = view(frame);
    require_size(correction, symbols.active, "correction");
    require_size(rotations, symbols.count, "rotations");
    without_gil(form_grid, symbols, correction.data(), rotations.data(),
                group_for(symbols.count, symbols.active, grid), grid.mutable_data());
}

/// From samples [frame, symbol, sample].
FrameSamples frames_of(const Array<Sample>& sent, const Array<Sample>& received, size_t fft_len,
                       size_t advance, size_t active)
{
    const size_t frames = sent.shape(0), count = sent.shape(1), symbol_len = sent.shape(2);
    if (!active || fft_len < std::max(active, FrameSamples::least_fft_len) ||
        fft_len % FrameSamples::fft_len_step || fft_len + advance > symbol_len)
        throw py::value_error("the subcarriers or the window do not fit the symbols");
    require_size(received, sent.size(), "received");
    return {frames,  count,       active,         fft_len, symbol_len - fft_len,
            advance, sent.data(), received.data()};
}

size_t group_for(const FrameSamples& samples, const Array<float>& grid)
{
    const size_t group = group_for(samples.frames * samples.count, samples.active, grid);
    if (samples.count % group)
        throw py::value_error("a row of the grid must lie within a frame");
    return group;
}

auto compensated(const Array<Sample>& sent, const Array<Sample>& received, size_t fft_len,
                 size_t advance, const Array<Sample>& response, const Array<float>& spectrum,
                 float power, const Array<Sample>& terms, Sample linear, double time,
                 const Array<Sample>& correction, Array<float>& grid)
{
    const FrameSamples samples = frames_of(sent, received, fft_len, advance, response.size());
    require_size(spectrum, samples.active, "spectrum");
    require_size(terms, Distortion::terms, "terms");
    require_size(correction, samples.active, "correction");
    const Compensation compensation{response.data(), spectrum.data(), power,
                                    terms.data(),    linear,          time};
    return without_gil(compensate, samples, compensation, correction.data(),
                       group_for(samples, grid), grid.mutable_data());
}

/// The lists, `responses` and the result have an entry for each antenna.
Array<float> compensated_bursts(const Array<Sample>& sent,
                                const std::vector<Array<Sample>>& received, size_t fft_len,
                                size_t advance, const Array<Sample>& responses, float power,
                                const Array<Sample>& terms, Sample linear, bool aligns_phases,
                                const Array<Sample>& correction, std::vector<Array<float>> grids)
{
    const size_t active = correction.size();
    const FrameSamples frames = frames_of(sent, received.at(0), fft_len, advance, active);
    if (frames.count < 2 || active < 2)
        throw py::value_error("a burst needs two symbols of two subcarriers");
    require_size(responses, received.size() * active, "responses");
    require_size(terms, Distortion::terms, "terms");
    Array<float> powers({received.size(), frames.frames});
    std::vector<BurstEchoes> antennas;
    for (size_t a = 0; a < received.size(); ++a) {
        require_size(received[a], sent.size(), "received");
        require_size(grids.at(a), grids[0].size(), "each grid");
        antennas.push_back({received[a].data(), responses.data() + a * active,
                            grids[a].mutable_data(), powers.mutable_data() + a * frames.frames});
    }
    const BurstCompensation compensation{power, terms.data(), linear, aligns_phases};
    without_gil(compensate_bursts, frames, antennas, compensation, correction.data(),
                group_for(frames, grids[0]));
    return powers;
}

} // namespace

PYBIND11_MODULE(impairments, m)
{
    m.def("fit_static", static_fit, "symbols"_a);
    m.def("measure_residual", residual_powers, "symbols"_a, "bands"_a);
    m.def("delay_powers", delay_powers, "symbols"_a, "regularisation"_a);
    m.def("fit_moving", moving_fit, "symbols"_a, "regularisation"_a, "bins"_a, "gains"_a,
          "bands"_a);
    m.def("subtract_doppler_spread", doppler_spread, "symbols"_a, "bins"_a, "slopes"_a);
    m.def("correlate_distortion", distortion_products, "symbols"_a, "response"_a, "power"_a);
    m.def("apply_distortion", distort, "symbols"_a, "power"_a, "terms"_a, "linear"_a);
    m.def(
        "phase_tracking_gains",
        [](const py::object& frame, const std::vector<double>& times) {
            return without_gil(phase_tracking_gains, view(frame), times);
        },
        "symbols"_a, "times"_a);
    m.def(
        "remove_phase_noise",
        [](const py::object& frame, double time) {
            return without_gil(remove_phase_noise, view(frame), time);
        },
        "symbols"_a, "time"_a);
    m.attr("FFT_LEN_STEP") = FrameSamples::fft_len_step;
    m.def("compensate", compensated, "sent"_a, "received"_a, "fft_len"_a, "advance"_a, "response"_a,
          "spectrum"_a, "power"_a, "terms"_a, "linear"_a, "time"_a, "correction"_a,
          "grid"_a.noconvert());
    m.def("compensate_bursts", compensated_bursts, "sent"_a, "received"_a, "fft_len"_a, "advance"_a,
          "responses"_a, "power"_a, "terms"_a, "linear"_a, "aligns_phases"_a, "correction"_a,
          "grids"_a.noconvert());
    m.def("form_grid", into_grid, "symbols"_a, "correction"_a, "rotations"_a, "grid"_a.noconvert());
}
