"""The receiver against what radios and streams do to a signal."""

import numpy as np
import pytest
from gnuradio.isac.dsp import Waveform
from gnuradio.isac.dsp.link import LinkReceiver, LinkTransmitter
from gr_fec_viterbi import Viterbi
from link_tools import (
    SCHEMES,
    channels,
    frames_of,
    noisy,
    payloads,
    random_packets,
    received,
    short,
)
from scipy import signal

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.parametrize("scheme", SCHEMES)]
PACKETS = random_packets(20)


def shifted(x, cycles_per_sample):
    return x * np.exp(2j * np.pi * cycles_per_sample * np.arange(len(x)))


@pytest.mark.parametrize("ppm", [-20, 20])
@pytest.mark.parametrize(
    "layout",
    [
        (64, 32, 16, 20),
        (64, 52, 16, 32),
        (64, 64, 4, 64),
        (127, 101, 9, 33),
        (128, 100, 16, 4000),
        (1024, 816, 128, 9),
        (1000, 1000, 500, 16),
        (4096, 3276, 288, 64),
    ],
    ids=str,
)
def test_other_waveforms_deliver_their_last_frame(scheme, layout, ppm):
    names = "fft_len", "active_subcarriers", "cp_len", "symbols_per_frame"
    waveform = Waveform(scheme=scheme, sample_rate=30.72e6, **dict(zip(names, layout, strict=True)))
    packets = random_packets(5, min(LinkTransmitter(waveform).capacity() // 2, 5000))
    x = channels.offset_clocks(waveform, frames_of(waveform, packets).ravel(), -1.6, ppm, 77.3)
    assert payloads(received(waveform, noisy(waveform, x, 12))) == packets


@pytest.mark.parametrize(("subcarriers", "stretch"), [(0.5, 3), (-2, -1), (37.25, -4)])
def test_the_status_measures_the_link(scheme, subcarriers, stretch):
    waveform = short(scheme, symbols_per_frame=64)
    x = np.pad(frames_of(waveform, PACKETS[:4])[0], (1000, 5272))  # 80,000 samples
    x = shifted(signal.resample(x, len(x) + stretch), subcarriers / 1024).astype(np.complex64)
    (frame,) = received(waveform, noisy(waveform, x, 14))
    assert frame.start == 1000
    assert frame.status.snr_db == pytest.approx(14, abs=0.5)
    assert frame.status.evm_db == pytest.approx(-14, abs=0.5)
    assert frame.status.carrier_offset_hz == pytest.approx(subcarriers * 240e3, abs=20)
    assert frame.status.clock_offset_ppm == pytest.approx(-12.5 * stretch, abs=0.5)
    assert (frame.status.packets, frame.status.payload_bytes) == (4, 2000)
    assert np.mean(abs(frame.symbols) ** 2) == pytest.approx(1, abs=0.1)


def test_the_result_does_not_depend_on_how_the_stream_is_cut(scheme):
    waveform, rng = short(scheme, cp_len=60), np.random.default_rng(2)
    gaps = [np.pad(frame, (rng.integers(3000), 0)) for frame in frames_of(waveform, PACKETS)]
    x = noisy(waveform, np.concatenate(gaps), 8)
    receiver = LinkReceiver(waveform, Viterbi())
    pieces = np.split(x, np.sort(rng.integers(len(x), size=1500)))
    frames = [frame for piece in pieces for frame in receiver.receive(piece)]
    assert payloads(frames) == PACKETS
    assert [f.status for f in frames] == [f.status for f in received(waveform, x)]


def test_the_gain_may_jump_between_frames(scheme):
    waveform = short(scheme)
    frames = frames_of(waveform, PACKETS)
    gains = np.resize([1e-8, 3e4, 1e-4, 1], (len(frames), 1))
    assert payloads(received(waveform, noisy(waveform, frames).reshape(frames.shape) * gains)) == (
        PACKETS
    )


@pytest.mark.parametrize("fault", ["cut", 0, np.nan, np.inf, 1e30])
@pytest.mark.parametrize("span", [(0.3, 1), (0.01, 0.9), (0, 1), (0.5, 1.5)], ids=str)
def test_after_a_dropout_the_next_whole_frame_is_received(scheme, fault, span):
    waveform = short(scheme)
    packets = random_packets(5, LinkTransmitter(waveform).capacity() - 8)  # one in each frame
    x = noisy(waveform, frames_of(waveform, packets))
    lost = slice(*(int((1 + edge) * waveform.frame_len) for edge in span))
    if fault == "cut":
        x = np.delete(x, lost)
    else:
        x[lost] = fault
    frames = received(waveform, x)
    survivors = [packets[0], *packets[2 if span[1] <= 1 else 3 :]]
    assert payloads(frames) == survivors
    assert frames[-1].status.packets_missing == len(packets) - len(survivors)


@pytest.mark.parametrize("fault", [np.nan, 1e6])
def test_one_wild_sample_costs_nothing(scheme, fault):
    waveform = short(scheme)
    x = noisy(waveform, frames_of(waveform, PACKETS))
    x[[3000, 20_000, 50_000]] = fault
    assert payloads(received(waveform, x)) == PACKETS


def test_a_direct_conversion_radio(scheme):
    """A DC offset 20 dB above the signal, a spur, an IQ imbalance, phase noise and rounding."""
    waveform, rng = short(scheme), np.random.default_rng(3)
    x = noisy(waveform, np.pad(frames_of(waveform, PACKETS), [(0, 0), (9000, 0)]), 20)
    x = shifted(x, 1.4 / 1024) * np.exp(1j * np.cumsum(rng.normal(0, 0.005, len(x))))
    x = x + 0.05 * np.conj(x) + 1.8 + shifted(np.full(len(x), 0.03), 0.123)
    frames = received(waveform, np.round(128 * x) / 128)
    assert payloads(frames) == PACKETS
    assert frames[-1].status.header_failures == 0


@pytest.mark.parametrize("taps", [{0: 1, 110: 0.7j}, {0: 0.6, 100: 1}, {0: 1, 1: -1}], ids=str)
def test_echoes_anywhere_in_the_prefix(scheme, taps):
    waveform, response = short(scheme), np.zeros(128, complex)
    response[list(taps)] = list(taps.values())
    x = signal.lfilter(response, 1, frames_of(waveform, PACKETS).ravel()).astype(np.complex64)
    assert payloads(received(waveform, noisy(waveform, x))) == PACKETS


def test_a_channel_with_most_of_its_power_at_one_edge(scheme):
    """Half the band is 12 dB down. The OTFS equaliser must gain from its rounds, not run away."""
    waveform = short(scheme)
    spectrum = np.fft.fft(frames_of(waveform, PACKETS).ravel())
    gains = 0.3 + 1.9 * np.exp(-(((np.fft.fftfreq(len(spectrum)) + 0.4) / 0.25) ** 2))
    x = np.fft.ifft(spectrum * gains).astype(np.complex64)
    assert payloads(received(waveform, noisy(waveform, x, 12))) == PACKETS


def test_no_allocation_and_no_change_of_it_loses_a_packet(scheme):
    waveform, rng = short(scheme), np.random.default_rng(4)
    k = np.arange(816)
    powers = [k % 2, k < 200, abs(k - 408) > 390, k == 5, rng.exponential(size=816), None]
    powers += [np.where(k < 700, 0.46, 4.25), rng.random(816) ** 8, np.where(k < 600, 0.01, 1)]
    packets = random_packets(40)
    x = channels.offset_clocks(waveform, frames_of(waveform, packets, powers).ravel(), 0.7, 20)
    frames = received(waveform, noisy(waveform, x, 10))
    assert len(frames) > len(powers)
    assert payloads(frames) == packets


def test_the_channel_is_published_without_the_shaping(scheme):
    waveform, taps = short(scheme), np.array([1, 0, 0, 0.5j, 0, 0, 0, -0.4])
    power = np.where(np.arange(816) < 300, 0, np.linspace(1, 3, 816))
    x = signal.lfilter(taps, 1, frames_of(waveform, [], [power])[0]).astype(np.complex64)
    (frame,) = received(waveform, noisy(waveform, x, 25))
    expected = 10 ** (25 / 20) * np.fft.fft(taps, 1024)[waveform.subcarriers]
    error = abs(frame.channel) - abs(expected)
    assert np.linalg.norm(error) < 0.05 * np.linalg.norm(expected)


def test_filler_is_not_decoded(scheme):
    waveform, decoder, sizes = Waveform(scheme=scheme), Viterbi(), []
    receiver = LinkReceiver(waveform, lambda soft: sizes.append(len(soft)) or decoder(soft))
    receiver.receive(frames_of(waveform, [])[0])
    assert len(sizes) == 1  # the header
    assert payloads(receiver.receive(frames_of(waveform, [b"short"])[0])) == [b"short"]
    assert len(sizes) == 3


def test_a_weak_link_says_why_it_fails(scheme):
    waveform = short(scheme)
    frames = frames_of(waveform, PACKETS)
    status = received(waveform, noisy(waveform, frames, 2.3))[-1].status
    assert status.frames == len(frames)
    assert status.packets_missing >= status.crc_failures > 0
    status = received(waveform, noisy(waveform, frames, -1.5))[-1].status
    assert (status.frames, status.header_failures, status.packets) == (len(frames), len(frames), 0)
    assert status.snr_db == pytest.approx(-1.5, abs=1)


@pytest.mark.parametrize(
    ("code_rate", "gain", "delay", "phase"),
    [
        (1 / 2, 1, 3, 0),
        (1 / 2, 0.8, 100, 0),
        (None, 0.9, 30, 0),
        (1 / 2, 0.9, 0, 4.8),  # the preamble lies in a fade, and tells a wrong offset
    ],
)
def test_two_paths_with_opposite_doppler_shifts(scheme, code_rate, gain, delay, phase):
    waveform, packets = short(scheme, symbols_per_frame=48), random_packets(5)
    (frame,) = frames_of(waveform, packets, code_rate=code_rate)
    turn = np.exp(2j * np.pi * 0.14 * np.arange(len(frame)) / waveform.fft_len)
    x = np.pad(frame * turn, 2000)
    x += gain * np.exp(1j * phase) * np.roll(np.pad(frame / turn, 2000), delay)
    assert payloads(received(waveform, noisy(waveform, x, 30))) == packets
