"""The link's code, packets and frames, before any channel."""

import hashlib

import numpy as np
import pytest
from gnuradio import blocks, fec
from gnuradio.isac import dsp
from gnuradio.isac.dsp.link import LinkReceiver, LinkTransmitter
from gnuradio.isac.dsp.link.fec import convolutional
from gnuradio.isac.dsp.link.fec.soft_bits import soft_weights, to_bytes
from gnuradio.isac.dsp.link.formats.v1 import head
from gnuradio.isac.dsp.link.formats.v1.interleaver import interleave
from gnuradio.isac.dsp.link.header import Contents
from gnuradio.isac.dsp.link.mapping import qpsk
from gnuradio.isac.dsp.link.packets import Packer, Unpacker
from gr_fec_viterbi import Viterbi
from harness import chain, run
from link_tools import SCHEMES, frames_of, payloads, random_packets, received, short
from scipy.special import ndtr
from seeded import given, st


def test_the_encoder_is_that_of_gr_fec():
    data = np.random.default_rng(0).integers(0, 256, 100, np.uint8)
    encoder = fec.cc_encoder_make(800, 7, 2, [109, 79], 0, fec.CC_TERMINATED, False)
    sink = blocks.vector_sink_b()
    run(chain(blocks.vector_source_b(np.unpackbits(data)), fec.encoder(encoder, 1, 1), sink))
    assert convolutional.encode(data).tolist() == list(sink.data())


def test_soft_decisions_have_the_known_coding_gain():
    """The union bound, from the code's published weights, is 5.8e-4 at an Eb/N0 of 3 dB.

    Hard decisions would give 3e-2, and a VOLK kernel that overflows worse still.
    """
    snr, rng, decode, errors = 10**0.3, np.random.default_rng(1), Viterbi(), 0
    weights = {10: 36, 12: 211, 14: 1404, 16: 11633, 18: 77433, 20: 502690}
    bound = sum(count * ndtr(-np.sqrt(distance * snr)) for distance, count in weights.items())
    for _ in range(100):
        data = rng.integers(0, 256, 1500, np.uint8)
        symbols = qpsk(convolutional.encode(data))
        noise = rng.standard_normal(2 * len(symbols), np.float32).view(np.complex64)
        cells = symbols + noise / (2 * snr) ** 0.5
        soft = cells * soft_weights(np.ones(1, np.complex64), 1 / snr)
        errors += np.unpackbits(decode(to_bytes(soft.view(np.float32))) ^ data).sum()
    assert 0.3 * bound < errors / 1.2e6 < 1.3 * bound


@pytest.mark.parametrize("soft", [np.zeros(29, np.uint8), np.zeros(28), np.zeros(12, np.uint8)])
def test_the_decoder_refuses_what_is_no_codeword(soft):
    with pytest.raises(ValueError, match="codeword"):
        Viterbi()(soft)


def test_the_interleaver_fills_each_place_once_and_spreads_a_fade():
    cells = np.ones((16, 800), bool)
    cells[:, 100:150] = False
    places = interleave(cells)
    assert sorted(places) == np.flatnonzero(np.repeat(cells, 2)).tolist()
    faded = places // 2 % 800 >= 725  # a tenth
    assert np.convolve(faded, np.ones(10)).max() <= 5  # a random order reaches 6 or 7


def cut_into_frames(packets, capacities):
    packer = Packer()
    packer.queue.extend(packets)
    frames = []
    while packer.queue or packer.unsent:
        sequence, unsent = packer.begun, len(packer.unsent)
        data = packer.take(capacities[len(frames) % len(capacities)])
        header = Contents("ofdm", len(frames), sequence, len(data), min(unsent, len(data)))
        frames.append((header, data))
    return [*frames, (Contents("ofdm", len(frames), packer.begun, 0, 0), b"")]


PACKETS = st.lists(st.binary(max_size=60), min_size=1, max_size=12)
CAPACITIES = st.lists(st.integers(0, 90), min_size=1, max_size=5).filter(any)


@given(PACKETS, CAPACITIES)
def test_packets_survive_any_cut_into_frames(packets, capacities):
    unpacker = Unpacker()
    got = [p for frame in cut_into_frames(packets, capacities) for p in unpacker.read(*frame)]
    assert got == list(enumerate(packets))
    assert (unpacker.crc_failures, unpacker.packets_missing, unpacker.frames_missing) == (0, 0, 0)


@given(PACKETS, CAPACITIES, st.randoms(use_true_random=False))
def test_every_packet_is_delivered_sound_or_counted_missing(packets, capacities, random):
    frames, unpacker, got, dropped = cut_into_frames(packets, capacities), Unpacker(), [], 0
    for index, (header, data) in enumerate(frames):
        fate, data = random.randrange(6), bytearray(data)
        if fate == 0 and 0 < index < len(frames) - 1:
            dropped += 1
            continue
        if fate == 1 and data:
            data[random.randrange(len(data))] ^= random.randrange(1, 256)
        got += unpacker.read(header, bytes(data))
    assert all(payload == packets[sequence] for sequence, payload in got)
    assert len(got) + unpacker.packets_missing == len(packets)
    assert unpacker.frames_missing == dropped


def test_numbers_wrap_and_a_new_start_is_no_loss():
    link, packets = LinkTransmitter(short()), random_packets(12)
    link.frames, link._packer.begun = 2**16 - 1, 2**32 - 5
    for packet in packets:
        link.send(packet)
    first = [link.next_frame() for _ in range(3)]
    frames = received(short(), [*first, *frames_of(short(), packets)])
    assert payloads(frames) == 2 * packets
    assert [frame.number for frame in frames] == [65535, 0, 1, 0, 1, 2]
    assert (frames[-1].status.packets_missing, frames[-1].status.frames_missing) == (0, 0)


def test_packets_from_empty_to_the_longest():
    packets = [b"", b"x", *random_packets(1, 65535), b""]
    assert payloads(received(short(), frames_of(short(), packets))) == packets
    with pytest.raises(ValueError, match="up to 65535 bytes"):
        LinkTransmitter(short()).send(bytes(65536))


def test_the_preamble_is_as_documented():
    waveform = short()
    bits = np.unpackbits(np.frombuffer(hashlib.shake_128(b"sync 0").digest(204), np.uint8))
    sync = (1 - 2.0 * bits).view(complex) / np.sqrt(2)
    frame = frames_of(waveform, [])[0]
    first = dsp.ofdm_demodulate(waveform, frame)[0]
    np.testing.assert_allclose(first / abs(first), sync, atol=1e-4)
    np.testing.assert_allclose(frame[:1280], frame[1024:2304], atol=1e-5)


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(head, "VERSION", 2)
        frames = frames_of(short(), random_packets(1))
    receiver = LinkReceiver(short(), Viterbi())
    assert payloads(receiver.receive(frames.ravel())) == []
    assert "format version 2" in receiver.refusal


@pytest.mark.parametrize(
    "changes",
    [{"active_subcarriers": 31}, {"cp_len": 3}, {"symbols_per_frame": 8}],
    ids=lambda changes: next(iter(changes)),
)
def test_a_waveform_too_small_is_refused(changes):
    with pytest.raises(ValueError, match=f"a link needs {next(iter(changes))} of at least"):
        LinkTransmitter(short(**changes))


@pytest.mark.parametrize("packets", [[], [bytes(1500)] * 3, [b"\xff" * 1500] * 3])
def test_every_ofdm_symbol_has_the_periodic_isl_of_its_allocation(packets):
    """(N/K)(1 + variance) − 1, which holds only if pilots and preamble have constant modulus."""
    power = np.linspace(0, 2, 816)
    symbols = frames_of(short(), packets, [power])[0].reshape(32, -1)[:, 128:]
    expected = np.full(32, 1024 / 816 * (1 + power.var()) - 1)
    expected[:5] = 1024 / 816 - 1
    np.testing.assert_allclose(dsp.isl(symbols, periodic=True), expected, rtol=1e-4)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("packets", [[], [bytes(1500)] * 20], ids=["filler", "zeros"])
def test_frames_keep_the_level_and_the_sidelobes_of_random_qpsk(scheme, packets):
    """Without a guard band nothing hides a pattern. Noise would have an ISL of lags / samples."""
    waveform = dsp.Waveform(scheme=scheme, active_subcarriers=1024)
    frame = frames_of(waveform, packets)[0]
    assert dsp.isl(frame, max_lag=128) < (0.15 if scheme == "ofdm" else 1.2) * 128 / len(frame)
    assert 10 * np.log10(np.mean(abs(frame) ** 2)) == pytest.approx(-15, abs=0.1)
    assert abs(frame.view(np.float32)).max() < 0.8


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_frame_that_would_clip_is_lowered_as_a_whole(scheme):
    link = LinkTransmitter(short(scheme))
    link.send(b"loud")
    frame = link.next_frame(backoff_db=0)
    assert 0.99 < abs(frame.view(np.float32)).max() < 1
    head_power, body_power = (np.mean(abs(part) ** 2) for part in np.split(frame, [5 * 1152]))
    assert head_power == pytest.approx(body_power, rel=0.05)
    assert payloads(received(short(scheme), frame)) == [b"loud"]
