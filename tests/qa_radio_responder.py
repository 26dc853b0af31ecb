"""The responder's bursts, and the plug-in's air between two radios."""

import gc
import weakref
from collections import deque
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, isac, uhd
from gnuradio.isac import radio
from gnuradio.isac.radio.simulated_front_end import SimulatedSink, SimulatedSource
from harness import complex_noise, make_tag, ours, run, running, stream, wait_until
from radio_bench import C
from radio_pair import pair_of_addresses

CLOCK_RATE, RATE, STEP = 245.76e6, 0.96e6, 256
PERIOD = 12_000
WAVEFORM = isac.Waveform(
    sample_rate=RATE,
    carrier=2.4e9,
    fft_len=256,
    active_subcarriers=204,
    cp_len=32,
    symbols_per_frame=8,
    frame_period_s=PERIOD / RATE,
)
ANSWER_LEN = 4 * 288
ANSWERS = complex_noise(np.random.default_rng(0), 3, ANSWER_LEN)


def time_tag(offset, key, tick):
    seconds, spare = divmod(tick, round(CLOCK_RATE))
    value = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(spare / CLOCK_RATE))
    return make_tag(offset, key, value)


class Feed(isac.Block):
    """A source of the samples and tags that it is given while it runs."""

    def __init__(self):
        super().__init__(None, [np.complex64])
        self.pieces, self.given, self.output_len = deque(), 0, 3 * ANSWER_LEN
        self.set_blkd_input_timer_value(1)

    def process(self, inputs, outputs):
        if not self.pieces:
            return 0
        samples, tags = self.pieces.popleft()
        for tag in tags:
            self.add_item_tag(0, tag)
        outputs[0][: len(samples)] = samples
        return len(samples)

    def give(self, samples, tags):
        self.pieces.append((samples, tags))
        self.given += len(samples)


@contextmanager
def bench(now=0, **options):
    """A responder whose device's clock stands at the tick `now`."""
    time = uhd.time_spec_t.from_ticks(now, CLOCK_RATE)
    usrp = [kind(CLOCK_RATE, lambda: time) for kind in (SimulatedSink, SimulatedSource)]
    graph, responder = gr.top_block(), radio.responder(WAVEFORM, *usrp, **options)
    feeds, sinks = (Feed(), Feed()), (blocks.vector_sink_c(), blocks.vector_sink_c())
    for port in range(2):
        graph.connect(feeds[port], (responder, port), sinks[port])

    def hear(tick):
        """Gives 1,000 samples, the first of which has that time."""
        feeds[1].give(ANSWERS[0, :1000], [time_tag(feeds[1].given, "rx_time", tick)])
        wait_until(lambda: sinks[1].nitems_read(0) == feeds[1].given)

    def answer(first):
        """Gives three bursts, due a period apart. Returns the ticks of those that are sent."""
        start, known = feeds[0].given, len(sinks[0].tags())
        dues = (pmt.from_uint64(first + k * PERIOD) for k in range(3))
        tags = [make_tag(start + k * ANSWER_LEN, "isac_due", due) for k, due in enumerate(dues)]
        feeds[0].give(ANSWERS.ravel(), tags)
        counted = "frames_sent", "late_bursts", "doubtful_bursts", "frames_retuned"
        wait_until(lambda: sum(map(responder.health().get, counted)) == start // ANSWER_LEN + 3)
        wait_until(lambda: len(sinks[0].tags()) == 2 * responder.health()["frames_sent"])
        times = (pmt.to_python(t.value) for t in sinks[0].tags()[known:] if str(t.key) == "tx_time")
        return [whole * round(CLOCK_RATE) + round(part * CLOCK_RATE) for whole, part in times]

    with running(graph):
        health = responder.health
        yield SimpleNamespace(hear=hear, answer=answer, health=health, sinks=sinks, sink=usrp[0])


def ticks(origin, first):
    return [origin + STEP * (first + k * PERIOD) for k in range(3)]


@pytest.mark.parametrize("invert", [False, True])
def test_each_burst_leaves_at_its_sample_on_the_word_grid(invert):
    now = 1_800_000_000 * round(CLOCK_RATE) + 1  # as "PC Clock" leaves it
    with bench(now, invert_spectrum=invert) as user:
        user.hear(now + 3)
        assert user.answer(5000) == ticks(now + 4, 5000)
        (length,) = {pmt.to_long(t.value) for t in user.sinks[0].tags() if str(t.key) != "tx_time"}
        wait_until(lambda: user.sinks[0].nitems_read(0) == 3 * length)
    bursts, sent = np.reshape(user.sinks[0].data(), (3, -1)), ANSWERS.conj() if invert else ANSWERS
    assert length % 4 == 0 and length >= ANSWER_LEN + 64 and not bursts[:, ANSWER_LEN:].any()
    np.testing.assert_array_equal(bursts[:, :ANSWER_LEN], sent)
    np.testing.assert_array_equal(user.sinks[1].data(), sent[0, :1000])


def test_a_burst_is_dropped_if_its_time_is_past_or_taken_or_the_radio_is_retuned():
    with bench(now=STEP * 5000) as user:
        assert user.answer(9000) == []  # no sample has a time yet
        user.hear(0)
        assert user.answer(5100) == ticks(0, 5100)[1:]
        assert user.answer(5100 + 2 * PERIOD) == ticks(0, 5100 + 2 * PERIOD)[1:]
        user.sink.set_center_freq(2.5e9)
        assert user.answer(10 * PERIOD) == []
    counts = {"frames_sent": 4, "late_bursts": 2, "doubtful_bursts": 3, "frames_retuned": 3}
    assert user.health().items() >= counts.items()


@pytest.mark.parametrize("lost", [4 * PERIOD + 500, 4 * PERIOD + PERIOD // 2, 5 * PERIOD - 500])
def test_after_an_overflow_only_bursts_on_the_bases_schedule_are_sent(lost):
    with bench() as user:
        user.hear(0)
        assert user.answer(5000) == ticks(0, 5000)
        user.hear(STEP * (1000 + lost))
        assert user.answer(5000 + 3 * PERIOD) == []  # the link has not noticed yet
        assert user.answer(5003 + 20 * PERIOD - lost) == ticks(0, 5003 + 20 * PERIOD)
        # A base that began anew meanwhile has another schedule, which is trusted in the end.
        assert user.answer(30 * PERIOD - lost) == []
        assert user.answer(200 * PERIOD - lost) == ticks(0, 200 * PERIOD)
    assert user.health()["doubtful_bursts"] == 6


def test_an_overflow_before_the_first_answer_leaves_nothing_to_trust():
    with bench() as user:
        user.hear(0)
        user.hear(STEP * 7000)
        assert user.answer(5000) == []


def test_an_answer_that_would_reach_into_the_radar_window_is_refused():
    usrp = radio.simulated_usrp(WAVEFORM)
    room = (PERIOD - WAVEFORM.frame_len - 2 * 2112) // 288
    radio.responder(WAVEFORM, usrp.sink, usrp.source, reverse_symbols=room)
    with pytest.raises(ValueError, match=f"radar window: there is room for {room}. Lower"):
        radio.responder(WAVEFORM, usrp.sink, usrp.source, reverse_symbols=room + 1)


def test_bursts_of_another_length_end_the_run_with_the_cause():
    graph, usrp = gr.top_block(), radio.simulated_usrp(WAVEFORM)
    responder = radio.responder(WAVEFORM, usrp.sink, usrp.source, reverse_symbols=3)
    tags = [make_tag(k * ANSWER_LEN, "isac_due", pmt.from_uint64(k * PERIOD)) for k in range(3)]
    for port in range(2):
        graph.connect(stream(ANSWERS, tags), (responder, port), blocks.null_sink(8))
    run(graph)
    (error,) = (str(block.error) for block in ours(graph) if block.error)
    assert "the same reverse_symbols" in error


def test_a_responder_runs_again_and_is_freed_with_its_flowgraph():
    usrp, graph = radio.simulated_usrp(WAVEFORM), gr.top_block()
    responder, sink = radio.responder(WAVEFORM, usrp.sink, usrp.source), blocks.vector_sink_c()
    source = stream(ANSWERS, [time_tag(0, "rx_time", 0)])
    graph.connect(stream([]), (responder, 0), blocks.null_sink(8))
    graph.connect(source, (responder, 1), sink)
    for _ in range(2):
        source.rewind()
        run(graph)
    np.testing.assert_array_equal(sink.data(), np.tile(ANSWERS.ravel(), 2))
    references = [weakref.ref(block) for block in ours(graph)]
    assert len(references) == 2
    del graph, responder
    wait_until(lambda: gc.collect() is None or not any(block() for block in references))


@pytest.mark.usefixtures("usrp_plugin")
def test_the_plugins_radios_hear_each_other_by_their_own_references():
    """Two bursts of two tones, against the formula for each path."""
    rate, length, apart, ppm, carrier = 7.68e6, 4000, 400_000, 20, 2.4e9
    paths = [(30, -10), (250, -16)]
    ideal = {"noise_db": -200, "leakage_db": -200, "tx_step": 1, "rx_step": 1}
    sender, taker = pair_of_addresses(paths, ppm, ideal, ideal)
    streams = uhd.stream_args("fc32", channels=[0])
    sink, source = uhd.usrp_sink(sender, streams, "burst_len"), uhd.usrp_source(taker, streams)
    source.set_time_unknown_pps(uhd.time_spec_t(77.0))
    for usrp in sink, source:
        usrp.set_samp_rate(rate)
        usrp.set_center_freq(carrier)
    tones, starts = np.array([[-0.31], [0.17]]), 1000 + apart * np.arange(2)
    burst = 0.2 * np.exp(2j * np.pi * tones * np.arange(length)).sum(axis=0)
    tags = [time_tag(k * length, "tx_time", 32 * int(start)) for k, start in enumerate(starts)]
    tags += [make_tag(k * length, "burst_len", pmt.from_long(length)) for k in range(2)]
    graph, heard = gr.top_block(), blocks.vector_sink_c()
    graph.connect(source, heard)
    with running(graph):  # the clocks wait for the sender
        sending = gr.top_block()
        sending.connect(stream([burst, burst], tags), sink)
        with running(sending):
            wait_until(lambda: heard.nitems_read(0) > starts[1] + length)
    n = (starts[:, None] + np.arange(300, length - 100)).ravel()
    first_of_burst, fast, expected = np.repeat(starts, length - 400), 1 + 1e-6 * ppm, 0
    for length_m, gain_db in paths:
        sent_at = (n - 150.3 - length_m / C * rate) / fast - first_of_burst
        gain = 0.2 * 10 ** (gain_db / 20) * np.exp(-2j * np.pi * carrier * length_m / C)
        expected += gain * np.exp(2j * np.pi * tones * sent_at).sum(axis=0)
    expected *= np.exp(2j * np.pi * carrier * (1 / fast - 1) / rate * n)
    received = np.array(heard.data())[n]
    phase = np.exp(1j * np.angle(np.vdot(expected, received)))  # of the synthesizers
    np.testing.assert_allclose(received, phase * expected, atol=5e-4)
