"""Range 0 where the leakage is far weaker than a reflector, or missing from a channel."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.isac import dsp
from gnuradio.isac.dsp.calibration.alignment import LeakageAligner
from gnuradio.isac.dsp.calibration.first_path import first_path
from gnuradio.isac.dsp.calibration.loop import measure_loop
from gnuradio.isac.dsp.calibration.range_origin import RangeOrigin
from harness import complex_noise
from radio_bench import SMALL
from radio_latency import delayed

WAVEFORM = replace(SMALL, cp_len=32, frame_period_s=0)
LEAKAGE = 150.3  # samples
CELL = WAVEFORM.fft_len / WAVEFORM.active_subcarriers


def sent(frames):
    link = dsp.link.LinkTransmitter(WAVEFORM)
    return [link.next_frame() for _ in range(frames)]


def heard(x, paths, noise_db=-75, seed=0):
    """Each path is (samples after the leakage, dB). The radio's filters droop by 2 dB."""
    gains = [(LEAKAGE + late, 10 ** (db / 20) * 1j**k) for k, (late, db) in enumerate(paths)]
    y = np.convolve(delayed(x, gains, len(x) + 2048), [0.06, 0.88, 0.06], "same")
    noise = complex_noise(np.random.default_rng(seed), len(y)) * x.std() * 10 ** (noise_db / 20)
    return (y + noise).astype(np.complex64)


def followed(scenes, origin=None, **options):
    """The origin, and its delay from the leakage after each frame."""
    origin, delays = origin or RangeOrigin(WAVEFORM, lock=True), []
    for seed, (x, paths) in enumerate(zip(sent(len(scenes)), scenes, strict=True)):
        assert origin.locate(x, heard(x, paths, seed=seed, **options)[None])
        delays.append(origin.delay - LEAKAGE)
    return origin, delays


@pytest.mark.parametrize(
    ("late", "leakage_db"), [(6.2, -33), (12.3, -33), (12.3, -55), (70.6, -33), (110.6, -45)]
)
def test_the_lock_and_a_calibration_take_a_faint_leakage(late, leakage_db):
    paths = [(0, leakage_db), (late, 0), (late + 9, -20)]
    origin, delays = followed([paths] * 3)
    np.testing.assert_allclose(delays, 0, atol=CELL / 10)
    assert origin.doubts == [] and len(set(delays)) == 1  # or the reflector would not cancel
    if late > 10 * CELL:
        pairs = [(x, heard(x, paths)) for x in sent(2)]
        loop = measure_loop(WAVEFORM, pairs, cabled=False, reflector_delay=late)
        assert [loop.delay, loop.leakage_delay] == pytest.approx([LEAKAGE] * 2, abs=CELL / 10)


def test_neither_a_dc_offset_nor_shaped_power_hides_the_leakage():
    amplitudes = np.sqrt(1 + 0.98 * np.cos(np.linspace(0, 20, WAVEFORM.active_subcarriers)))
    x = dsp.ofdm_modulate(WAVEFORM, dsp.ofdm_demodulate(WAVEFORM, sent(1)[0]) * amplitudes)
    origin, y = RangeOrigin(WAVEFORM, lock=True), heard(x, [(0, -45), (12.3, 0)])
    assert origin.locate(x, y[None] + np.complex64(0.3 * x.std()))
    assert origin.delay == pytest.approx(LEAKAGE, abs=CELL / 10)


@pytest.mark.parametrize(
    "others",
    [[], [(1.7, -3), (4.1, -5), (8.4, -2)], [(215, -25), (230, -35)], [(-20, -40), (20, -40)]],
    ids=["alone", "sidelobes", "far echoes", "ripple"],
)
@pytest.mark.parametrize("noise_db", [-30, -120])
def test_nothing_is_seen_before_a_strong_leakage(others, noise_db):
    _, delays = followed([[(0, 0), *others]] * 4, noise_db=noise_db)
    np.testing.assert_allclose(delays, 0, atol=CELL)


def test_a_leakage_that_appears_later_takes_over_with_a_warning():
    scene = [(12.3, 0), (225, -28), (240, -30)]
    origin, delays = followed([scene] * 2 + [[(0, -40), *scene]] * 3)
    assert [delays[1], delays[-1]] == pytest.approx([12.3, 0], abs=CELL / 10)
    (doubt,) = origin.doubts
    assert "range 0 has moved to a weak path 48" in doubt  # 12.3 samples of 39 m


def test_a_lock_far_from_the_calibrated_one_is_doubted():
    for paths, count in ([(0, -33), (15, 0)], 0), ([(15, 0)], 1):
        origin, _ = followed([paths], RangeOrigin(WAVEFORM, True, LEAKAGE + 2))
        assert ["from where it was calibrated" in each for each in origin.doubts] == [True] * count


def test_the_reflector_is_not_a_strong_leakage_behind_a_faint_one():
    pairs = [(x, heard(x, [(0, -45), (9, 0), (49, -15)])) for x in sent(2)]
    loop = measure_loop(WAVEFORM, pairs, cabled=False, reflector_delay=40)
    assert loop.delay == pytest.approx(LEAKAGE + 9, abs=0.03)


def align(frames, y):
    aligner = LeakageAligner(WAVEFORM)
    for number, frame in enumerate(frames):
        aligner.send(number, number * len(frame), frame)
    aligner.receive(y)
    return aligner, [
        (echo.number, echo.arrival % len(frame)) for echo in iter(aligner.next_echo, None)
    ]


@pytest.mark.parametrize(("leakage_db", "noise_db"), [(-33, -75), (-50, -75), (-40, -24)])
def test_the_aligner_takes_a_faint_leakage(leakage_db, noise_db):
    """In the last case the few symbols of its search do not show the leakage."""
    frames = sent(5)
    y = heard(np.concatenate(frames), [(0, leakage_db), (20.3, 0)], noise_db)
    aligner, found = align(frames, y[None])
    assert [number for number, _ in found] == list(range(5)) and aligner.jumps == 0
    assert aligner.latency == pytest.approx(LEAKAGE, abs=CELL / 4)


@pytest.mark.parametrize("level", [0, 1, np.nan])
@pytest.mark.parametrize("dead_from", [0, 3])
def test_another_channel_leads_when_the_first_is_dead(level, dead_from):
    frames, length = sent(6), WAVEFORM.frame_len
    good = heard(np.concatenate(frames), [(0, 0)])
    y = np.stack([good, 1j * good])
    first = dead_from and dead_from * length + 151
    y[0, first:] = level * complex_noise(np.random.default_rng(1), len(good) - first)
    origin = RangeOrigin(WAVEFORM, lock=True)
    assert all(origin.locate(x, y[:, k * length :]) for k, x in enumerate(frames))
    aligner, found = align(frames, y)
    assert {(k, 150) for k in range(6) if k != 3} <= set(found)
    for doubts, delay in (origin.doubts, origin.delay), (aligner.doubts, aligner.latency):
        assert [each[:34] for each in doubts] == ["receive channel 0 hears no leakage"]
        assert delay == pytest.approx(LEAKAGE, abs=0.02)


@pytest.mark.parametrize("signal", ["ofdm", "chirps", "narrow noise"])
@pytest.mark.parametrize("leakage_db", [-10, -45, None])
def test_the_first_path_of_any_signal(signal, leakage_db):
    noise, n = complex_noise(np.random.default_rng(2), 20000), np.arange(20000)
    x = {
        "ofdm": lambda: np.concatenate(sent(4)),
        "chirps": lambda: np.exp(0.8j * np.pi * (n % 5000 - 2500) ** 2 / 5000),
        "narrow noise": lambda: np.fft.ifft(np.fft.fft(noise) * (n < 6000)),
    }[signal]()
    paths = [(24.7, 0), (41, -8), (300, -20), *[(0, leakage_db)] * (leakage_db is not None)]
    y = heard(x.astype(np.complex64), paths, -50)[175:][: len(x)]
    assert first_path(x, y) == pytest.approx(0 if leakage_db is None else -24.7, abs=0.15)
