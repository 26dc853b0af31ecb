"""Two duplex links in running flowgraphs."""

import gc
import socket
import weakref
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, isac, network, pdu
from gnuradio.isac.blocks.messages import to_message, to_pdu
from gnuradio.isac.dsp.link import LinkReceiver
from gnuradio.isac.dsp.link.fec.ldpc import BlockCode
from harness import (
    PATIENCE_S,
    chain,
    collect,
    complex_noise,
    free_port,
    messages,
    ours,
    run,
    running,
    stream,
    wait_until,
)

# A superframe is 16 bursts, and lasts 64 ms.
WAVEFORM = isac.Waveform(
    sample_rate=1e6,
    carrier=2.4e9,
    fft_len=128,
    active_subcarriers=100,
    cp_len=16,
    symbols_per_frame=12,
    frame_period_s=0.004,
)
BURSTS, SUPERFRAME_S = 16, 0.064
PATHS = [(0, 0, 0), (600, 0, -4)]


def ring(superframes, noise_db=-30, channel=isac.scene_simulator, **options):
    graph = gr.top_block()
    base = isac.duplex_link(
        WAVEFORM, "base", simulated=True, frames=superframes * BURSTS, **options
    )
    user = isac.duplex_link(WAVEFORM, "user", simulated=True)
    down, up = (
        channel(waveform, PATHS, None, noise_db, seed)
        for seed, waveform in enumerate([WAVEFORM, base.reverse_waveform])
    )
    graph.connect(base, down, user, up, base)
    return graph, base, user


def payloads(store):
    return [vector.tobytes() for _, vector in messages(store)]


def test_with_a_tenth_of_the_codewords_lost_datagrams_arrive_once_and_in_order(monkeypatch):
    decode, draws = BlockCode.decode, defaultdict(lambda: np.random.default_rng(0))

    def lossy(code, soft, step, size):
        data, failed = decode(code, soft, step, size)
        if code.size > 200:  # or it is a header. Each direction has its own code, and thread
            is_lost = draws[code].random(-(-size // code.size)) < 0.1
            failed = sorted({*failed, *np.flatnonzero(is_lost).tolist()})
        return data, failed

    monkeypatch.setattr(BlockCode, "decode", lossy)
    (graph, base, user), rng = ring(36, code_rate=3 / 4), np.random.default_rng(1)
    down = [rng.bytes(n) for n in (0, 1, 9000, *[1472] * 30, 0)]
    up = [rng.bytes(n) for n in (1472, 0, *[300] * 30)]
    assert all(map(base.send, down)) and all(map(user.send, up))
    stores = [collect(graph, end, "pdus") for end in (user, base)]
    run(graph)
    assert list(map(payloads, stores)) == [down, up]
    totals = base.totals()
    assert (totals["datagrams_sent"], totals["datagrams_pending"]) == (len(down), 0)
    assert user.totals()["bytes_delivered"] == sum(map(len, down))
    assert user.totals()["duration_s"] == pytest.approx(36 * SUPERFRAME_S)
    status = user.status()
    assert status["packets_missing"] == status["codeword_failures"] > 3  # and no neighbour's
    assert status["retransmissions"] == base.status()["retransmissions"] > 3


def test_the_loop_settles_in_five_superframes_and_every_run_is_the_same():
    graph, base, user = ring(10, noise_db=-14, full_buffer=True)
    allocator = isac.waterfilling_allocator(WAVEFORM, 1, 1, rate="qpsk", snr=1)
    graph.msg_connect(base, "report", allocator, "channel")
    graph.msg_connect(allocator, "power", base, "power")
    graph.connect(base, sent := blocks.vector_sink_c())
    statuses, out = (collect(graph, user, port) for port in ("status", "pdus"))
    for _ in range(2):
        allocator.set_snr(1)
        run(graph)
    first, second = np.reshape(sent.data(), (2, 10, -1))
    assert np.array_equal(first, second)
    rates = [status["code_rate"] for status in messages(statuses)][:10]
    assert rates[0] < rates[5] / 1.5 and rates[5:] == pytest.approx([rates[-1]] * 5, rel=0.15)
    symbols = first.reshape(10, -1, WAVEFORM.symbol_len)[..., WAVEFORM.cp_len :]
    spectra = np.abs(np.fft.fft(symbols)[..., WAVEFORM.subcarriers]).mean(axis=1) ** 2
    power = spectra / spectra.mean(axis=1, keepdims=True)
    assert power[4].std() < 0.01 and np.corrcoef(power[5], allocator.allocation().power)[0, 1] > 0.8
    totals, status = user.totals(), user.status()
    assert 0.9 < totals["bytes_delivered"] / status["payload_bytes"] < 1
    mean_bps = 8 * totals["bytes_delivered"] / totals["duration_s"]
    assert status["throughput_bps"] == pytest.approx(mean_bps, rel=0.01)
    told = pytest.approx(base.status()["throughput_bps"])
    assert told in [each["throughput_bps"] for each in messages(statuses)[-3:]]
    assert messages(out) == [] and base.status()["reverse_throughput_bps"] == 0


def test_after_a_sudden_fade_both_ways_the_rate_falls_before_the_report_lapses():
    class fading(isac.scene_simulator):
        def process(self, inputs, outputs):
            length = BURSTS * self._scene.waveform.frame_len
            self.set_noise_db(-30 if self.position < 6 * length else -13)
            return super().process([inputs[0][: length - self.position % length]], outputs)

    graph, _, user = ring(18, channel=fading)
    statuses = collect(graph, user, "status")
    run(graph)
    packets = np.diff([0, *(status["packets"] for status in messages(statuses))])
    # Five unread superframes show it, and the base is two ahead of what it has read.
    assert np.flatnonzero(packets == 0).tolist() == [*range(6, 6 + 5 + 2)]


def test_a_run_ends_though_nothing_is_heard_and_outlives_a_source_of_messages():
    graph, base, user = ring(6, noise_db=20)
    source = blocks.vector_source_b([1, 2, 3])
    cutter, maker = (
        blocks.stream_to_tagged_stream(1, 1, 3, "len"),
        pdu.tagged_stream_to_pdu(gr.types.byte_t, "len"),
    )
    graph.connect(source, cutter, maker)
    graph.msg_connect(maker, "pdus", base, "pdus")
    run(graph)
    assert user.totals()["duration_s"] == pytest.approx(6 * SUPERFRAME_S)
    assert base.totals()["datagrams_pending"] == 1 and not user.status()["locked"]
    halves = [weakref.ref(block) for block in ours(graph)]
    del graph, base, user
    wait_until(lambda: gc.collect() is None or not any(half() for half in halves))


def test_a_flood_is_dropped_whole_and_counted_at_both_ends():
    graph, base, user = ring(8)
    (transmitter,) = (b for b in ours(graph, isac.link_transmitter) if b.waveform == WAVEFORM)
    flood = [to_pdu(bytes(60_000))] * 100 + [to_message({"dropped": 7}, np.zeros(1, "u1"))]
    for message in flood:
        transmitter._post(pmt.intern("pdus"), message)
    run(graph)
    accepted = -(-(2**20) // 60_002)
    assert base.totals()["datagrams_sent"] == accepted
    assert user.status()["datagrams_dropped"] == 101 - accepted + 7


@pytest.mark.parametrize("is_stock", [False, True])
def test_udp_datagrams_cross_the_link_and_go_on_after_an_unlock(is_stock):
    (graph, base, user), port = ring(0), free_port()
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.bind(("127.0.0.1", 0))
        client.settimeout(PATIENCE_S)
        if is_stock:  # which does not outlast an unlock
            source = network.socket_pdu("UDP_SERVER", "127.0.0.1", str(port), 65_536)
        else:
            source = isac.datagram_source(port)
        graph.msg_connect(source, "pdus", base, "pdus")
        graph.msg_connect(user, "pdus", isac.datagram_sink(client.getsockname()[1]), "pdus")
        datagrams = [b"one", b"", bytes(range(184)) * 8]
        with running(graph):
            for _ in range(1 if is_stock else 2):
                for datagram in datagrams:
                    client.sendto(datagram, ("127.0.0.1", port))
                assert [client.recv(2000) for _ in datagrams] == datagrams
                graph.lock()
                graph.unlock()
            heard_s = user.totals()["duration_s"]
            wait_until(lambda: user.totals()["duration_s"] > heard_s + 5 * SUPERFRAME_S)


def test_on_a_radio_the_base_never_waits_and_the_user_answers_mid_gap():
    base, sent = isac.duplex_link(WAVEFORM, "base", frames=6 * BURSTS), blocks.vector_sink_c()
    run(chain(stream([0]), base, sent))
    bursts, first = np.reshape(sent.data(), (-1, WAVEFORM.frame_len)), 777
    air = np.pad(bursts, [(0, 0), (0, WAVEFORM.period_len - WAVEFORM.frame_len)]).ravel()
    air = np.pad(air, (first, 0)) + 0.01 * complex_noise(np.random.default_rng(0), first + air.size)

    class in_step(isac.Block):
        """Stands for the radio's pace: it lets the user speak before more comes."""

        def process(self, inputs, outputs):
            end = user._transmitter._end
            wait_until(lambda: user._receiver.position == self.position and not end.pacing.is_due())
            count = min(len(inputs[0]), len(outputs[0]), 30_000)
            outputs[0][:count] = inputs[0][:count]
            self.consume_each(count)
            return count

    user, answer = isac.duplex_link(WAVEFORM, "user", lead_s=0.05), blocks.vector_sink_c()
    run(chain(stream(air), in_step([np.complex64], [np.complex64]), user, answer))
    reverse = user.reverse_waveform
    tags = [tag for tag in answer.tags() if str(tag.key) == "isac_due"]
    assert [tag.offset for tag in tags] == [*range(0, len(answer.data()), reverse.frame_len)]
    dues = np.array([pmt.to_uint64(tag.value) for tag in tags])
    assert np.diff(dues) == pytest.approx(WAVEFORM.period_len, abs=1) and len(dues) >= 4 * BURSTS
    before = (dues - first) % WAVEFORM.period_len - WAVEFORM.frame_len
    after = (first - dues) % WAVEFORM.period_len - reverse.frame_len
    assert before == pytest.approx(after, abs=2)
    heard = LinkReceiver(reverse, version=3, reverse=True).receive(np.array(answer.data()))
    assert len(heard) >= 3 and all(frame.packets for frame in heard)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ({"role": "relay"}, "role must be one of 'base', 'user'"),
        ({"role": "user", "frames": 5}, "frames must be 0 for a user"),
        ({"role": "user", "max_frame_rate": 5}, "max_frame_rate must be 0 for a user"),
        ({"reverse_symbols": 1}, "reverse_symbols must be"),
        ({"reverse_symbols": 16}, "there is room for 15"),
        ({"waveform": replace(WAVEFORM, frame_period_s=0)}, "there is room for 0"),
        ({"lead_s": -1}, "lead_s must be"),
        ({"full_buffer": "no"}, "full_buffer must be"),
    ],
)
def test_a_bad_argument_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        isac.duplex_link(**{"waveform": WAVEFORM, "role": "base", **arguments})


def test_the_constellation_follows_the_far_end_s_reports_within_its_limit():
    """2.8 dB admits 16QAM throughout. The user goes on answering in QPSK."""
    options = {"constellation": "auto", "max_noise_rise_db": 2.8, "full_buffer": True}
    graph, base, user = ring(16, noise_db=-45, **options)
    run(graph)
    assert 3.7 < user.status()["bits_per_symbol"] < 4.4 and base.status()["bits_per_symbol"] == 2
    assert user.status()["throughput_bps"] > 2 * 100 * 12 / 0.004 * 8 / 9
    assert not user.status()["codeword_failures"]
