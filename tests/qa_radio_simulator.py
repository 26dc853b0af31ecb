"""The simulated USRP against what gr-uhd's source code takes and emits."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks
from gnuradio.isac import radio
from gnuradio.isac.dsp import simulation
from harness import chain, collect, make_tag, messages, power_db, run, stream
from radio_bench import SMALL, simulate

START_S = 10_000  # later than the device's time can be
TICK_S = 1 / 245.76e6


def burst_tags(offset, length, fraction):
    time = pmt.make_tuple(pmt.from_uint64(START_S), pmt.from_double(fraction))
    return [make_tag(offset, "tx_time", time), make_tag(offset, "burst_len", pmt.from_long(length))]


def send(usrp, samples, tags, max_items=None):
    """What is received from the first burst's time on, and the sink's events."""
    sink = blocks.vector_sink_c()
    graph = chain(stream(samples, tags), usrp, sink)
    store = collect(graph, usrp, "async_msgs")
    run(graph, max_items)
    whole, part = next(pmt.to_python(t.value) for t in sink.tags() if str(t.key) == "rx_time")
    skipped = round((START_S - whole - part) * SMALL.sample_rate)
    news = [pmt.cdr(store.get_message(k)) for k in range(store.num_messages())]
    return np.array(sink.data()[skipped:]), [str(field(n, "event_code")) for n in news]


def field(news, key):
    return pmt.dict_ref(news, pmt.intern(key), pmt.PMT_NIL)


def test_tags_and_news_have_the_pmt_types_of_gr_uhd():
    faults = {2: "late", 20: "underflow", 40: "sequence_error", 90: "overflow"}
    outcome = simulate(radio.simulated_usrp(SMALL, faults=faults), 110)
    times, rates, frequencies = (outcome.tags("rx", k) for k in ("rx_time", "rx_rate", "rx_freq"))
    assert len(times) == 2
    for (at, time), rate, frequency in zip(times, rates, frequencies, strict=True):
        assert pmt.is_tuple(time) and pmt.is_uint64(pmt.tuple_ref(time, 0))
        assert pmt.is_real(pmt.tuple_ref(time, 1))
        assert (rate[0], frequency[0]) == (at, at)
        assert pmt.equal(rate[1], pmt.from_double(3.84e6))
        assert pmt.equal(frequency[1], pmt.from_double(2.4e9))
    seen = set()
    for message in outcome.news:
        assert pmt.eq(pmt.car(message), pmt.intern("uhd_async_msg"))
        news = pmt.cdr(message)
        if pmt.is_uint64(field(news, "overflows")):
            seen.add("overflows")
            continue
        events, time = field(news, "event_code"), field(news, "time_spec")
        assert pmt.is_symbol(pmt.car(events)) and pmt.is_null(pmt.cdr(events))
        assert pmt.is_uint64(field(news, "channel"))
        assert pmt.is_null(time) or (pmt.is_integer(pmt.car(time)) and pmt.is_real(pmt.cdr(time)))
        seen.add(str(pmt.car(events)))
    assert seen == {"burst_ack", "time_error", "underflow", "seq_error", "overflows"}


def test_an_overflow_loses_50_ms_and_pads_nothing():
    outcome = simulate(radio.simulated_usrp(SMALL, faults={2: "overflow"}), 12)
    (_, _), (count, _) = outcome.tags("rx", "rx_time")
    start, restart = outcome.seconds("rx", "rx_time")
    assert 0.05 <= restart - start - count / SMALL.sample_rate < 0.051


def test_a_pulse_comes_back_after_the_loop_delay_in_whole_counts():
    usrp = radio.simulated_usrp(SMALL, leakage_db=-6, loop_delay_samples=37, delay_spread_samples=0)
    received, events = send(usrp, np.eye(1, 64, 5), burst_tags(0, 64, 0.0))
    assert np.argmax(abs(received)) == 5 + 37
    counts = received.astype(np.complex64).view(np.float32) * 32767
    np.testing.assert_allclose(counts, np.rint(counts), atol=0.01)
    assert np.mean(abs(received[2000:]) ** 2) == pytest.approx(1e-6, rel=0.05)
    assert events == ["(burst_ack)"]


def test_both_converters_clip():
    def level(amplitude, gain_db):
        usrp = radio.simulated_usrp(SMALL, leakage_db=-20, noise_db=None)
        usrp.source.set_gain(gain_db)
        return send(usrp, np.full(1000, amplitude), burst_tags(0, 1000, 0.0))[0][600]

    assert abs(level(0.5, 0)) == pytest.approx(0.05, rel=0.01)
    assert abs(level(5.0, 0)) == pytest.approx(0.1, rel=0.01)
    clipped = level(0.5, 40)
    assert max(abs(clipped.real), abs(clipped.imag)) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("gain_db", [0, 3])
def test_a_preset_holds_within_and_between_bursts(gain_db):
    usrp = radio.simulated_usrp(SMALL, impairments="b210", flat_response=True)
    usrp.source.set_gain(gain_db)
    burst = 10 ** (-15 / 20) * np.exp(0.3j * np.arange(4000)) * (np.arange(4000) < 2000)
    received, _ = send(usrp, burst, burst_tags(0, 4000, 0.0))
    noise_db = simulation.preset("b210").noise_db + gain_db
    assert power_db(received[300:2000]) == pytest.approx(noise_db + 50, abs=0.1)
    rounded_db = 10 * np.log10(10 ** (noise_db / 10) + 2**-22 / 6)
    within, between = received[2500:4000], received[6000:]
    for quiet in within, between:
        assert power_db(quiet - quiet.mean()) == pytest.approx(rounded_db, abs=0.3)
        assert power_db(quiet.mean()) == pytest.approx(noise_db + 20, abs=0.1)
    assert within.mean() == pytest.approx(between.mean(), rel=0.01)
    for full_scale, tolerance in (32767, 0.01), (2048, 0.04):
        counts = received.astype(np.complex64).view(np.float32) * full_scale
        np.testing.assert_allclose(counts, np.rint(counts), atol=tolerance)


def test_explicit_levels_win_and_the_transmit_gain_drives_the_amplifier():
    usrp = radio.simulated_usrp(SMALL, leakage_db=-30, noise_db=None, impairments="b210")
    usrp.sink.set_gain(40)
    received, _ = send(usrp, np.full(1000, 0.2), burst_tags(0, 1000, 0.0))
    assert np.ptp(received[3000:]) == 0
    assert power_db(received[400:900] - received[-1]) == pytest.approx(-15 + 13 - 30, abs=0.3)


@pytest.mark.parametrize("inverted", [False, True])
def test_a_tone_runs_on_through_bursts_and_gaps(inverted):
    tone = simulation.Tone(-20, 123_456.7)
    usrp = radio.simulated_usrp(
        SMALL, leakage_db=None, noise_db=None, invert_spectrum=inverted, impairments=tone
    )
    received, _ = send(usrp, np.ones(128), burst_tags(0, 64, 0.0) + burst_tags(64, 64, 0.05))
    cycles = (-1) ** inverted * 123_456.7 * np.arange(len(received)) / SMALL.sample_rate
    np.testing.assert_allclose(received, 0.1 * np.exp(2j * np.pi * cycles), atol=3e-5)


def test_a_body_echoes_from_its_range():
    car = simulation.Car([(0, 3900)], rcs_dbsm=100)
    usrp = radio.simulated_usrp(SMALL, [car], leakage_db=None, noise_db=None)
    received, _ = send(usrp, np.eye(1, 64), burst_tags(0, 64, 0.0))
    assert np.argmax(abs(received)) == pytest.approx(usrp.loop_delay_samples + 100, abs=1)


def test_a_time_between_two_fpga_cycles_counts_as_late():
    tags = burst_tags(0, 64, TICK_S) + burst_tags(64, 64, 0.5)
    received, events = send(radio.simulated_usrp(SMALL, noise_db=None), np.ones(128), tags)
    assert events[0] == "(time_error)" and events[-1] == "(burst_ack)"
    assert np.flatnonzero(received)[0] >= 0.5 * SMALL.sample_rate


def test_samples_outside_a_burst_are_dropped():
    usrp = radio.simulated_usrp(SMALL, noise_db=None)
    received, _ = send(usrp, [1] * 100 + [0] * 64 + [1] * 100, burst_tags(100, 64, 0.0))
    assert len(received) == SMALL.period_len and not received.any()


def test_the_output_depends_on_the_seed_and_not_on_the_chunks():
    def output(seed, max_items):
        usrp = radio.simulated_usrp(SMALL, [(500, 3, -20)], faults={1: "overflow"}, seed=seed)
        tags = [tag for k in range(9) for tag in burst_tags(400 * k, 400, k / 100)]
        return send(usrp, np.full(3600, 0.5), tags, max_items)[0]

    np.testing.assert_array_equal(output(1, 777), output(1, 100_000))
    assert not np.array_equal(output(1, 100_000)[:1000], output(2, 100_000)[:1000])


@pytest.mark.parametrize("converter", [False, True])
def test_the_receiver_passes_the_stream_on_and_counts_overflows(converter):
    usrp = radio.simulated_usrp(SMALL, leakage_db=-20, noise_db=None, faults={2: "overflow"})
    receiver = radio.receiver(SMALL, usrp.source, invert_spectrum=converter, rx_gain_db=6)
    tags = [tag for k in range(30) for tag in burst_tags(400 * k, 400, k / 100)]
    before, after = blocks.vector_sink_c(), blocks.vector_sink_c()
    graph = chain(stream(np.full(12000, 0.5), tags), usrp, receiver, after)
    graph.connect(usrp, before)
    health = collect(graph, receiver, "health")
    run(graph)
    raw = np.array(before.data(), np.complex64)
    np.testing.assert_array_equal(after.data(), raw.conj() if converter else raw)
    assert [tag.offset for tag in after.tags()] == [tag.offset for tag in before.tags()]
    peak_db = 20 * np.log10(abs(raw[:768_000].view(np.float32)).max())
    assert messages(health) == [{"overflows": 1, "peak_db": pytest.approx(peak_db)}]


@pytest.mark.parametrize(
    "wrong",
    [
        {"clock_rate": 200e6},
        {"loop_delay_samples": -1},
        {"delay_spread_samples": np.nan},
        {"faults": ["late"]},
        {"faults": {3: "fire"}},
        {"fault_probability": 2},
        {"seed": -1},
        {"targets": 5},
        {"impairments": "n210"},
    ],
)
def test_a_bad_parameter_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        radio.simulated_usrp(SMALL, **wrong)
