"""The link survives tones, neighbours and a mirrored spectrum, at no cost to a clean signal."""

import numpy as np
import pytest
from gnuradio.isac.dsp.link import LinkReceiver, acquisition, demodulation
from link_tools import (
    SCHEMES,
    channels,
    frames_of,
    noisy,
    payloads,
    random_packets,
    received,
    short,
    trials,
)

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.parametrize("scheme", SCHEMES)]
PACKETS = random_packets(12)
SMALL = {"fft_len": 64, "active_subcarriers": 48, "cp_len": 16, "symbols_per_frame": 200}


@pytest.mark.parametrize("layout", [{}, SMALL], ids=["default", "small"])
@pytest.mark.parametrize("kind", trials.INTERFERENCE)
def test_interference_at_any_frequency_loses_no_packet(scheme, kind, layout):
    rng = np.random.default_rng(0)
    burst = trials.Burst(short(scheme, **layout), rng, frames=2)
    tally = trials.repeat(4, lambda: trials.with_interference(burst, kind, 12, rng))
    assert tally.packets > 0 == tally.lost


@pytest.mark.parametrize(
    ("subcarriers", "dbc"),
    [(408, 10), (-409.5, 10), (470.4, 0), (512, -3), (0.5, -10), (77.3, -21)],
)
def test_a_tone_from_the_first_sample_to_the_last(scheme, subcarriers, dbc):
    waveform = short(scheme)
    x = noisy(waveform, frames_of(waveform, PACKETS), 10)
    frames = received(waveform, x + channels.tone(waveform, len(x), subcarriers, dbc))
    assert payloads(frames) == PACKETS
    assert frames[-1].status.evm_db == pytest.approx(-10, abs=1)


def test_a_wide_neighbour_of_a_narrow_signal(scheme):
    waveform = short(scheme, active_subcarriers=200)
    x = noisy(waveform, frames_of(waveform, PACKETS[:4]))
    x += channels.neighbour(waveform, len(x), 101, 923, 10, np.random.default_rng(3))
    assert payloads(received(waveform, x)) == PACKETS[:4]


def test_all_at_once_in_a_stream_that_is_cut_anywhere(scheme):
    waveform, rng = short(scheme), np.random.default_rng(1)
    gaps = [np.pad(frame, (rng.integers(30_000), 0)) for frame in frames_of(waveform, PACKETS)]
    x = noisy(waveform, np.concatenate(gaps))
    x += channels.neighbour(waveform, len(x), 408, 500, 10, rng)
    for subcarriers, dbc in (-450.3, 10), (0, -10), (200.6, -10):
        x += channels.tone(waveform, len(x), subcarriers, dbc)
    x[20_000] = np.nan
    receiver = LinkReceiver(waveform)
    pieces = np.split(x.conj(), np.sort(rng.integers(len(x), size=300)))
    frames = [frame for piece in pieces for frame in receiver.receive(piece)]
    assert payloads(frames) == PACKETS
    assert [f.status for f in frames] == [f.status for f in received(waveform, x.conj())]


@pytest.mark.parametrize("period", [25_000, 35_000, 36_900])
def test_a_neighbour_that_comes_and_goes(scheme, period):
    waveform, rng = short(scheme), np.random.default_rng(2)
    x = noisy(waveform, frames_of(waveform, PACKETS), 10)
    is_on = np.arange(len(x)) // period % 2
    x += channels.neighbour(waveform, len(x), 412, 440, 10, rng) * is_on
    assert payloads(received(waveform, x)) == PACKETS


@pytest.mark.parametrize("mirror", [np.conj, lambda x: x.imag + 1j * x.real])
def test_a_mirrored_spectrum_is_received_and_told_of(scheme, mirror):
    waveform = short(scheme)
    x = noisy(
        waveform, channels.offset_clocks(waveform, frames_of(waveform, PACKETS).ravel(), 3.3, 0)
    )
    plain, mirrored = received(waveform, x), received(waveform, mirror(x))
    assert payloads(mirrored) == PACKETS
    assert (plain[-1].status.mirrored, mirrored[-1].status.mirrored) == (False, True)
    assert mirrored[-1].status.carrier_offset_hz == pytest.approx(-3.3 * 240e3, abs=100)


def test_a_clean_signal_is_never_filtered(scheme, monkeypatch):
    monkeypatch.delattr(acquisition, "excised")
    monkeypatch.delattr(demodulation, "cleaned")
    waveform = short(scheme)
    x = np.pad(frames_of(waveform, PACKETS), [(0, 0), (100_000, 0)])
    assert payloads(received(waveform, noisy(waveform, x, 8) + 1)) == PACKETS
