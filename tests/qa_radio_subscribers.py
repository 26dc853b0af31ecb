"""The ZeroMQ sources, fed over loopback with what a wrong or broken peer might send."""

import struct
from contextlib import contextmanager

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import gr
from gnuradio.isac import radio
from gnuradio.isac.radio.wire_format import read_message
from harness import PATIENCE_S, collect, complex_noise, frame_tags, messages, running, wait_until
from radio_bench import SMALL, stores

FIELDS = {"a": [1, 2**40, -0.5, 1j, True, None], "b": ("text", {"c": 7})}
VECTORS = [np.arange(3).astype(kind) for kind in "BbHhIifdFD"]
MALFORMED = [
    b"",
    b"hello",
    b"\x08\xff\xff\xff\xff",  # a vector of 2³² values
    b"\x0a\x0b\xff\xff\xff\xff\x01\x00",  # and one of as many complex doubles
    b"\x09\x00\x06",  # a dictionary whose entry is no pair
    b"\x07" * 100_000 + b"\x06" * 100_001,
    b"\x06\x06",
]


@contextmanager
def publisher():
    """Also tells when a subscriber has joined, so that nothing is sent in vain."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 0, round(1000 * PATIENCE_S)
        socket.xpub_verbose = True
        yield socket, f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"


def send(socket, parts):
    while socket.recv() != b"\x01":
        pass
    for part in parts:
        socket.send(part)


def test_every_kind_of_pmt_is_read_whole_or_not_at_all():
    for value in FIELDS, *VECTORS:
        data = pmt.serialize_str(pmt.to_pmt(value))
        assert pmt.serialize_str(read_message(data)) == data
        for length in range(len(data)):
            with pytest.raises(ValueError, match="cut short"):
                read_message(data[:length])


def test_messages_go_on_after_malformed_ones_and_after_a_restart(capfd):
    with publisher() as (socket, address):
        graph = gr.top_block()
        store = collect(graph, radio.message_subscriber(address), "out")
        for count in 1, 2:
            with running(graph):
                send(socket, [*MALFORMED, pmt.serialize_str(pmt.to_pmt({"run": count}))])
                wait_until(lambda count=count: store.num_messages() >= count)
    assert messages(store) == [{"run": 1}, {"run": 2}]
    assert f"ignored a message from {address}, since it is cut short" in "".join(capfd.readouterr())


def served(pairs, numbers, factors=(1,) * SMALL.active_subcarriers):
    """By gr-zeromq's tag_headers.cc. The test of the remote flowgraphs has its own sink."""
    correction = pmt.init_c32vector(len(factors), factors)
    tags = [
        struct.pack("=Q", 1000 + item) + b"".join(map(pmt.serialize_str, (key, value, pmt.PMT_F)))
        for item, number in enumerate(numbers)
        for key, value in (
            (pmt.intern("isac_frame"), pmt.to_pmt(number)),
            (pmt.intern("isac_correction"), correction),
        )
    ]
    return struct.pack("=HBQQ", 0x5FF0, 1, 1000, len(tags)) + b"".join(tags) + pairs.tobytes()


def test_frames_go_on_after_malformed_ones(capfd):
    pairs = complex_noise(np.random.default_rng(0), 3, SMALL.frame_len, 2).astype(np.complex64)
    good = served(pairs[:1], [4])
    bad = [good[:-8], good[:30], good[:11] + b"\xff" * 8 + good[19:], served(pairs, [1, 2])]
    bad += [served(pairs[:1], [number]) for number in (-1, "one", 0.5, 2**62)]
    bad += [served(pairs[:1], [1], (1, 1)), *MALFORMED]
    with publisher() as (socket, address):
        graph = gr.top_block()
        sinks = stores(graph, radio.frame_subscriber(SMALL, address), (0, 1))
        with running(graph):
            send(socket, [good, *bad, served(pairs[1:], [5, 9])])
            wait_until(lambda: min(sink.nitems_read(0) for sink in sinks) >= pairs.size // 2)
    for port, sink in enumerate(sinks):
        np.testing.assert_array_equal(sink.data(), pairs[..., port].ravel())
        assert [number for _, number in frame_tags(sink)] == [4, 5, 9]
    assert "not of this waveform's length" in "".join(capfd.readouterr())


def test_an_address_that_is_none_is_refused():
    with pytest.raises(ValueError, match="address must be like tcp://"):
        radio.message_subscriber("127.0.0.1")
