"""The autocorrelator and the ISL probe in running flowgraphs, and what all blocks share."""

import numpy as np
import pytest
from gnuradio import blocks, isac
from gnuradio.isac.blocks import correlating
from gnuradio.isac.blocks.base import Block
from harness import chain, collect, complex_noise, frame_tag, messages, run, stream

WAVEFORM = isac.Waveform(fft_len=64, active_subcarriers=48, cp_len=16, symbols_per_frame=4)


def lags_of(frames, periodic=False):
    n = frames.shape[-1]
    spectrum = np.fft.fft(frames.astype(complex), n if periodic else 2 * n)
    return np.fft.ifft(np.abs(spectrum) ** 2)[..., :n]


def sidelobes_of(frames, periodic=False):
    lags = np.abs(lags_of(frames, periodic)) ** 2
    return lags[..., 1:] / lags[..., :1]


def probed(source, probe, max_items=None):
    sink = blocks.vector_sink_f()
    run(chain(source, probe, sink), max_items)
    return np.array(sink.data())


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("n", "count"), [(1, 9), (13, 700), (1021, 3), (1024, 100), (65_536, 2)])
def test_autocorrelator_delivers_every_whole_frame(n, count, periodic):
    x = complex_noise(np.random.default_rng(0), count * n + n // 2)
    sink = blocks.vector_sink_c(n, 1)
    run(chain(stream(x), isac.autocorrelator(n, periodic), sink))
    expected = lags_of(x[: count * n].reshape(count, n), periodic)
    np.testing.assert_allclose(sink.data(), expected.ravel(), atol=1e-5 * n)


def test_probe_gives_streams_messages_and_getters():
    frames = complex_noise(np.random.default_rng(1), 30, 100)
    probe, isl, psl = isac.isl_probe(100, True, 10), blocks.vector_sink_f(), blocks.vector_sink_f()
    assert np.isnan(probe.isl())
    graph = chain(stream(frames), probe, isl)
    graph.connect((probe, 1), psl)
    store = collect(graph, probe, "sidelobes")
    run(graph, max_items=7)

    levels = sidelobes_of(frames, periodic=True)[:, :10]
    expected = np.column_stack([np.arange(30), levels.sum(axis=1), levels.max(axis=1)])
    published = [(m["frame"], m["isl"], m["psl"]) for m in messages(store)]
    np.testing.assert_allclose(published, expected, rtol=1e-4)
    np.testing.assert_allclose(np.transpose([isl.data(), psl.data()]), expected[:, 1:], rtol=1e-4)
    np.testing.assert_allclose([probe.isl(), probe.psl()], expected[-1, 1:], rtol=1e-4)


def test_probe_can_leave_out_the_main_lobe():
    frames = complex_noise(np.random.default_rng(1), 3, 100)
    probe = isac.isl_probe(100, min_lag=60)
    with pytest.raises(ValueError, match="min_lag"):
        probe.set_periodic(True)
    probe.set_min_lag(3)
    expected = sidelobes_of(frames)[:, 2:].sum(axis=1)
    np.testing.assert_allclose(probed(stream(frames), probe), expected, rtol=1e-4)


@pytest.mark.parametrize("n", [50, 700_001])
def test_probe_needs_no_output(n):
    frames, probe = complex_noise(np.random.default_rng(2), 2, n), isac.isl_probe(n)
    run(chain(stream(frames), probe))
    levels = sidelobes_of(frames[1])
    assert (probe.isl(), probe.psl()) == pytest.approx((levels.sum(), levels.max()), rel=1e-4)


def test_zeros_and_nans_spoil_their_own_frame_only():
    frames = complex_noise(np.random.default_rng(3), 5, 64)
    expected = sidelobes_of(frames).sum(axis=1)
    frames[1], frames[3, 9], expected[[1, 3]] = 0, np.nan, np.nan
    np.testing.assert_allclose(probed(stream(frames), isac.isl_probe(64)), expected, rtol=1e-4)


@pytest.mark.parametrize("frame_len", [64, 256])
@pytest.mark.parametrize("max_items", [4, None])
def test_probe_follows_tags_and_skips_prefixes_gaps_and_broken_frames(frame_len, max_items):
    x = complex_noise(np.random.default_rng(4), 3000)
    whole, broken = [37, 357, 1100, 2100], [1000, 2900]
    tags = [frame_tag(offset, k) for k, offset in enumerate(sorted(whole + broken))]
    levels = probed(stream(x, tags), isac.isl_probe(frame_len, waveform=WAVEFORM), max_items)
    bodies = np.array([x[start : start + 320].reshape(4, 80)[:, 16:] for start in whole])
    expected = sidelobes_of(bodies.reshape(-1, frame_len)).sum(axis=1)
    np.testing.assert_allclose(levels, expected, rtol=1e-4)


@pytest.mark.parametrize("has_sink", [False, True])
def test_probe_reports_one_frame_in_several(has_sink):
    def published(every, *sink):
        probe = isac.isl_probe(64, waveform=WAVEFORM, report_every=every)
        graph = chain(isac.ofdm_source(WAVEFORM, "16qam", frames=11), probe, *sink)
        store = collect(graph, probe, "sidelobes")
        run(graph, max_items=WAVEFORM.frame_len)
        return [(m["frame"], m["isl"]) for m in messages(store)]

    sink = blocks.vector_sink_f()
    np.testing.assert_allclose(published(4, *[sink] * has_sink), published(1)[::4], rtol=1e-5)
    assert len(sink.data()) == 11 * WAVEFORM.symbols_per_frame * has_sink


def test_probe_sees_the_guard_band_of_the_source_in_each_frame():
    probe = isac.isl_probe(64, periodic=True, waveform=WAVEFORM)
    graph = chain(isac.ofdm_source(WAVEFORM, frames=6), probe)
    store = collect(graph, probe, "sidelobes")
    run(graph)
    published = [(m["frame"], m["isl"]) for m in messages(store)]
    np.testing.assert_allclose(published, [(k, 64 / 48 - 1) for k in range(6)], rtol=1e-5)


@pytest.mark.parametrize("frame_len", [512, 2048])
def test_a_slow_frame_gives_its_results_as_it_comes(frame_len, monkeypatch):
    monkeypatch.setattr(correlating, "_PATIENCE_S", 0)
    x, waveform = (
        complex_noise(np.random.default_rng(5), 40, 1152),
        isac.Waveform(symbols_per_frame=16),
    )
    tags = [frame_tag(k * waveform.frame_len, k) for k in range(3)]  # the third never ends
    levels = probed(stream(x, tags), isac.isl_probe(frame_len, waveform=waveform), 1000)
    expected = sidelobes_of(x[:, 128:].reshape(-1, frame_len)).sum(axis=1)
    np.testing.assert_allclose(levels, expected, rtol=1e-4)


def test_a_fault_in_a_block_ends_the_flowgraph():
    class faulty(Block):
        def process(self, inputs, outputs):
            raise ZeroDivisionError

    block = faulty([np.complex64])
    run(chain(stream([1], repeat=True), block))
    assert isinstance(block.error, ZeroDivisionError)


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("frame_len", lambda: isac.autocorrelator(0)),
        ("frame_len", lambda: isac.isl_probe(2.5)),
        ("frame_len", lambda: isac.isl_probe(80, waveform=WAVEFORM)),
        ("periodic", lambda: isac.autocorrelator(8, "no")),
        ("max_lag", lambda: isac.isl_probe(8, max_lag=8)),
        ("waveform", lambda: isac.isl_probe(8, waveform=16)),
    ],
)
def test_bad_parameter_is_named(name, make):
    with pytest.raises(ValueError, match=name):
        make()
