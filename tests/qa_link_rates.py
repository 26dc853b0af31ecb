"""Frames of version 2: their format, their spectrum, and a receiver far below the noise."""

import hashlib
import zlib
from fractions import Fraction

import numpy as np
import pytest
from gnuradio.isac import dsp
from gnuradio.isac.bindings.codes import Ldpc
from gnuradio.isac.dsp.link import LinkReceiver, LinkTransmitter
from gnuradio.isac.dsp.link.formats.v2 import header
from gnuradio.isac.dsp.phy.constellations import random_symbols
from link_tools import (
    SCHEMES,
    channels,
    frames_of,
    loop,
    noisy,
    payloads,
    random_packets,
    received,
    short,
)

pytestmark = pytest.mark.filterwarnings("error")
each_scheme = pytest.mark.parametrize("scheme", SCHEMES)
K = np.arange(816)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def filling(waveform, rate, frames=2, power=None):
    """A packet for each frame."""
    return random_packets(frames, LinkTransmitter(waveform, rate).capacity(power) - 8)


def stream(name, size):
    return np.frombuffer(hashlib.shake_128(name.encode()).digest(size), np.uint8)


def test_a_frame_reads_as_documented():
    """By docs/link-format.md alone: 2 symbols of preamble, 1 of header, and 3 blocks of data."""
    waveform = short()
    grid = dsp.ofdm_demodulate(waveform, frames_of(waveform, [b"hello"], code_rate=0.5)[0])[2:]
    bits = (grid.view(np.float32) < 0).reshape(30, 816, 2)
    is_pilot = (K - 3 * np.arange(30)[:, None]) % 8 == 0
    assert np.array_equal(bits[is_pilot].ravel(), np.unpackbits(stream("pilots 1", 765)))

    def message(rows, scrambler, k, n):
        plain = bits ^ np.unpackbits(stream(scrambler, bits.size // 8)).reshape(bits.shape)
        keys = stream("interleaver 1", 4 << n.bit_length()).view("<u4")
        order, word = np.argsort(keys, kind="stable"), np.empty((1, n), np.uint8)
        word[0, order[order < n]] = 255 * plain[rows][~is_pilot[rows]].ravel()[:n]
        return np.packbits(Ldpc(k, n).decode(word, 0.05)[0]).tobytes()

    fields = bytes.fromhex("20 0000 00000000 00000d 000000 01 02 ffff 0000 00")
    assert message(np.s_[:1], "header 1", 192, 1428) == fields + zlib.crc32(fields).to_bytes(
        4, "big"
    )
    assert message(np.s_[1:], "data 0", 6896, 2 * 29 * 714 // 3)[4:9] == b"hello"


@pytest.mark.parametrize(
    ("used", "packed"),
    [
        (K >= 0, []),
        (K >= 10, [0, 10]),
        (abs(K - 600) > 20, [255, 0, 255, 0, 70, 41]),
        (K % 2 == 0, [170] * 102),
    ],
)
def test_the_map_is_runs_or_else_bits(used, packed):
    assert header.pack_map(used) == bytes(packed)
    assert np.array_equal(header.unpack_map(bytes(packed), 816), used)


@pytest.mark.parametrize(
    ("asked", "sent"), [(1, "8/9"), (0.51, "1/2"), (0.333, "1/3"), (0.33, "6/19"), (0.025, "1/40")]
)
def test_the_rate_is_the_highest_on_offer_and_the_header_names_it(asked, sent):
    waveform, rate = dsp.Waveform(), float(Fraction(sent))
    link = LinkTransmitter(waveform, asked)
    assert link.code_rate() == received(waveform, link.next_frame())[0].status.code_rate == rate
    assert (0.92 if rate > 0.4 else 0.75) < 8 * link.capacity() / (2 * rate * 816 * 256) < 1


@pytest.mark.parametrize(
    ("changes", "code_rate", "words"),
    [
        ({}, 0.01, "at least 1/30 with 32 symbols"),
        ({}, 2, "from 0 to 1"),
        ({}, "fast", "a number or 'auto'"),
        ({}, float("nan"), "finite number"),
        ({"symbols_per_frame": 9}, 0.1, "at least .* with 9 symbols"),
    ],
)
def test_a_rate_that_is_not_on_offer_is_refused(changes, code_rate, words):
    with pytest.raises(ValueError, match=f"code_rate must be .*{words}"):
        LinkTransmitter(short(**changes), code_rate)


@each_scheme
@pytest.mark.parametrize(
    ("rate", "snr_db"), [(8 / 9, 6.7), (1 / 2, 1.6), (1 / 20, -9.3), (1 / 80, -15.2)]
)
def test_with_no_common_clock_it_works_near_the_codes_threshold(rng, scheme, rate, snr_db):
    """These SNRs are within 0.5 dB of min-sum's thresholds, less what repetition gains."""
    radios = loop.Radios(dsp.Waveform(scheme=scheme), rate, rng)
    statuses = [frame.status for _ in range(4) for frame in radios.frame(snr_db)]
    assert radios.delivered == radios.transmitter.sent > 0
    assert np.mean([status.snr_db for status in statuses]) == pytest.approx(snr_db, abs=0.6)
    assert [abs(status.clock_offset_ppm) for status in statuses] == pytest.approx([20] * 4, abs=1.5)


@pytest.mark.parametrize(
    ("subcarriers", "is_mirrored"), [(0.5, False), (-1.7, True), (101.3, False)]
)
def test_a_weak_frame_is_found_mistuned_and_mirrored(subcarriers, is_mirrored):
    waveform = short(symbols_per_frame=64)
    packets = filling(waveform, 1 / 40)
    x = frames_of(waveform, packets, code_rate=1 / 40).ravel()
    x = channels.offset_clocks(waveform, x.conj() if is_mirrored else x, subcarriers, 0, 5000)
    frames = received(waveform, noisy(waveform, x, -11))
    assert payloads(frames) == packets
    assert [frame.start for frame in frames] == [5000, 5000 + waveform.frame_len]
    assert frames[0].status.mirrored == is_mirrored
    assert frames[0].status.carrier_offset_hz == pytest.approx(subcarriers * 240e3, abs=300)


@pytest.mark.parametrize("snr_db", [-8, -3, 30])
@pytest.mark.parametrize("period_s", [0, 2e-3])
def test_each_frame_is_found_once_however_the_stream_is_cut(rng, snr_db, period_s):
    waveform = short(symbols_per_frame=56, frame_period_s=period_s)
    packets = filling(waveform, 1 / 40, 4)
    frames = frames_of(waveform, packets, code_rate=1 / 40)
    pauses = [7777, 0, waveform.period_len - waveform.frame_len, 0]
    x = np.concatenate([np.pad(frame, (n, 0)) for frame, n in zip(frames, pauses, strict=True)])
    x, receiver = noisy(waveform, x, snr_db), LinkReceiver(waveform)
    pieces = np.split(x, np.sort(rng.integers(len(x), size=100)))
    assert payloads([frame for piece in pieces for frame in receiver.receive(piece)]) == packets
    assert receiver.status == received(waveform, x)[-1].status
    assert (receiver.status.frames, receiver.status.header_failures) == (4, 0)


@each_scheme
def test_versions_and_rates_may_change_at_any_frame(scheme):
    waveform, packets = short(scheme), random_packets(30)
    link, frames = LinkTransmitter(waveform), []
    for packet in packets:
        link.send(packet)
    while link.queued:
        link.set_code_rate([None, 8 / 9, 1 / 30, 1 / 3][link.frames % 4])
        frames.append(link.next_frame())
    assert payloads(received(waveform, noisy(waveform, frames, 12))) == packets


@each_scheme
@pytest.mark.parametrize(
    ("layout", "rate", "snr_db"),
    [
        ((64, 32, 16, 20), 2 / 3, 12),
        ((64, 52, 16, 200), 1 / 10, -4),
        ((127, 101, 9, 33), 1 / 3, 4),
        ((1024, 816, 128, 9), 1 / 2, 5),
        ((4096, 3276, 288, 28), 1 / 40, -10),
    ],
    ids=str,
)
def test_other_waveforms(scheme, layout, rate, snr_db):
    names = "fft_len", "active_subcarriers", "cp_len", "symbols_per_frame"
    waveform = dsp.Waveform(scheme=scheme, **dict(zip(names, layout, strict=True)))
    packets = filling(waveform, rate)
    x = frames_of(waveform, packets, code_rate=rate).ravel()
    x = channels.offset_clocks(waveform, x, -1.6, 20, 77.3)
    assert payloads(received(waveform, noisy(waveform, x, snr_db))) == packets


@each_scheme
@pytest.mark.parametrize("rate", [8 / 9, 1 / 3])
@pytest.mark.parametrize(
    "used",
    [abs(K - 300) > 60, K % 2 == 0, K % 4 == 1, abs(K - 408) > 360, K < 64, K**2 % 17 < 9],
    ids=["notch", "comb of 2", "comb of 4", "edges", "narrow", "scattered"],
)
def test_empty_subcarriers_are_silent_in_every_symbol_and_the_rest_carry_data(scheme, rate, used):
    waveform = short(scheme, symbols_per_frame=64)
    packets = filling(waveform, rate, 1, used)
    (frame,) = frames_of(waveform, packets, [used], rate)
    levels = abs(dsp.ofdm_demodulate(waveform, frame)) ** 2
    assert levels[:, ~used].max() < 1e-9 * levels.mean()
    np.testing.assert_allclose(
        levels.mean(axis=1), 10**-1.5 * 1024 / 816, rtol=0.35 if scheme == "ofdm" else 0.6
    )

    snr_db = (10 if rate > 0.5 else 2) + 10 * np.log10(used.mean())
    x = channels.offset_clocks(waveform, frame, 0.7, 20, 300)
    (result,) = received(waveform, noisy(waveform, x, snr_db))
    assert payloads([result]) == packets
    assert result.status.snr_db == pytest.approx(snr_db + 10 * np.log10(used.mean()), abs=1.5)


def test_weak_subcarriers_carry_data_and_count_for_little():
    """Half the band is 20 dB down: 0.55 bit of information for each coded bit, at most."""
    waveform, power = short(), np.where(K // 100 % 2, 0.01, 1)
    packets = filling(waveform, 0.4, 2, power)
    assert 8 * len(packets[0]) > 0.4 * 2 * 32 * np.count_nonzero(power == 1)
    x = frames_of(waveform, packets, [power], 0.4)
    assert payloads(received(waveform, noisy(waveform, x, 7))) == packets


def test_subcarriers_that_only_the_allocator_left_out_are_still_sounded():
    waveform, power, link = short(), K >= 400, LinkTransmitter(short(), 0.5)
    frame = link.next_frame(power, empty=range(100))
    levels = abs(dsp.ofdm_demodulate(waveform, frame))
    assert np.array_equal(levels.max(axis=0) > 1e-4, K >= 100)
    (result,) = received(waveform, noisy(waveform, frame, 20))
    np.testing.assert_allclose(abs(result.channel[:95]), 0, atol=1.5)
    np.testing.assert_allclose(abs(result.channel[105:]), 10, atol=1.5)


def test_packets_wait_while_too_few_subcarriers_have_power():
    link = LinkTransmitter(short(), 0.5)
    link.send(b"patient")
    assert np.isfinite(link.next_frame(K < 10)).all()
    assert (link.capacity(K < 10), link.queued) == (0, 1)


@pytest.mark.parametrize(("scheme", "rate"), [("ofdm", 1 / 20), ("ofdm", 1 / 80), ("otfs", 1 / 2)])
def test_frames_of_zeros_have_the_sidelobes_of_random_qpsk(rng, scheme, rate):
    """Over all lags, where anything that repeats would show, and from one frame to the next."""
    waveform, power = dsp.Waveform(scheme=scheme), 1 + np.linspace(-1, 1, 816) ** 2
    grid = random_symbols(rng, (256, 816))
    plain = dsp.ofdm_modulate(
        waveform, dsp.otfs_precode(grid.T) if scheme == "otfs" else grid, power
    )
    size = LinkTransmitter(waveform, rate).capacity()
    first, second = frames_of(waveform, [bytes(size - 8)] * 2, [power], rate)
    for measure in dsp.isl, dsp.psl:
        assert 10 * np.log10(measure(first) / measure(plain)) == pytest.approx(0, abs=0.5)
    lags = abs(dsp.autocorrelation(first))
    assert lags[1100:].max() < 0.02 * lags[0]
    assert abs(np.vdot(first, second)) < 0.25 * np.vdot(first, first).real


@each_scheme
def test_fast_fading(data, rng, scheme):
    waveform = short(scheme, symbols_per_frame=64)
    packets, (delays, powers, _) = filling(waveform, 1 / 2, 1), channels.tdl_profile(data, "A")
    (frame,) = frames_of(waveform, packets, code_rate=1 / 2)
    faded = channels.fading(waveform, frame, delays, powers, 0.05, rng)
    assert payloads(received(waveform, noisy(waveform, faded, 10))) == packets


@pytest.mark.parametrize(("subcarriers", "dbc"), [(-200.3, 5), (100.5, 20), (450.2, 20)])
def test_a_weak_frame_under_a_tone(subcarriers, dbc):
    waveform = short(symbols_per_frame=64)
    packets = filling(waveform, 1 / 20)
    x = np.pad(frames_of(waveform, packets, code_rate=1 / 20).ravel(), (3000, 0))
    x = noisy(waveform, x + channels.tone(waveform, len(x), subcarriers, dbc), -7)
    assert payloads(received(waveform, x)) == packets


@each_scheme
def test_below_its_threshold_it_delivers_nothing_corrupt_and_says_so(rng, scheme):
    radios = loop.Radios(short(scheme, symbols_per_frame=64), 1 / 2, rng)
    for snr_db in np.linspace(0.4, 1.4, 6):
        radios.frame(snr_db)
    assert 0 < radios.delivered < radios.transmitter.sent
    assert radios.corrupt == 0 < radios.receiver.status.crc_failures


@pytest.mark.parametrize("fault", [0, np.nan, 1e30])
def test_after_a_dropout_the_next_weak_frame_is_received(fault):
    waveform = short()
    packets = filling(waveform, 1 / 10, 4)
    x = noisy(waveform, frames_of(waveform, packets, code_rate=1 / 10), -4)
    x[int(1.3 * waveform.frame_len) : int(2.5 * waveform.frame_len)] = fault
    assert payloads(received(waveform, x)) == [packets[0], packets[3]]
