"""The OFDM source and the OTFS modulator, in running flowgraphs."""

import time
from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, isac
from harness import (
    chain,
    collect,
    complex_noise,
    frame_tags,
    messages,
    post,
    run,
    running,
    stream,
    wait_until,
)

OFDM = isac.Waveform(
    sample_rate=1e6, fft_len=64, active_subcarriers=45, cp_len=16, symbols_per_frame=5
)
OTFS = replace(OFDM, scheme="otfs")
RAMP = np.linspace(0.2, 1.8, 45)


def sent(*stages, max_items=None):
    sink = blocks.vector_sink_c()
    run(chain(*stages, sink), max_items)
    return np.array(sink.data()), frame_tags(sink)


def spectra(samples):
    """[frame, symbol, FFT bin in ascending frequency], scaled to undo the default back-off."""
    bodies = samples.reshape(-1, 5, 80)[..., 16:]
    return np.fft.fftshift(np.fft.fft(bodies), -1) / 64 * np.sqrt(45 * 10**1.5)


def grids(samples):
    return spectra(samples)[..., 10:55]


def test_source_sends_shaped_qpsk_with_a_prefix_and_an_empty_guard_band():
    samples, tags = sent(isac.ofdm_source(OFDM, power=3 * RAMP, frames=7))
    assert tags == [(400 * k, k) for k in range(7)]
    symbols = samples.reshape(35, 80)
    np.testing.assert_array_equal(symbols[:, :16], symbols[:, -16:])
    np.testing.assert_allclose(grids(samples) ** 4 / RAMP**2, -1, atol=1e-4)
    assert np.abs(np.delete(spectra(samples), np.s_[10:55], -1)).max() < 1e-5


@pytest.mark.parametrize(("constellation", "bits"), [("qpsk", 2), ("16qam", 4), ("64qam", 6)])
@pytest.mark.parametrize("waveform", [OFDM, replace(OFDM, active_subcarriers=48)])
def test_payload_runs_on_from_frame_to_frame(waveform, constellation, bits):
    payload, active = np.random.default_rng(0).bytes(101), waveform.active_subcarriers
    source = isac.ofdm_source(waveform, constellation, payload=payload, frames=4)
    sink = blocks.vector_sink_c()
    graph = chain(source, sink)
    shown = collect(graph, source, "symbols")
    run(graph)
    samples = np.array(sink.data())
    received = spectra(samples)[..., 32 - active // 2 :][..., :active] * np.sqrt(active / 45)
    stream_of_bits = np.resize(np.unpackbits(np.frombuffer(payload, "u1")), (20 * active, bits))
    labels = stream_of_bits @ 2 ** np.arange(bits)[::-1]
    expected = isac.dsp.constellation_points(constellation)[labels]
    np.testing.assert_allclose(received.ravel(), expected, atol=1e-5)
    np.testing.assert_array_equal(np.ravel([symbols for _, symbols in messages(shown)]), expected)


def test_random_bits_depend_on_the_seed_alone():
    def samples(seed, max_items):
        return sent(isac.ofdm_source(OFDM, seed=seed, frames=9), max_items=max_items)[0]

    assert np.array_equal(samples(1, 400), samples(1, 10**6))
    assert not np.allclose(samples(1, 400), samples(2, 400))


@pytest.mark.parametrize("constellation", ["qpsk", "64qam"])
@pytest.mark.parametrize("payload", [b"", np.random.default_rng(0).bytes(101)], ids=len)
def test_frames_that_are_made_together_are_those_that_are_made_one_by_one(constellation, payload):
    waveform = replace(OFDM, active_subcarriers=48, symbols_per_frame=4)

    def made(max_items):
        source = isac.ofdm_source(waveform, constellation, payload=payload, frames=30, backoff_db=7)
        return sent(source, max_items=max_items)

    (together, tags), (singly, _) = made(None), made(320)
    assert tags == [(320 * k, k) for k in range(30)]
    np.testing.assert_array_equal(together, singly)
    assert 0 < np.sum(np.abs(singly.view(float)).reshape(30, -1).max(axis=1) > 0.999) < 30


@pytest.mark.parametrize("period_len", [401, 1000, 2_000_001])
def test_gaps_follow_the_frame_period(period_len):
    waveform = replace(OFDM, frame_period_s=period_len / 1e6)
    packed, packed_tags = sent(isac.ofdm_source(waveform, frames=2, fill_gaps=False))
    spaced, tags = sent(isac.ofdm_source(waveform, frames=2))
    assert (packed_tags, tags) == ([(0, 0), (400, 1)], [(0, 0), (period_len, 1)])
    expected = np.pad(packed.reshape(2, 400), [(0, 0), (0, period_len - 400)])
    assert np.array_equal(spaced, expected.ravel())


def test_a_throttled_source_sends_the_same_frames_no_sooner_than_they_are_due():
    waveform, started = replace(OFDM, frame_period_s=1e-3), time.monotonic()
    samples, tags = sent(isac.ofdm_source(waveform, frames=6, max_frame_rate=50))
    assert time.monotonic() - started >= 5 / 50
    assert np.array_equal(samples, sent(isac.ofdm_source(waveform, frames=6))[0])
    assert tags == [(1000 * k, k) for k in range(6)]


def test_source_loads_a_power_file(tmp_path):
    np.savetxt(tmp_path / "power.csv", RAMP, header="power", comments="")
    samples, _ = sent(isac.ofdm_source(OFDM, power=tmp_path / "power.csv", frames=1))
    assert np.abs(np.abs(grids(samples)) ** 2 - RAMP).max() < 1e-4


def test_default_frames_are_backed_off():
    samples, _ = sent(isac.ofdm_source(isac.Waveform(), "64qam", frames=3))
    assert len(samples) == 3 * 294_912
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(10**-1.5, rel=0.01)


def test_a_frame_that_would_clip_is_scaled_down_whole():
    samples, _ = sent(isac.ofdm_source(OFDM, payload=bytes(1), backoff_db=3, frames=1))
    assert 0.999 < np.abs(samples.view(float)).max() <= 1
    np.testing.assert_allclose(grids(samples), grids(samples)[0, 0, 0], rtol=1e-5)


def test_a_power_message_takes_effect_at_a_frame_boundary():
    source, sink = isac.ofdm_source(OFDM), blocks.vector_sink_c()
    with running(chain(source, blocks.throttle(8, 1e7), sink)):
        wait_until(lambda: sink.nitems_read(0) > 0)
        post(source, "power", pmt.cons(pmt.PMT_NIL, pmt.to_pmt(RAMP)))
        wait_until(lambda: source.power()[0] < 1)
        made = source.nitems_written(0)
        wait_until(lambda: sink.nitems_read(0) > made + 800)
    samples = np.array(sink.data())
    power = np.abs(grids(samples[: len(samples) // 400 * 400])) ** 2
    first = np.argmax(power[:, 0, 0] < 0.5)
    assert first > 0
    assert np.abs(power[:first] - 1).max() < 1e-4
    assert np.abs(power[first:] - RAMP).max() < 1e-4


def test_malformed_power_is_ignored_while_the_source_waits_for_a_good_one():
    source = isac.ofdm_source(OFDM, frames=2, wait_for_power=True)
    vectors = [np.ones(44), -RAMP, RAMP * np.nan, np.zeros(45), RAMP.astype(complex)]
    for message in ["text", 3, None, {"power": 1}, ["a"], RAMP, *vectors]:
        post(source, "power", pmt.to_pmt(message))
    samples, _ = sent(source)
    assert np.abs(np.abs(grids(samples)) ** 2 - RAMP).max() < 1e-4


@pytest.mark.parametrize("frames", [0, 3])
def test_a_finite_run_ends_although_an_allocator_still_listens(frames):
    allocator = isac.waterfilling_allocator(OFDM, snr=10)
    source, sink = isac.ofdm_source(OFDM, frames=frames), blocks.vector_sink_c()
    graph = chain(source, blocks.head(8, 1200), sink)
    graph.msg_connect(allocator, "power", source, "power")
    run(graph)
    power = np.abs(grids(np.array(sink.data()))) ** 2
    assert np.abs(power - allocator.allocation().power).max() < 1e-4


@pytest.mark.parametrize("axis", ["delay", "doppler"])
def test_otfs_modulator_spreads_symbols_and_pilots(axis):
    symbols = complex_noise(np.random.default_rng(1), 3, 45, 5)  # [frame, delay, Doppler]
    modulator = isac.otfs_modulator(
        OTFS, RAMP, pilots=5, pilot_axis=axis, pilot_energy=0.2, backoff_db=35
    )
    samples, tags = sent(stream([*symbols.ravel(), 1, 1]), modulator)
    symbols[np.s_[:, ::9, 0] if axis == "delay" else np.s_[:, 0]] += np.sqrt(0.2 * 45)
    expected = np.fft.fft(np.fft.ifft(symbols, norm="ortho").swapaxes(1, 2), norm="ortho")
    assert tags == [(0, 0), (400, 1), (800, 2)]
    expected = np.fft.fftshift(expected, -1) * np.sqrt(RAMP / 1.2)
    np.testing.assert_allclose(10 * grids(samples), expected, atol=1e-5)


def test_otfs_modulator_delivers_the_last_large_frame_and_its_gap():
    waveform = isac.Waveform(scheme="otfs", frame_period_s=0.005)
    symbols = complex_noise(np.random.default_rng(2), 2 * 816 * 256)
    symbols[5] = np.nan
    samples, _ = sent(stream(symbols), isac.otfs_modulator(waveform))
    assert len(samples) == 2 * 1_228_800
    second = samples[1_228_800:][:294_912]
    assert np.mean(np.abs(second) ** 2) == pytest.approx(10**-1.5, rel=0.02)


@pytest.mark.parametrize(
    ("block", "name", "value"),
    [
        ("ofdm_source", "waveform", 1024),
        ("ofdm_source", "waveform", OTFS),
        ("ofdm_source", "constellation", "8psk"),
        ("ofdm_source", "power", [1, 2]),
        ("ofdm_source", "payload", "text"),
        ("ofdm_source", "seed", -1),
        ("ofdm_source", "backoff_db", -3),
        ("ofdm_source", "frames", 1.5),
        ("ofdm_source", "power", "no-such-file.csv"),
        ("ofdm_source", "max_frame_rate", -1),
        ("otfs_modulator", "waveform", OFDM),
        ("otfs_modulator", "pilots", 46),
        ("otfs_modulator", "pilot_axis", "time"),
        ("otfs_modulator", "pilot_energy", -1),
    ],
)
def test_bad_parameter_is_named(block, name, value):
    with pytest.raises(ValueError, match=name):
        getattr(isac, block)(**{"waveform": OFDM if block == "ofdm_source" else OTFS, name: value})
