#include "arrays.h"

#include <gnuradio/isac/link/fec/demapper.h>
#include <gnuradio/isac/link/fec/ldpc.h>
#include <gnuradio/isac/link/fec/soft_bits.h>
#include <gnuradio/isac/link/fec/viterbi.h>
#include <gnuradio/isac/parallel.h>

#include <pybind11/stl.h>

using namespace gr::isac;

namespace
{

using Bytes = Array<uint8_t>;

Bytes encode(const LdpcDecoder& decoder, const Bytes& messages)
{
    const Ldpc& code = decoder.code();
    const size_t k = code.message_len(), n = code.coded_len();
    const size_t blocks = count_rows(messages, k, "messages");
    Bytes coded({blocks, n});
    without_gil([&, out = coded.mutable_data()] {
        for (size_t i = 0; i < blocks; ++i)
            code.encode(messages.data() + i * k, out + i * n);
    });
    return coded;
}

/// With `places`, those are where each block has its coded bits.
py::tuple decode(const LdpcDecoder& decoder, const Bytes& soft, float step,
                 const std::optional<Array<uint32_t>>& places)
{
    const size_t k = decoder.code().message_len(), n = decoder.code().coded_len();
    const size_t blocks = count_rows(soft, n, "soft");
    if (places && !(size_t(places->size()) == n && lie_below(places->data(), n, n)))
        throw py::value_error("places must hold one place in a block for each coded bit");
    Bytes messages({blocks, k});
    Array<bool> decoded(blocks);
    without_gil([&, out = messages.mutable_data(), found = decoded.mutable_data()] {
        share(blocks, grain_for(n), [&](size_t begin, size_t end) {
            std::vector<uint8_t> ordered(places ? n : 0);
            for (size_t i = begin; i < end; ++i) {
                const uint8_t* word = soft.data() + i * n;
                if (places)
                    gather(word, places->data(), n, ordered.data()), word = ordered.data();
                found[i] = decoder.decode(word, step, out + i * k);
            }
        });
    });
    return py::make_tuple(messages, decoded);
}

Bytes decode_viterbi(std::array<unsigned, 2> polynomials, const Bytes& soft)
{
    if (soft.size() % 2 || size_t(soft.size()) < 2 * viterbi_tail)
        throw py::value_error("soft must be one terminated codeword");
    Bytes bits(soft.size() / 2 - viterbi_tail);
    without_gil(viterbi, polynomials, soft.data(), size_t(bits.size()), bits.mutable_data());
    return bits;
}

void require_planes(const uint8_t* planes, size_t count)
{
    if (!count || !std::all_of(planes, planes + count, [](uint8_t n) { return n >= 1 && n <= 4; }))
        throw py::value_error("a symbol must have 1 to 4 planes");
}

Array<float> demapped(const Array<Sample>& symbols, const Array<float>& snrs, uint8_t planes)
{
    const size_t count = symbols.size();
    require_size(snrs, count, "snrs");
    require_planes(&planes, 1);
    Array<float> ratios({size_t{planes}, count, size_t{2}});
    without_gil(demap, symbols.data(), snrs.data(), count, planes, ratios.mutable_data());
    return ratios;
}

Array<uint16_t> demapped_slots(const Array<Sample>& cells, const Array<Sample>& gains,
                               const Array<float>& noise, const Array<uint32_t>& slot_of,
                               const Bytes& planes, float step, size_t pitch)
{
    if (gains.ndim() != 3)
        throw py::value_error("gains must be [burst, slot, subcarrier]");
    const size_t bursts = gains.shape(0), slots = gains.shape(1), width = gains.shape(2);
    const size_t symbols = slot_of.size();
    require_size(cells, bursts * symbols * width, "cells");
    require_size(noise, gains.size(), "noise");
    require_size(planes, width, "planes");
    require_planes(planes.data(), width);
    if (pitch < size_t(cells.size()) || !lie_below(slot_of.data(), symbols, slots))
        throw py::value_error("each cell must lie within the pitch, and in one of the slots");
    Array<uint16_t> pairs(*std::max_element(planes.data(), planes.data() + width) * pitch);
    const SlotCells received{cells.data(), gains.data(), noise.data(), slot_of.data(),
                             bursts,       symbols,      slots,        width};
    without_gil(demap_slots, received, planes.data(), step, pitch,
                reinterpret_cast<uint8_t*>(pairs.mutable_data()));
    return pairs;
}

} // namespace

PYBIND11_MODULE(codes, m)
{
    py::class_<LdpcDecoder>(m, "Ldpc")
        .def(py::init([](size_t k, size_t n) { return LdpcDecoder(Ldpc(k, n)); }), "message_len"_a,
             "coded_len"_a)
        .def("encode", encode, "messages"_a)
        .def("decode", decode, "soft"_a, "step"_a, "places"_a = py::none());
    m.def("demap", demapped, "symbols"_a, "snrs"_a, "planes"_a);
    m.def("demap_slots", demapped_slots, "cells"_a, "gains"_a, "noise"_a, "slot_of"_a, "planes"_a,
          "step"_a, "pitch"_a);
    m.def("viterbi", decode_viterbi, "polynomials"_a, "soft"_a);
}
