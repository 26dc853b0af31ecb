"""The link's blocks in running flowgraphs."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, channels, gr, isac, pdu
from harness import (
    chain,
    collect,
    frame_tags,
    messages,
    post,
    run,
    running,
    stream,
    wait_until,
)
from link_tools import SCHEMES, frames_of, noisy, random_packets, short

PACKETS = random_packets(20)


def as_pdu(payload):
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(payload), list(payload)))


def contents(store):
    return [bytes(payload) for _, payload in messages(store)]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("period_s", "fill_gaps", "max_items"),
    [(0, True, 10**7), (4e-4, True, 40_000), (1, False, 10**7)],
)
def test_pdus_arrive_in_order_to_the_last_frame(scheme, period_s, fill_gaps, max_items):
    waveform = short(scheme, frame_period_s=period_s)
    count = len(frames_of(waveform, PACKETS))
    transmitter = isac.link_transmitter(waveform, frames=count, fill_gaps=fill_gaps)
    receiver, sink = isac.link_receiver(waveform), blocks.vector_sink_c()
    for packet in PACKETS:
        post(transmitter, "pdus", as_pdu(packet))
    graph = chain(transmitter, receiver)
    graph.connect(transmitter, sink)
    pdus = collect(graph, receiver, "pdus")
    run(graph, max_items)
    assert contents(pdus) == PACKETS
    assert [fields["sequence"] for fields, _ in messages(pdus)] == list(range(20))
    step = waveform.period_len if fill_gaps else waveform.frame_len
    assert frame_tags(sink) == [(n * step, n) for n in range(count)]
    assert transmitter.status() == {
        "frames": count,
        "packets": 20,
        "packets_queued": 0,
        "packets_dropped": 0,
    }
    assert receiver.status().items() >= {"frames": count, "packets": 20, "locked": True}.items()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_through_gnu_radios_own_channel_model_and_pdu_blocks(scheme):
    waveform = short(scheme)
    transmitter, receiver = isac.link_transmitter(waveform, frames=6), isac.link_receiver(waveform)
    for packet in PACKETS:
        transmitter.send(packet)
    model = channels.channel_model(0.04, 1.7 / 1024, 1 + 20e-6, [1, 0, 0.3j], 1)
    graph = chain(transmitter, model, receiver)
    unpack, sink = pdu.pdu_to_tagged_stream(gr.types.byte_t, "length"), blocks.vector_sink_b()
    graph.msg_connect(receiver, "pdus", unpack, "pdus")
    graph.connect(unpack, sink)
    with running(graph):
        wait_until(lambda: len(sink.data()) == 20 * 500)
    assert bytes(sink.data()) == b"".join(PACKETS)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_loop_closes_and_loses_nothing(scheme):
    """Water-filling empties the notch of a two-path channel, and goes on seeing it."""
    waveform, taps = short(scheme), [0.7, 0, 0.7]
    transmitter, receiver = isac.link_transmitter(waveform), isac.link_receiver(waveform)
    allocator = isac.waterfilling_allocator(waveform, alpha=1, max_variance=1, floor=0)
    graph = chain(transmitter, channels.channel_model(0.04, 0.001, 1, taps, 1), receiver)
    graph.msg_connect(receiver, "channel", allocator, "channel")
    graph.msg_connect(allocator, "power", transmitter, "power")
    pdus, packets = collect(graph, receiver, "pdus"), random_packets(300)
    flat_capacity = transmitter.capacity()
    for packet in packets[:200]:
        transmitter.send(packet)
    with running(graph):
        wait_until(lambda: transmitter.power().min() == 0)
        for packet in packets[200:]:
            transmitter.send(packet)
        wait_until(lambda: pdus.num_messages() == 300 or receiver.status()["packets_missing"])
    assert contents(pdus) == packets
    gain = abs(np.fft.fft(taps, 1024)[waveform.subcarriers]) ** 2
    power = transmitter.power()
    assert power[gain < 0.005].max() == 0
    assert power[gain > 1].min() > 1
    assert transmitter.capacity() < flat_capacity


def test_a_full_queue_and_bad_pdus_are_dropped_and_counted():
    transmitter = isac.link_transmitter(short(), queue_len=3, frames=1)
    receiver = isac.link_receiver(short())
    assert transmitter.send(b"first")
    floats = pmt.cons(pmt.PMT_NIL, pmt.make_f32vector(4, 1))
    for message in as_pdu(bytes(65536)), pmt.intern("text"), floats, pmt.PMT_NIL:
        post(transmitter, "pdus", message)
    for packet in b"", b"third", b"one too many":
        post(transmitter, "pdus", as_pdu(packet))
    graph = chain(transmitter, receiver)
    pdus = collect(graph, receiver, "pdus")
    run(graph)
    assert contents(pdus) == [b"first", b"", b"third"]
    assert transmitter.status()["packets_dropped"] == 2


def test_packets_wait_while_no_subcarriers_can_carry_them():
    transmitter = isac.link_transmitter(short(), np.arange(816) < 10)
    receiver = isac.link_receiver(short())
    transmitter.send(b"patient")
    graph = chain(transmitter, receiver)
    pdus = collect(graph, receiver, "pdus")
    with running(graph):
        wait_until(lambda: receiver.status()["frames"] > 2)
        assert (transmitter.capacity(), transmitter.status()["packets_queued"]) == (0, 1)
        transmitter.set_power(None)
        wait_until(pdus.num_messages)
    assert contents(pdus) == [b"patient"]


def test_reports_are_thinned_and_tell_of_silence():
    waveform = short()
    x = noisy(waveform, np.pad(frames_of(waveform, PACKETS).ravel(), (0, 10**6)), 20)
    receiver = isac.link_receiver(waveform, report_every=2)
    graph = chain(stream(x), receiver)
    status, channel, symbols = (
        collect(graph, receiver, p) for p in ("status", "channel", "symbols")
    )
    run(graph)
    reports = [(report["frames"], report["locked"]) for report in messages(status)]
    assert reports[:4] == [(1, True), (3, True), (5, True), (5, False)]
    assert len(messages(channel)) == len(messages(symbols)) == 3
    for _, gains in messages(channel):
        np.testing.assert_allclose(abs(gains) ** 2, np.full(816, 100), rtol=0.25)
    for _, points in messages(symbols):
        assert len(points) == 400
        np.testing.assert_allclose(abs(points.view(np.float32)), 0.5**0.5, atol=0.35)


@pytest.mark.parametrize(
    ("block", "arguments"),
    [
        ("link_transmitter", {"queue_len": 0}),
        ("link_transmitter", {"waveform": "ofdm"}),
        ("link_receiver", {"report_every": 0}),
        ("link_receiver", {"waveform": None}),
    ],
)
def test_a_bad_parameter_is_named(block, arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        getattr(isac, block)(**{"waveform": short(), **arguments})
