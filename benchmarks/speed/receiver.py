"""The whole OFDM receiver, for each version of the frame, against a Viterbi decoder alone."""

from collections.abc import Iterator

import numpy as np
import pmt
from gnuradio import blocks, gr, isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp.link.fec.convolutional import encode
from gnuradio.isac.dsp.link.fec.soft_bits import to_bytes
from gr_fec_viterbi import Viterbi

from .flowgraphs import feeder
from .race import Race, Runner, repeated, seconds

# A few frames go round, or the feeder would take as much time as the receiver.
FRAMES, LAPS, PACKET_BYTES = 12, 25, 1500


def races() -> Iterator[Race]:
    for name, code_rate, version in (
        ("LDPC at rate 1/2", 1 / 2, 2),
        ("LDPC at rate 8/9", 8 / 9, 2),
        ("version 3 at rate 1/2", 1 / 2, 3),
        ("version 1", None, 1),
    ):
        work, peer = f"OFDM receiver, samples to packets, {name}", "gr-fec's Viterbi decoder alone"
        yield Race(work, peer, "Mbit/s", _receiver(code_rate, version), viterbi_alone())
    work = "OFDM receiver, samples to packets, 64QAM at rate 3/4"
    peer = "the same with QPSK at rate 8/9"
    yield Race(work, peer, "Mbit/s", _receiver(3 / 4, 3, "64qam", -35), _receiver(8 / 9, 3))


def _receiver(
    code_rate: float | None, version: int, constellation: str = "qpsk", noise_db: float = -25
) -> Runner:
    """That noise leaves about 11 dB of SNR."""
    waveform, rng = isac.Waveform(), np.random.default_rng(0)
    transmitter = dsp.link.LinkTransmitter(
        waveform, code_rate, version=version, constellation=constellation
    )
    count = FRAMES * transmitter.capacity() // PACKET_BYTES
    packets = [rng.bytes(PACKET_BYTES) for _ in range(count)]
    for packet in packets:
        transmitter.send(packet)
    sent = np.concatenate([transmitter.next_frame() for _ in range(FRAMES)])
    packets = packets[: transmitter.sent] * LAPS
    # A fractional delay, and a carrier offset of a tenth of a subcarrier.
    received = (
        dsp.Scene(waveform, [(0.2, 128)], noise_db=noise_db).receive(sent).reshape(FRAMES, -1)
    )

    def receiver() -> float:
        graph, block, store = gr.top_block(), isac.link_receiver(waveform), blocks.message_debug()
        graph.connect(feeder(received, LAPS * FRAMES), block)
        graph.msg_connect(block, "pdus", store, "store")
        elapsed = seconds(graph.run)
        pdus = (pmt.cdr(store.get_message(k)) for k in range(store.num_messages()))
        if [bytes(pmt.u8vector_elements(pdu)) for pdu in pdus] != packets:
            raise RuntimeError("the receiver lost packets")
        return 8 * PACKET_BYTES * len(packets) / elapsed / 1e6

    return receiver


def viterbi_alone() -> Runner:
    rng, decode = np.random.default_rng(0), Viterbi()
    data = rng.integers(0, 256, PACKET_BYTES, np.uint8)
    bits = encode(data)
    soft = to_bytes(96.0 * bits - 48 + rng.normal(0, 14, len(bits)))
    if not np.array_equal(decode(soft), data):
        raise RuntimeError("the decoder made errors")
    return repeated(lambda: decode(soft), 8 * PACKET_BYTES / 1e6)
