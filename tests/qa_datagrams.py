"""The datagram source and sink, against plain sockets on loopback."""

import socket

import pmt
import pytest
from gnuradio import gr, isac
from gnuradio.isac.blocks.messages import bytes_of, to_pdu
from harness import PATIENCE_S, collect, free_port, messages, post, running, wait_until

LOOPBACK = "127.0.0.1"


@pytest.fixture
def client():
    with socket.socket(type=socket.SOCK_DGRAM) as opened:
        opened.bind((LOOPBACK, 0))
        opened.settimeout(PATIENCE_S)
        yield opened


@pytest.mark.parametrize("payload", [b"", bytes(range(256)) * 6])
def test_bytes_become_the_pdu_that_pmt_would_make(payload):
    expected = pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(payload), list(payload)))
    assert pmt.equal(to_pdu(payload), expected)
    assert bytes_of(expected) == bytes_of(pmt.cdr(expected)) == payload
    with pytest.raises(ValueError, match="PDU of bytes"):
        bytes_of(pmt.cons(pmt.PMT_NIL, pmt.init_f32vector(1, [1.0])))


def test_datagrams_keep_their_bounds_also_after_an_unlock(client):
    graph, source = gr.top_block(), isac.datagram_source(0)
    graph.msg_connect(source, "pdus", isac.datagram_sink(client.getsockname()[1]), "pdus")
    datagrams = [b"", b"a", bytes(1472), b"", b"\xff" * 65_507]
    with running(graph):
        for _ in range(2):
            for datagram in datagrams:
                client.sendto(datagram, (LOOPBACK, source.port))
            assert [client.recv(2**16) for _ in datagrams] == datagrams
            graph.lock()
            graph.unlock()
    isac.datagram_source(source.port)  # which is free again


def test_what_the_socket_cannot_hold_is_counted(client):
    graph, source, sent = gr.top_block(), isac.datagram_source(0), 400
    store = collect(graph, source, "pdus")
    for _ in range(sent):  # 24 MB, before anything reads
        client.sendto(bytes(60_000), (LOOPBACK, source.port))
    with running(graph):
        wait_until(lambda: store.num_messages() + source.dropped == sent)
    assert pmt.to_python(pmt.car(store.get_message(0))) == {"dropped": source.dropped}


def test_a_closed_port_costs_only_the_datagrams_sent_to_it():
    graph, port = gr.top_block(), free_port()
    sink = isac.datagram_sink(port)
    graph.msg_connect(isac.datagram_source(0), "pdus", sink, "pdus")
    post(sink, "pdus", to_pdu(b"lost"))
    sink.drain()
    later = isac.datagram_source(port)
    store = collect(graph, later, "pdus")
    with running(graph):
        post(sink, "pdus", to_pdu(b"heard"))
        wait_until(store.num_messages)
    assert [vector.tobytes() for _, vector in messages(store)] == [b"heard"]


def test_a_port_that_cannot_be_used_is_named(client):
    port = client.getsockname()[1]
    with pytest.raises(ValueError, match=f"UDP port {port} of '127.0.0.1': Address already in use"):
        isac.datagram_source(port)
    for block in isac.datagram_source, isac.datagram_sink:
        with pytest.raises(ValueError, match="port must be"):
            block(65_536)
        with pytest.raises(ValueError, match="address must be"):
            block(port, None)
