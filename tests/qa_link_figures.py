"""Quick versions of the measurements in docs/link.md, on the default waveform."""

import numpy as np
import pytest
from gnuradio.isac.dsp import Waveform
from gnuradio.isac.dsp.link import LinkReceiver
from harness import complex_noise
from link_tools import SCHEMES, channels, noisy, trials


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.fixture(params=SCHEMES)
def burst(request, rng):
    return trials.Burst(Waveform(scheme=request.param), rng)


def in_noise(burst, snr_db, frames):
    seeds = iter(range(frames))
    return trials.repeat(
        frames, lambda: burst.tally(noisy(burst.waveform, burst.samples, snr_db, next(seeds)))
    )


@pytest.mark.parametrize("snr_db", [4, 7, 10])
def test_uncoded_bit_errors_follow_theory(burst, snr_db):
    assert -0.1 < trials.loss_db(snr_db, in_noise(burst, snr_db, 3)) < 0.3


def test_packets_at_6_5_db(burst):
    assert in_noise(burst, 6.5, 16).packet_error_rate <= 0.01


def test_packets_at_8_db_with_every_offset(burst, rng):
    assert trials.repeat(16, lambda: trials.with_offsets(burst, 8, rng)).packet_error_rate <= 0.01


def test_no_corrupt_packet_is_delivered(burst):
    tally = in_noise(burst, 3.3, 8)
    assert 0.2 < tally.packet_error_rate < 0.95
    assert tally.corrupt == 0


@pytest.mark.parametrize(("name", "snr_db"), [("A", 5.5), ("D", 4), ("60 GHz", 5.5)])
def test_the_default_shaping_costs_under_half_a_decibel(data, rng, name, snr_db):
    """Near the threshold, shaped power with 0.5 dB more loses fewer packets than flat."""
    draw = channels.measured_60ghz(data) if name == "60 GHz" else channels.tdl(data, name)
    burst = trials.Burst(Waveform(), rng)
    snrs = [snr_db, snr_db + 0.5, 12]
    counts = np.sum([trials.flat_and_shaped(burst, draw(rng), snrs, rng) for _ in range(8)], axis=0)
    (flat, _), (_, shaped), strong = counts
    assert shaped.packet_error_rate < flat.packet_error_rate
    assert strong.sum().lost == 0


def test_otfs_beats_ofdm_in_fast_fading(data, rng):
    delays, powers, _ = channels.tdl_profile(data, "A")
    tallies = {}
    for scheme in SCHEMES:
        burst = trials.Burst(Waveform(scheme=scheme), rng)
        paths = np.random.default_rng(6)
        faded = channels.fading(burst.waveform, burst.samples, delays, powers, 0.1, paths)
        tallies[scheme] = burst.tally(noisy(burst.waveform, faded, 20))
    assert tallies["otfs"].bit_error_rate < tallies["ofdm"].bit_error_rate / 3
    # The comparison is fair: OFDM is near Rayleigh's limit for noise and interference together.
    sinr = 1 / (0.01 + (0.1 * np.pi) ** 2 / 6)
    assert tallies["ofdm"].bit_error_rate < 1.6 * (1 - np.sqrt(sinr / (2 + sinr))) / 2
    assert tallies["ofdm"].lost == tallies["otfs"].lost == 0


@pytest.mark.parametrize(
    ("waveform", "samples"),
    [(Waveform(), 10**8), (Waveform(fft_len=64, active_subcarriers=48, cp_len=16), 10**7)],
)
def test_noise_alone_gives_no_frame(rng, waveform, samples):
    """Fresh phases make a stretch of old noise new, far more quickly than drawing it would."""
    receiver, noise = LinkReceiver(waveform), complex_noise(rng, 4 * 10**6)
    phasors = np.exp(2j * np.pi * np.arange(256) / 256).astype(np.complex64)
    for start in rng.integers(3 * 10**6, size=samples // 10**6):
        turns = phasors[np.frombuffer(rng.bytes(10**6), np.uint8)]
        assert not receiver.receive(noise[start : start + 10**6] * turns)
