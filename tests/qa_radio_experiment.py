"""The paper's experiment on the simulated USRP: 400 MHz, one burst and one capture at a time."""

import numpy as np
import pytest
from gnuradio import blocks, gr, isac
from gnuradio.isac import radio
from harness import collect, messages, run
from radio_bench import watch_tags, wire

WAVEFORM = isac.Waveform(
    sample_rate=491.52e6, active_subcarriers=832, symbols_per_frame=32, frame_period_s=0.1
)
FOURTH_MOMENTS = {"qpsk": 1, "16qam": 1.32, "64qam": 29 / 21}


def test_qpsk_has_the_lowest_sidelobes_and_the_qams_those_of_theory():
    usrp = radio.simulated_usrp(
        WAVEFORM, [(6.1, 0, -10)], leakage_db=-35, invert_spectrum=True, faults={1: "overflow"}
    )
    transceiver = radio.transceiver(
        WAVEFORM,
        usrp.sink,
        usrp.source,
        tuned_frequency=3e9,
        invert_spectrum=True,
        timed_captures=True,
    )
    comparer = radio.correlation_comparer(WAVEFORM)
    graph, turns = gr.top_block(), blocks.stream_mux(8, [WAVEFORM.frame_len] * 3)
    wire(graph, turns, usrp, transceiver)
    graph.connect((transceiver, 1), (comparer, 0))
    graph.connect((transceiver, 2), (comparer, 1))
    sinks = [blocks.vector_sink_f(832) for _ in FOURTH_MOMENTS]
    for port, name in enumerate(FOURTH_MOMENTS):
        graph.connect(isac.ofdm_source(WAVEFORM, name, frames=3, fill_gaps=False), (turns, port))
        graph.connect((comparer, port), sinks[port])
    store, received = collect(graph, comparer, "sidelobes"), watch_tags(graph, usrp)
    run(graph)

    results = messages(store)
    names = [result["constellation"] for result in results]
    assert names[:6] == ["qpsk", "64qam", "qpsk", "16qam", "64qam", "qpsk"]
    assert [result["range_m"] for result in results] == pytest.approx([6.1] * len(names), abs=0.01)
    assert received.nitems_read(0) < 9 * 1.1 * WAVEFORM.frame_len
    for sink, (name, moment) in zip(sinks, FOURTH_MOMENTS.items(), strict=True):
        curve = np.array(sink.data()[-832:])
        floor_db = [result["floor_db"] for result in results if result["constellation"] == name][-1]
        assert (curve.argmax(), curve.max()) == (416, 0)
        assert np.median(curve) == pytest.approx(floor_db, abs=0.01)
        if name == "qpsk":
            assert floor_db < -55
        else:
            assert floor_db == pytest.approx(10 * np.log10((moment - 1) / 832), abs=0.3)


def test_the_comparer_takes_ofdm_only():
    with pytest.raises(ValueError, match="scheme"):
        radio.correlation_comparer(isac.Waveform(scheme="otfs"))
