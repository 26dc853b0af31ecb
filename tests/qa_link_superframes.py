"""Version 3 of the link: superframes of short bursts, between radios that share no clock."""

import hashlib
import math
import pickle
import zlib
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import blocks, gr, isac
from gnuradio.isac import dsp
from gnuradio.isac.bindings.codes import Ldpc
from gnuradio.isac.dsp.link import LinkReceiver, LinkTransmitter
from gnuradio.isac.dsp.link.fec.ldpc import BlockCode
from gnuradio.isac.dsp.link.formats.v3 import plan, planner
from gnuradio.isac.dsp.phy.ofdm import FrameModulator
from link_tools import SCHEMES, channels, frames_of, noisy, payloads, random_packets, superframes

# The signal of x410_people, with shorter bursts and gaps.
PULSED = superframes.pulsed(symbols_per_frame=6, frame_period_s=5000 / 122.88e6)
PERIOD, SUPERFRAME, K = 5000, 64 * 5000, np.arange(204)
START = 1234.5


def sent(waveform=PULSED, rate=1 / 2, snr_db=3, powers=(None,) * 3, ppm=20, **others):
    """The radios, and the stream of a superframe for each allocation."""
    air = superframes.Air(waveform, np.random.default_rng(0), ppm, START, has_phase_noise=False)
    radios = superframes.Radios(air, rate, **others)
    pieces = [air.stream(radios.bursts(power), snr_db) for power in powers]
    return radios, np.concatenate([*pieces, np.zeros(waveform.symbol_len, np.complex64)])


def assert_whole(radios, x):
    frames = radios.receive(x)
    tally = radios.tally()
    assert (tally.lost, tally.corrupt) == (0, 0) and tally.packets
    return frames


@pytest.mark.parametrize(
    ("waveform", "bursts", "ppm"),
    [
        (PULSED, 64, -20),
        (replace(PULSED, scheme="otfs"), 64, 20),
        (replace(PULSED, symbols_per_frame=2), 64, 20),
        (superframes.pulsed(sample_rate=1.92e6, carrier=0.4e9, frame_period_s=1 / 40), 4, 20),
        (dsp.Waveform(symbols_per_frame=163), 1, -20),
        (dsp.Waveform(fft_len=63, active_subcarriers=63, cp_len=5, symbols_per_frame=35), 64, 20),
        (replace(PULSED, cp_len=128, frame_period_s=0), 64, 20),
        (replace(PULSED, frame_period_s=(PULSED.frame_len + 3) / 122.88e6), 64, 20),
    ],
    ids=[
        "ofdm",
        "otfs",
        "two symbols",
        "slow",
        "back to back",
        "no guard band",
        "long prefix",
        "tiny gap",
    ],
)
def test_locks_from_cold_and_measures_both_clocks(waveform, bursts, ppm):
    radios, x = sent(waveform, ppm=ppm)
    frames = assert_whole(radios, x)
    starts = START + np.arange(3) * bursts * waveform.period_len / (1 + ppm * 1e-6)
    assert [frame.start for frame in frames] == pytest.approx(starts, abs=2)
    status = frames[-1].status
    assert status.clock_offset_ppm == pytest.approx(ppm, abs=1)
    offset = status.carrier_offset_hz - ppm * 1e-6 * waveform.carrier
    assert abs(offset) < 0.005 * waveform.subcarrier_spacing
    markers = bursts * max(waveform.symbols_per_frame // 16, 1) * waveform.active_subcarriers / 4
    assert (status.version, status.snr_db) == (
        3,
        pytest.approx(3, abs=0.2 + 3 * 4.34 / markers**0.5),
    )
    seconds = 3 * bursts / waveform.frame_rate
    assert status.throughput_bps == pytest.approx(8 * 1500 * radios.delivered / seconds)


def test_bursts_that_drift_by_many_prefixes_in_a_period_are_followed():
    waveform = replace(PULSED, cp_len=8, frame_period_s=1.2e6 / 122.88e6, symbols_per_frame=12)
    assert_whole(*sent(waveform, 3 / 4, 8, [None]))


@pytest.mark.parametrize(("rate", "threshold_db"), [(8 / 9, 6.13), (1 / 2, 0.9), (1 / 10, -7.06)])
def test_needs_under_a_decibel_more_than_its_code_and_keeps_most_of_the_rate(rate, threshold_db):
    waveform = replace(PULSED, symbols_per_frame=20, frame_period_s=8000 / 122.88e6)
    radios, x = sent(waveform, rate, threshold_db + 0.9, [None] * 2)
    assert_whole(radios, x)
    without_pilots = 2 * rate * 64 * 204 * (20 - 1.25)
    assert 0.96 < 8 * radios.transmitter.capacity() / without_pilots < 1


@pytest.mark.parametrize(
    "used",
    [
        K % 2 == 0,
        K % 8 == 3,
        K < 16,
        abs(K - 101.5) > 85,
        np.random.default_rng(0).random(204) < 0.5,
    ],
    ids=["every second", "every eighth", "narrow", "edges", "random"],
)
def test_any_allocation_is_sent_exactly_and_may_change(used):
    power = used * np.linspace(1, 2, 204)
    radios, x = sent(snr_db=4, powers=[power, 1.0 * ~used, power])
    assert_whole(radios, x)
    grid = dsp.ofdm_demodulate(PULSED, radios.bursts(power).ravel())
    shares = np.abs(grid) ** 2 / np.mean(np.abs(grid) ** 2)
    np.testing.assert_allclose(shares, np.tile(power / power.mean(), (len(grid), 1)), atol=1e-3)


def test_the_report_is_at_flat_power_and_covers_sounded_subcarriers():
    paths = channels.normalised(PULSED, (np.array([0, 9e-9]), np.array([1, 0.6])))
    true = 10 * np.abs(channels.response(paths, PULSED.frequencies)) ** 2
    radios, _ = sent(channel=superframes.steady(PULSED, paths), powers=[])
    power = (K > 50) * np.resize([0.5, 2, 1, 0.7, 1.5], 204)
    frames = [f for _ in range(3) for f in radios.superframe(10, power, empty=list(range(10)))]
    errors_db = 10 * np.log10(frames[-1].report.snr / true)
    assert np.std(errors_db[51:]) < 0.4 and abs(np.mean(errors_db[51:])) < 0.4
    assert np.abs(errors_db[12:51]).mean() < 1.5
    assert errors_db[:10].max() < -30


@pytest.mark.parametrize("snr_db", [-4, 2])
def test_the_loop_delivers_what_is_predicted_and_most_of_the_mutual_information(snr_db):
    paths = channels.normalised(PULSED, channels.rayleigh(30e-9)(np.random.default_rng(1)))
    snr = 10 ** (snr_db / 10) * np.abs(channels.response(paths, PULSED.frequencies)) ** 2
    radios, _ = sent(rate="auto", channel=superframes.steady(PULSED, paths), powers=[])
    for _ in range(6):
        for frame in radios.superframe(snr_db):
            radios.transmitter.adapt(frame.report)
    bits = 8 * radios.transmitter.capacity()
    assert radios.receiver.status.codeword_failures == 0
    assert 0.7 < bits / (64 * (6 - 1.25) * dsp.spectral_efficiency(snr, "qpsk").sum()) < 1
    expected = planner.expected_throughput_bps(PULSED, snr, np.ones(204))
    assert bits * PULSED.frame_rate / 64 == pytest.approx(expected, rel=0.1)


def test_a_walking_receiver_is_followed_from_burst_to_burst():
    paths = channels.normalised(PULSED, (np.array([0, 20e-9, 45e-9]), np.array([1, 0.6, 0.5])))
    walking = superframes.walking(superframes.pulsed(), paths, 1.4, seed=0)
    assert_whole(*sent(snr_db=5, powers=[None] * 2, channel=walking))


def test_the_rate_allows_for_fades_within_a_superframe():
    """At 10 dB a steady channel takes rate 8/9, but Rayleigh fading has 1.73 bits of QPSK's 2."""
    gains = np.exp(2j * np.pi * np.random.default_rng(0).random(8)) / 8**0.5
    walking = superframes.walking(superframes.pulsed(), (np.arange(8) * 8e-9, gains), 1.4, seed=0)
    radios, _ = sent(rate="auto", channel=walking, powers=[])
    for _ in range(4):
        for frame in radios.superframe(10):
            radios.transmitter.adapt(frame.report)
    assert radios.receiver.status.codeword_failures == 0
    assert 0.5 < radios.transmitter.code_rate() < 1.73 / 2


def _overwritten(x, first, count, value):
    x[first : first + count] = value
    return x


def _jammed(x):
    for first in range(50_000, len(x), 17 * PERIOD):
        x[first : first + 3000] = noisy(PULSED, x[first : first + 3000], -10, first)
    return x


SECOND = int(START) + SUPERFRAME
MISHAPS = {
    "lost bursts": lambda x: _overwritten(x, SECOND + 9 * PERIOD, 2 * PERIOD, 0),
    "first and last burst lost": lambda x: _overwritten(x, SECOND - PERIOD - 9, 2 * PERIOD, 0),
    "bursts left out": lambda x: np.delete(x, np.s_[400_000 : 400_000 + 2 * PERIOD]),
    "periods skipped": lambda x: np.insert(x, SECOND + 9 * PERIOD - 99, np.zeros(3 * PERIOD)),
    "a slip": lambda x: np.delete(x, np.s_[400_000:400_007]),
    "not finite": lambda x: _overwritten(_overwritten(x, 2000, 9, np.inf), 400_000, 6000, np.nan),
    "spikes": lambda x: _overwritten(_overwritten(x, 2000, 9, 1e10), 400_000, 3000, 1e10),
    "jammed": _jammed,
    "late": lambda x: np.pad(x, (29 * PERIOD, 0)),
    "mirrored, faint and off centre": lambda x: (x.conj() + np.float32(0.3)) * np.float32(1e-9),
    "a spur": lambda x: x + channels.tone(PULSED, len(x), 31.3, 0),
    "a neighbour": lambda x: (
        x + channels.neighbour(PULSED, len(x), 112, 140, 5, np.random.default_rng(0))
    ),
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_nothing_is_lost_to(mishap):
    radios, x = sent(snr_db=5)
    assert_whole(radios, MISHAPS[mishap](x))


@pytest.mark.parametrize("waveform", [PULSED, replace(PULSED, frame_period_s=0)])
def test_an_overflow_costs_two_superframes_at_most(waveform):
    radios, x = sent(waveform, snr_db=5, powers=[None] * 5)
    first = int(1.4 * 64 * waveform.period_len)
    frames = radios.receive(np.delete(x, np.s_[first : first + 54_321]))
    assert {0, 3, 4} <= {frame.number for frame in frames if frame.packets}
    assert radios.receiver.status.packets_missing == radios.tally().lost > 0


def test_after_a_long_silence_it_locks_within_half_a_second():
    waveform = superframes.pulsed(sample_rate=7.68e6, carrier=1.75e9, frame_period_s=1 / 640)
    radios, x = sent(replace(waveform, symbols_per_frame=4), powers=[None] * 5)
    silence = noisy(waveform, np.zeros(3_000_000, np.complex64), 3)
    assert radios.receive(silence) == []
    assert next(frame.number for frame in radios.receive(x) if frame.packets) <= 3  # of 0.1 s each


def test_the_stream_may_be_cut_anywhere_and_the_receiver_pickled():
    radios, x = sent(powers=[None] * 2)
    whole, receiver, frames = radios.receive(x), LinkReceiver(PULSED, version=3), []
    cuts = np.cumsum(np.random.default_rng(0).choice([1, 40, 3000, 30_000], 200))
    for index, piece in enumerate(np.split(x, cuts[cuts < len(x)])):
        frames += receiver.receive(piece)
        receiver = pickle.loads(pickle.dumps(receiver)) if index % 25 == 0 else receiver
    assert [(f.start, f.packets) for f in frames] == [(f.start, f.packets) for f in whole]
    assert np.array_equal(frames[-1].soft_bits, whole[-1].soft_bits)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_bursts_are_the_same_singly_as_together(scheme):
    waveform = replace(PULSED, scheme=scheme, active_subcarriers=33, symbols_per_frame=5)
    one, other = (LinkTransmitter(waveform, version=3) for _ in range(2))
    together = np.empty((64, waveform.frame_len), np.complex64)
    one.render(FrameModulator(waveform), together)
    assert np.array_equal([other.next_frame() for _ in range(64)], together)


def test_otfs_needs_no_noise():
    assert_whole(*sent(replace(PULSED, scheme="otfs", cp_len=128), 8 / 9, 200, [None] * 2, ppm=0))


def test_a_superframe_that_the_stream_cuts_short_is_flushed():
    radios, x = sent(snr_db=8, powers=[None])
    assert radios.receive(x[: 56 * PERIOD]) == []
    assert payloads(radios.receiver.flush()) == radios.payloads[: radios.transmitter.sent]


def test_a_lost_codeword_costs_only_its_own_packets(monkeypatch):
    link = LinkTransmitter(PULSED, 1 / 2, version=3)
    count, size = link.codewords()
    for packet in (packets := random_packets(count, size)):
        link.send(packet)
    x, decode = np.concatenate([link.next_frame() for _ in range(64)]), BlockCode.decode
    monkeypatch.setattr(
        BlockCode, "decode", lambda *given: (decode(*given)[0], [2] * (given[0].blocks == count))
    )
    (frame,) = LinkReceiver(PULSED).receive(x)
    assert payloads([frame]) == packets[:2] + packets[3:]
    status = frame.status
    assert (status.codewords, status.codeword_failures, status.packets_missing) == (count, 1, 1)


def test_answers_are_read_between_a_radios_own_bursts_in_whole_steps():
    """Its own are 50 dB stronger. The answers follow its schedule, to the nearest two samples."""
    own = np.array(superframes.Radios(sent(powers=[])[0].air, 1 / 2).bursts())
    waveform = replace(PULSED, symbols_per_frame=4, frame_period_s=2 * PULSED.frame_period_s)
    packets = random_packets(3, 1000)
    link = LinkTransmitter(waveform, 1 / 2, version=3, reverse=True)
    for packet in packets:
        link.send(packet)
    x = np.zeros((64, 2 * PERIOD), np.complex64)
    x[:, : own.shape[1]] = 316 * own
    for row, step in zip(x, np.arange(64) * 0.63 % 1 * 2, strict=True):
        burst = channels.offset_clocks(waveform, link.next_frame(), -1.2, 0, step)
        row[PERIOD : PERIOD + len(burst)] = burst
    x = noisy(waveform, x, 4)
    assert payloads(LinkReceiver(waveform, version=3, reverse=True).receive(x)) == packets
    assert payloads(LinkReceiver(waveform, version=3).receive(x)) == []


def test_one_receiver_reads_every_version_in_turn():
    waveform, packets, pieces = dsp.Waveform(symbols_per_frame=32), random_packets(4), []
    for packet, version in zip(packets, [1, 3, 2, 3], strict=True):
        link = LinkTransmitter(waveform, version=version)
        link.send(packet)
        pieces += [link.next_frame() for _ in range(link.frames_per_superframe)]
        pieces.append(np.zeros(2**20, np.complex64))
    frames = LinkReceiver(waveform).receive(noisy(waveform, np.concatenate(pieces)))
    assert [(f.status.version, payloads([f])) for f in frames] == [
        (version, [packet]) for packet, version in zip(packets, [1, 3, 2, 3], strict=True)
    ]
    assert np.array_equal(pieces[0], frames_of(waveform, packets[:1])[0])


def test_the_blocks_keep_the_buffer_full_and_send_no_packet_in_a_superframe_cut_short():
    source = isac.link_transmitter(
        PULSED, code_rate=3 / 4, version=3, full_buffer=True, fill_gaps=False, frames=2 * 64 + 9
    )
    receiver, sink, graph = isac.link_receiver(PULSED), blocks.vector_sink_c(), gr.top_block()
    source.send(b"first")
    graph.connect(source, receiver)
    graph.connect(source, sink)
    graph.msg_connect(receiver, "pdus", store := blocks.message_debug(), "store")
    graph.run()
    count = 1 + (2 * source.capacity() - 13) // 1508
    assert source.status()["packets"] == receiver.status()["packets"] == count
    assert store.num_messages() == count
    assert [tag.offset for tag in sink.tags()] == [n * PULSED.frame_len for n in range(137)]


@pytest.mark.parametrize(
    ("arguments", "changes", "cause"),
    [
        ({"version": 4}, {}, "version"),
        ({"version": 1, "code_rate": 0.5}, {"symbols_per_frame": 12}, "version 1 has only one"),
        ({"version": 2, "reverse": True}, {}, "reverse needs version 3"),
        ({"code_rate": 0.5}, {}, "before version 3"),
        ({"version": 3}, {"symbols_per_frame": 1}, "symbols_per_frame of at least 2"),
        ({"version": 3}, {"symbols_per_frame": 2, "frame_period_s": 0.1}, "no room"),
        ({"version": 3}, {"cp_len": 129}, "at most half the fft_len"),
        ({"version": 3, "code_rate": 1 / 20}, {}, "at least 1/10"),
    ],
)
def test_bad_settings_are_refused(arguments, changes, cause):
    with pytest.raises(ValueError, match=cause):
        LinkTransmitter(replace(PULSED, **changes), **arguments)


def test_another_constellation_is_named_and_passed_over(monkeypatch):
    header = plan.Header
    monkeypatch.setattr(
        plan, "Header", lambda *given, **named: header(*given, **named | {"bits": 10})
    )
    radios, x = sent(powers=[None])
    assert payloads(radios.receive(x)) == []
    assert "10 bits in a symbol" in radios.receiver.refusal


def test_a_superframe_reads_as_documented():
    """By docs/link-format.md alone: 16 bursts of 2 slots, and data on 60 subcarriers."""
    waveform = replace(PULSED, symbols_per_frame=33, active_subcarriers=70, frame_period_s=0.005)
    link, k = LinkTransmitter(waveform, 1 / 2, version=3, reverse=True), np.arange(70)
    link.send(b"hello")
    power = np.where(k < 10, 0.001, 1)
    grid = dsp.ofdm_demodulate(waveform, np.array([link.next_frame(power) for _ in range(16)]))
    bits = (grid.view(np.float32) < 0).reshape(16, 33, 70, 2)

    def stream(name, size):
        return np.frombuffer(hashlib.shake_128(name.encode()).digest(size), np.uint8)

    fixed, fresh = (
        np.unpackbits(stream(name, bits.size // 8)).reshape(bits.shape)
        for name in ("superframe 1", "data 0")
    )
    is_free = np.ones((16, 33, 70), bool)
    for b, s in np.ndindex(16, 2):
        pilots, marked = (16 * s + k % 16, k), (b + s) % 4 + 4 * np.arange(17)
        markers = 16 * s + (marked + 8) % 16, marked
        assert np.array_equal(bits[b][pilots], fixed[0][pilots])
        assert np.array_equal(bits[b][markers], fixed[b][markers])
        is_free[b][pilots] = is_free[b][markers] = False
    order = np.argsort(stream("order 0", 4 * is_free.size).view("<u4"), kind="stable")
    order = order[is_free.ravel()[order]]

    def message(cells, key, size, n):
        shuffle = np.argsort(
            stream("interleaver 1", 4 << n.bit_length()).view("<u4"), kind="stable"
        )
        word = np.empty((1, n), np.uint8)
        word[0, shuffle[shuffle < n]] = 255 * (bits ^ key).reshape(-1, 2)[cells].ravel()[:n]
        return np.packbits(Ldpc(8 * size, n).decode(word, 0.05)[0]).tobytes()

    header = message(order[:512], fixed, 25, 1024)
    assert header[:14] + header[19:21] == bytes.fromhex("30 0000 00000000 00000d 01 02 02 0c 0000")
    assert header[21:] == zlib.crc32(header[:21]).to_bytes(4, "big")
    size = int.from_bytes(header[14:16], "big")
    first = 512 + int.from_bytes(header[16:19], "big")
    steps = zlib.decompress(message(order[512:first], fresh, size, 2 * (first - 512)))
    levels = np.rint(12 * np.log2(16 * power / power.mean()))
    assert np.array_equal(np.frombuffer(steps, np.int8).cumsum(dtype=np.int8), levels)
    cells = order[first:][order[first:] % 70 >= 10]
    n = 2 * len(cells) // math.ceil(len(cells) / 8448)
    data = message(cells, fresh, n // 16, n)
    assert (data[:6], data[8:13]) == (bytes.fromhex("0000 0000 0005"), b"hello")
