"""The NR source, and the NR examples on the simulator and on the UHD plug-in."""

import numpy as np
import pytest
from companion import compile_into
from gnuradio import blocks, gr, isac
from gnuradio.isac import dsp
from harness import ROOT, collect, frame_tags, messages, run, running
from radio_flowgraphs import open_window, show_until
from usrp_plugin import address

MODEM = isac.NrModem(subcarrier_spacing=30e3, resource_blocks=20, frame_period_s=0.003)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nr")
    compile_into(folder, [ROOT / "apps" / f"{name}.grc" for name in ("nr_sensing", "x410_nr")])
    return folder


def sent_by(source):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(source, sink)
    run(graph)
    return np.array(sink.data(), np.complex64).reshape(-1, MODEM.waveform.frame_len), sink


def test_the_source_sends_the_functions_frames_and_keeps_the_pattern_across_gaps():
    options = {"signal": "16qam", "power": np.arange(1, 21), "tdd": "DDDSU", "cell_id": 7}
    frames, sink = sent_by(isac.nr_source(MODEM, **options, frames=4, fill_gaps=False))
    expected = [dsp.nr_signal(MODEM, **options, frame=k) for k in range(4)]
    np.testing.assert_allclose(frames, expected, atol=1e-6)
    assert [number for _, number in frame_tags(sink)] == [0, 1, 2, 3]
    # Slots 0 and 1, 6 and 7, 12 and 13, 18 and 19.
    assert MODEM.demodulate(frames).any(axis=2).sum(axis=1).tolist() == [28, 28, 24, 10]


def test_the_source_never_clips():
    frames, _ = sent_by(isac.nr_source(MODEM, backoff_db=0, frames=1, fill_gaps=False))
    assert 0.99 < np.abs(frames.view(np.float32)).max() <= 1


def assert_finds(window, signal, targets):
    reports = collect(window, window.detector, "targets")
    window.set_content(signal)
    with running(window):
        show_until(lambda: reports.num_messages() >= 2)
    window.hide()
    for report in messages(reports)[:2]:
        found = sorted((each["range_m"], each["velocity_mps"]) for each in report["targets"])
        truth = [(range_m + speed * report["time_s"], speed) for range_m, speed, *_ in targets]
        np.testing.assert_allclose(found, truth, atol=0.3)


@pytest.mark.parametrize("signal", ["qpsk", "64qam", "prs"])
def test_the_example_finds_its_targets(folder, signal):
    assert_finds(open_window(folder, "nr_sensing"), signal, [(20, 15), (45, -25)])


@pytest.mark.usefixtures("usrp_plugin")
@pytest.mark.parametrize("signal", ["64qam", "prs"])
def test_the_x410_example_ranges_from_the_leakage(folder, signal):
    targets = [(15, 12, -50, 0), (50, -20, -55, 0)]
    window = open_window(folder, "x410_nr", address=address(targets, carrier=28e9))
    assert window.waveform.frame_len + 64 <= 65536
    assert_finds(window, signal, targets)
    health = window.transceiver.health()
    assert health["frames_unlocked"] == 0
    assert health["loop_delay_samples"] == pytest.approx(150.3, abs=0.02)
