"""QAM on the link: the demapper and the code alone, the format, fixed and adaptive loading."""

import hashlib
import pickle
import zlib
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from command_line import call, refusal_of
from gnuradio import blocks, isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp.link import (
    LdpcCode,
    LinkReceiver,
    LinkReport,
    LinkTransmitter,
    demap_symbols,
    map_symbols,
)
from gnuradio.isac.dsp.link.formats.v3 import header
from harness import chain, run
from link_tools import channels, noisy, payloads, qam, random_packets, superframes
from public_names import json_of

BITS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
# E|x|⁻² in dB, from the levels 1, 3, 5 and so on.
RISES_DB = {"qpsk": 0, "16qam": 2.76, "64qam": 4.29, "256qam": 5.36}
# A superframe is 16 bursts.
SMALL = superframes.pulsed(frame_period_s=0.005, sample_rate=2e6, carrier=2.4e9)
FLAT = np.ones(204)


def superframe(link, power=None):
    return np.array([link.next_frame(power) for _ in range(link.frames_per_superframe)])


@pytest.mark.parametrize("name", BITS)
def test_ratios_are_those_of_the_nearest_points(name):
    rng, points, width = np.random.default_rng(0), dsp.constellation_points(name), BITS[name]
    symbols, snr = rng.normal(size=(2, 602)).view(complex), rng.uniform(0, 30, 301)
    labels = np.arange(len(points))[:, None] >> np.arange(width)[::-1] & 1
    distances = (abs(symbols[..., None] - points) ** 2 * snr[:, None])[..., None]
    zero, one = (np.where(labels == bit, distances, np.inf).min(axis=-2) for bit in (0, 1))
    assert demap_symbols(symbols, name, snr) == pytest.approx((one - zero).reshape(2, -1), abs=1e-3)
    assert np.array_equal(map_symbols(labels.ravel(), name), points)


def test_the_public_code_decodes_within_a_decibel_and_a_half_of_capacity():
    """16QAM's mutual information is 2 bits at 5.1 dB, so nothing decodes below that."""
    rng, code = np.random.default_rng(0), pickle.loads(pickle.dumps(LdpcCode(8448, 16896)))
    bits = rng.integers(0, 2, (2, 3, 8448))
    symbols = map_symbols(code.encode(bits), "16qam")
    noise = rng.normal(size=(2, 3, 8448)).view(complex) / 2**0.5
    for snr_db, is_enough in (6.6, True), (5, False):
        snr = 10 ** (snr_db / 10)
        found, is_decoded = code.decode(demap_symbols(symbols + noise / snr**0.5, "16qam", snr))
        assert is_decoded.shape == (2, 3) and (is_decoded == is_enough).all()
        assert np.array_equal(found, bits) == is_enough
    assert not code.decode(np.zeros(16896))[1]
    certain = np.where(code.encode(bits[0, 0]), -np.inf, np.inf)
    assert np.array_equal(code.decode(certain)[0], bits[0, 0])


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: LdpcCode(23, 100), "message_len"),
        (lambda: LdpcCode(100, 100), "coded_len"),
        (lambda: LdpcCode(4000, 16000), "at most 3840"),
        (lambda: LdpcCode(24, 48).encode(np.zeros(48)), "last axis of 24"),
        (lambda: LdpcCode(24, 48).encode(np.full(24, 2)), "0 and 1"),
        (lambda: LdpcCode(24, 48).decode(np.full(48, np.nan)), "NaN"),
        (lambda: LdpcCode(24, 48).decode(np.ones(48, np.uint8)), "signed"),
        (lambda: map_symbols([0, 1, 1], "qpsk"), "whole symbols"),
        (lambda: demap_symbols([1j], "8psk", 1), "constellation"),
        (lambda: demap_symbols([1j], "qpsk", -3), "not in dB"),
        (lambda: demap_symbols([1j], "qpsk", [1, 2]), "shape"),
        (lambda: demap_symbols([np.nan], "qpsk", 1), "finite"),
        (lambda: LinkTransmitter(SMALL, constellation="8psk"), "constellation"),
        (lambda: LinkTransmitter(SMALL, 0.5, version=2, constellation="auto"), "needs version 3"),
        (lambda: LinkTransmitter(SMALL).set_constellation("16qam"), "needs version 3"),
        (lambda: LinkTransmitter(replace(SMALL, scheme="otfs"), constellation="16qam"), "OTFS"),
        (lambda: LinkTransmitter(SMALL, max_noise_rise_db=-1), "max_noise_rise_db"),
    ],
)
def test_bad_input_is_refused(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()


@pytest.mark.parametrize("radio", ["ideal", "x410"])
@pytest.mark.parametrize(
    ("name", "rate", "snr_db"), [("16qam", "1/2", 7.8), ("64qam", "3/4", 17), ("256qam", "3/4", 22)]
)
def test_a_file_arrives_whole(name, rate, snr_db, radio, tmp_path):
    nominal = Fraction(rate) * BITS[name] * 816 * 240e3
    content = np.random.default_rng(1).bytes(int(0.75 * nominal * 2.4e-3 / 8))  # in two frames
    (tmp_path / "in").write_bytes(content)
    recording, data = tmp_path / "x.sigmf-meta", tmp_path / "x.sigmf-data"
    options = "--constellation", name, "--code-rate", rate
    sent = json_of("transmit", tmp_path / "in", "-o", recording, *options)
    assert 8 * len(content) / sent["duration_s"] > 0.7 * nominal
    x = qam.through(radio, dsp.Waveform(), np.fromfile(data, np.complex64))
    noisy(dsp.Waveform(), x, snr_db).tofile(data)
    result = json_of("receive", recording, "-o", tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == content
    assert (sent["constellation"], result["bits_per_symbol"]) == (name, BITS[name])
    assert result["evm_db"] == pytest.approx(-snr_db, abs=3)


def test_the_commands_say_why_qam_fails(tmp_path):
    (tmp_path / "in").write_bytes(bytes(9000))
    options = "transmit", "in", "-o", "x.sigmf-meta", "--constellation", "256QAM"
    assert "OTFS" in refusal_of(*options, "--waveform", "otfs", cwd=tmp_path)
    call(*options, "--fft-len", 128, "--symbols", 64, "--sample-rate", 1e5, cwd=tmp_path)
    x = np.fromfile(tmp_path / "x.sigmf-data", np.complex64)
    noisy(dsp.Waveform(), x, 10).tofile(tmp_path / "x.sigmf-data")
    done = call("receive", "x.sigmf-meta", "-o", "out", cwd=tmp_path)
    assert done.status == 1 and "too weak for its constellation" in done.err


def test_a_loaded_superframe_reads_as_documented():
    """By docs/link-format.md alone. Its cells are no multiple of 4, and 12 subcarriers are QPSK."""
    waveform = replace(SMALL, symbols_per_frame=31, active_subcarriers=71, frame_period_s=0.06)
    link, k = LinkTransmitter(waveform, 1 / 2, constellation="auto"), np.arange(71)
    link.adapt(LinkReport(np.where(k < 12, 1.0, 1e4), 0))
    link.send(b"hello")
    grid = dsp.ofdm_demodulate(waveform, link.next_frame())
    grid = (grid / abs(grid[0, 0])).ravel()

    def stream(name, size):
        return np.frombuffer(hashlib.shake_128(name.encode()).digest(size), np.uint8)

    pitch = 4 * -(-grid.size // 4)
    fixed, fresh = (
        np.unpackbits(stream(name, pitch)).reshape(4, pitch, 2)
        for name in ("superframe 0", "data 0")
    )
    is_free, marked = np.ones((31, 71), bool), 4 * np.arange(17)
    is_free[k % 31, k] = is_free[(marked + 15) % 31, marked] = False
    order = np.argsort(stream("order 0", 4 * grid.size).view("<u4"), kind="stable")
    order = order[is_free.ravel()[order]]

    def pairs(cell, width, key):
        points = dsp.constellation_points({2: "qpsk", 8: "256qam"}[width])
        assert abs(points - grid[cell]).min() < 1e-3
        label = abs(points - grid[cell]).argmin() >> np.arange(width)[::-1] & 1
        return label.reshape(2, -1).T ^ key[: width // 2, cell]

    def message(cells, widths, key, size=None):
        sent = np.concatenate([pairs(c, widths[c % 71], key) for c in cells]).ravel()
        n, size = len(sent), size or len(sent) // 16
        order = np.argsort(stream("interleaver 1", 4 << n.bit_length()).view("<u4"), kind="stable")
        llrs = np.empty(n)
        llrs[order[order < n]] = 5 - 10.0 * sent
        bits, is_decoded = LdpcCode(8 * size, n).decode(llrs)
        assert is_decoded
        return np.packbits(bits).tobytes()

    plain = np.full(71, 2)
    head = message(order[:512], plain, fixed, 25)
    assert head[:13] + head[19:21] == bytes.fromhex("30 0000 00000000 00000d 01 02 08 0000")
    first = 512 + int.from_bytes(head[16:19], "big")
    packed = message(order[512:first], plain, fresh, int.from_bytes(head[14:16], "big"))
    widths = list(zlib.decompress(packed)[71:])
    assert widths == [2] * 12 + [8] * 59
    assert message(order[first:], widths, fresh)[8:13] == b"hello"


@pytest.mark.parametrize("loading", [[2, 3, 4], [2, 4, 6], [2, 2, 2], [2, 4]])
def test_a_map_with_other_bits_than_its_header_allows_is_damaged(loading):
    assert header.unpack_map(zlib.compress(bytes([1, 0, 0, 2, 4, 4])), 3, 4)[1].tolist() == [
        2,
        4,
        4,
    ]
    assert header.unpack_map(zlib.compress(bytes([1, 0, 0, *loading])), 3, 4) is None


def test_the_constellation_and_the_allocation_may_change_at_any_superframe():
    link, packets = LinkTransmitter(SMALL, 1 / 2, version=3), random_packets(60, 1500)
    for packet in packets:
        link.send(packet)
    shaped, bursts = np.linspace(0.5, 2, 204) * (np.arange(204) % 50 > 5), []
    names = "64qam", "qpsk", "256qam", "256qam", "16qam"
    for name, power in zip(names, [None, shaped, shaped, None, shaped], strict=True):
        link.set_constellation(name)
        bursts.append(superframe(link, power))
    frames = LinkReceiver(SMALL).receive(noisy(SMALL, np.concatenate(bursts), 20))
    assert [frame.status.bits_per_symbol for frame in frames] == [BITS[name] for name in names]
    assert payloads(frames) == packets[: link.sent] and link.sent > 50


@pytest.mark.parametrize("name", BITS)
def test_a_limit_just_above_a_constellation_s_rise_admits_it(name):
    link = LinkTransmitter(SMALL, constellation="auto", max_noise_rise_db=RISES_DB[name] + 0.01)
    link.adapt(LinkReport(1e4 * FLAT, 0))
    fixed = LinkTransmitter(SMALL, 8 / 9, version=3, constellation=name)
    assert link.capacity() >= 0.98 * fixed.capacity()
    assert qam.noise_rise_db(SMALL, superframe(link)) < RISES_DB[name] + 0.01


def test_the_limit_holds_under_shaped_power_and_when_it_is_lowered():
    """The filter's noise comes mostly from the weak subcarriers."""
    link, power = LinkTransmitter(SMALL, constellation="auto"), np.geomspace(0.2, 3, 204)
    link.adapt(LinkReport(1e4 * FLAT[::-1] / power, 0))
    for limit_db in 4, 1, 0:
        link.set_max_noise_rise_db(limit_db)
        cells = abs(dsp.ofdm_demodulate(SMALL, superframe(link, power).ravel())) ** 2
        rise = np.mean(cells.mean() / cells) / np.mean(power.mean() / power)
        assert limit_db - 0.7 < 10 * np.log10(rise) < limit_db + 0.05


def test_without_a_report_or_much_snr_auto_is_qpsk():
    auto, plain = (
        LinkTransmitter(SMALL, "auto", version=3, constellation=c) for c in ("auto", "qpsk")
    )
    for snr in None, 1e-9, 0.2, 1:
        for link in (auto, plain) if snr else ():
            link.adapt(LinkReport(snr * FLAT, 0.5))
        assert np.array_equal(superframe(auto), superframe(plain))


def test_the_loop_comes_near_capacity_and_beats_every_fixed_constellation():
    """Two equal paths put a null in the band. The overhead alone takes 7%."""
    paths = channels.normalised(SMALL, (np.array([0, 1.3 / SMALL.sample_rate]), np.ones(2)))
    gains = abs(channels.response(paths, SMALL.frequencies)) ** 2
    channel, rng, bits = superframes.steady(SMALL, paths), np.random.default_rng(0), {}
    for name in "auto", *BITS:
        bits[name], _, tally = qam.adapted(SMALL, channel, 16, rng, constellation=name)
        assert tally.lost < 0.03 * tally.packets and not tally.corrupt
    assert 0.7 < bits["auto"] / np.log2(1 + 10**1.6 * gains).mean() < 0.93
    assert max(bits, key=bits.get) == "auto"


def test_the_margin_for_fading_is_that_of_the_constellation_in_use():
    """At 20 dB, Rayleigh fading leaves 5.9 bits. To QPSK it is like a steady 8 dB, with 2.9."""
    waveform, rng = superframes.pulsed(), np.random.default_rng(3)
    delays, gains = channels.rayleigh(30e-9)(rng)
    channel = superframes.walking(waveform, (delays, gains / np.linalg.norm(gains)), 1.4, 0)
    bits, _, tally = qam.adapted(waveform, channel, 20, rng, constellation="auto")
    assert 3.3 < bits < 5.9 and tally.lost < 0.01 * tally.packets


def test_the_blocks_carry_qam():
    transmitter = isac.link_transmitter(SMALL, constellation="64qam", frames=32, full_buffer=True)
    receiver = isac.link_receiver(SMALL)
    run(chain(transmitter, blocks.multiply_const_cc(0.1j), receiver))
    status = receiver.status()
    assert (status["bits_per_symbol"], status["code_rate"], status["version"]) == (6, 0.5, 3)
    assert status["packets"] == transmitter.status()["packets"] > 20
