"""The leakage aligner, for radios whose latency is unknown and jumps."""

from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio import gr, isac
from gnuradio.isac import dsp, radio
from gnuradio.isac.dsp.calibration.alignment import LeakageAligner
from harness import complex_noise, frame_tag, make_tag, run, stream
from radio_bench import SMALL, Outcome, outcome_of, stores
from radio_latency import received

GAPLESS = replace(SMALL, sample_rate=1e6, frame_period_s=0)
GAPS = replace(SMALL, sample_rate=1e6, scheme="otfs")
SHORT = replace(SMALL, sample_rate=2e6, symbols_per_frame=12, frame_period_s=0.0025)
CELL = SMALL.fft_len / SMALL.active_subcarriers
TARGET = 20.3  # samples


def sent(waveform, frames):
    """The link's frames, whose preambles are all alike."""
    link, gap = dsp.link.LinkTransmitter(waveform), waveform.period_len - waveform.frame_len
    return np.concatenate([np.pad(link.next_frame(), (0, gap)) for _ in range(frames)])


def paths(latency, target_db=-15):
    return [(latency, 0.03j), (latency + TARGET, 0.03 * 10 ** (target_db / 20))]


def align(waveform, x, y):
    aligner, echoes, corrections = LeakageAligner(waveform), [], [None]
    for number, at in enumerate(range(0, len(x), waveform.period_len)):
        aligner.send(number, at, x[at : at + waveform.frame_len])
    for at in range(0, len(y), 7001):
        aligner.receive(y[None, at : at + 7001])
        echoes += iter(aligner.next_echo, None)
    for echo in echoes:
        corrections.append(corrections[-1] if echo.correction is None else echo.correction)
    frames = [np.array([getattr(e, name) for e in echoes]) for name in ("reference", "received")]
    numbers, frames[1] = [echo.number for echo in echoes], frames[1].reshape(frames[0].shape)
    return aligner, Outcome(waveform, numbers, *frames, np.array(corrections[1:]), {}, [], {})


def assert_aligned(outcome):
    np.testing.assert_allclose(outcome.delays_near(0), 0, atol=CELL / 20)
    np.testing.assert_allclose(outcome.delays_near(TARGET), TARGET, atol=CELL / 20)


@pytest.mark.parametrize("waveform", [GAPLESS, GAPS, SHORT], ids=["gapless", "gaps", "short"])
@pytest.mark.parametrize("latency_s", [0, 40.5e-6, 0.0050003, 0.5])
def test_every_frame_is_found_at_any_latency(waveform, latency_s):
    x, latency = sent(waveform, 6), latency_s * waveform.sample_rate
    aligner, outcome = align(waveform, x, received(x, paths(latency)))
    assert outcome.numbers == list(range(6))
    assert aligner.latency == pytest.approx(latency, abs=CELL / 20)
    assert_aligned(outcome)


@pytest.mark.parametrize("waveform", [GAPLESS, GAPS, SHORT], ids=["gapless", "gaps", "short"])
def test_after_a_jump_only_damaged_frames_are_missing_and_none_gets_through(waveform):
    rng, period, length = np.random.default_rng(0), waveform.period_len, waveform.frame_len
    sizes = [1, -1, 3, 64, -320, 1000, -4096, period, -period, 3 * period + 7, 32768, -32768]
    jumps, place = [], 0
    for size in sizes:
        place = (place // period + 4) * period + int(rng.integers(period))
        jumps.append((place, size))
        place += max(size, 0)
    x = sent(waveform, count := place // period + 5)
    aligner, outcome = align(waveform, x, received(x, paths(777.4), jumps))

    def touched(head, tail):
        """The frames with a jump that is not that near to their ends."""
        return {
            n
            for n in range(count)
            for place, size in jumps
            if place + max(size, 0) > n * period + head and place < n * period + length - tail
        }

    assert set(outcome.numbers) & touched(waveform.cp_len, 16) == set()
    spliced = {place // period + 2 for place, size in jumps if size == period}  # or so it may seem
    assert set(range(count)) - set(outcome.numbers) - touched(0, 0) <= spliced
    assert (aligner.jumps, aligner.dropped) == (len(sizes), count - len(outcome.numbers))
    assert_aligned(outcome)


@pytest.mark.parametrize("place", [80, 200, GAPLESS.frame_len - 200, GAPLESS.frame_len - 16])
def test_a_loss_at_either_end_of_a_frame_is_seen(place):
    x = sent(GAPLESS, 6)
    y = received(x, paths(50.2), [(2 * GAPLESS.frame_len + place, 5)])
    assert align(GAPLESS, x, y)[1].numbers == [0, 1, 3, 4, 5]


@pytest.mark.parametrize(("target_db", "noise"), [(20, 1e-4), (-6, 3e-3)])
def test_range_0_is_the_leakage_beside_a_stronger_reflector_or_in_noise(target_db, noise):
    x = sent(GAPLESS, 8)
    _, outcome = align(GAPLESS, x, received(x, paths(5000.7, target_db), noise=noise, after=64))
    assert outcome.numbers == list(range(8))
    np.testing.assert_allclose(outcome.delays_near(TARGET), TARGET, atol=CELL / 20)


def test_a_change_of_gain_or_a_nan_costs_at_most_its_own_frame():
    x, length = sent(GAPLESS, 12), GAPLESS.frame_len
    y = received(x, paths(0))
    y[3 * length :] *= 0.1
    y[7 * length + 100] = np.nan
    assert align(GAPLESS, x, y)[1].numbers == [0, 1, 2, 3, 4, 5, 6, 8, 9, 10, 11]


def through_block(x, *heard, waveform=GAPS, repeat=False, radio_tags=()):
    starts = range(0, len(x), waveform.period_len)
    block = radio.leakage_aligner(waveform, rx_channels=len(heard))
    graph = gr.top_block()
    tags = [frame_tag(at, number) for number, at in enumerate(starts)]
    graph.connect(isac.ofdm_source(waveform) if repeat else stream(x, tags), block)
    for port, y in enumerate(heard, 1):
        graph.connect(stream(y, radio_tags), (block, port))
    reference, *sinks = stores(graph, block, range(1 + len(heard)))
    run(graph)
    return [outcome_of(waveform, reference, sink, block.health()) for sink in sinks]


def test_the_block_aligns_every_channel_by_the_first_and_warns_of_a_retune(capfd):
    x = sent(GAPS, 8)
    y = received(x, paths(123456.7), [(3 * GAPS.period_len + 900, 2048)])
    tags = [make_tag(at, "rx_freq", pmt.from_double(f)) for at, f in ((0, 2e9), (150_000, 3e9))]
    first, second = through_block(x, y, 1j * y, radio_tags=tags)
    assert "rx_freq was changed from 2e+09" in "".join(capfd.readouterr())
    assert first.numbers == [0, 1, 2, 4, 5, 6, 7]
    assert_aligned(first)
    np.testing.assert_array_equal(second.received, 1j * first.received)
    counts = [first.health[name] for name in ("frames", "frames_dropped", "latency_jumps")]
    assert counts == [7, 1, 1]
    assert first.health["latency_samples"] == pytest.approx(123456.7 - 2048, abs=CELL / 20)


def test_noise_alone_gives_no_frame_and_a_warning(capfd):
    waveform = replace(SMALL, sample_rate=1e5, frame_period_s=0.1)
    noise = complex_noise(np.random.default_rng(0), 250_000)
    (outcome,) = through_block(np.zeros(0), noise, waveform=waveform, repeat=True)
    assert outcome.numbers == []
    assert "the frames are not found" in "".join(capfd.readouterr())


def test_frames_that_are_never_heard_make_room_for_new_ones():
    waveform = replace(SMALL, sample_rate=1e7)
    aligner, frame, number = LeakageAligner(waveform), np.ones(waveform.frame_len, "c8"), 0
    for _ in range(200):  # of 10 ms
        while aligner.has_room:
            aligner.send(number, number * waveform.period_len, frame)
            number += 1
        aligner.receive(np.zeros((1, waveform.period_len), "c8"))
        assert aligner.next_echo() is None
    assert number > 200 and number - aligner.dropped < 130
