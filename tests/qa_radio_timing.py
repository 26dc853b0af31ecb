"""The transceiver's timing, on the simulated USRP."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, isac
from gnuradio.isac import radio
from gnuradio.isac.radio.burst_queue import Burst, BurstQueue
from gnuradio.isac.radio.clock import Clock
from harness import frame_tag, run, running, stream, wait_until
from radio_bench import SMALL, C, range_of, simulate, wire

TARGET = 20.3  # samples
TARGETS = [(range_of(TARGET), 0, -36)]
CELL = SMALL.fft_len / SMALL.active_subcarriers


def tagged(frames):
    return stream(frames, [frame_tag(k * SMALL.frame_len, k) for k in range(len(frames))])


def test_every_frame_comes_back_beside_its_own_reference():
    usrp = radio.simulated_usrp(SMALL, TARGETS)
    outcome = simulate(usrp, 12)
    sink = blocks.vector_sink_c()
    graph = gr.top_block()
    graph.connect(isac.ofdm_source(SMALL, frames=12, fill_gaps=False), sink)
    run(graph)
    assert outcome.numbers == list(range(12))
    np.testing.assert_array_equal(outcome.reference.ravel(), sink.data())
    np.testing.assert_allclose(outcome.delays_near(0), 0, atol=0.02)
    np.testing.assert_allclose(outcome.delays_near(TARGET), TARGET, atol=0.02)
    assert outcome.health["loop_delay_samples"] == pytest.approx(usrp.loop_delay_samples, abs=0.02)
    assert (outcome.health["frames"], outcome.health["frames_dropped"]) == (12, 0)


@pytest.mark.parametrize("capture", [False, True])
@pytest.mark.parametrize("rate", [30.72e6, 61.44e6, 122.88e6, 245.76e6, 491.52e6])
def test_bursts_lie_on_the_fpga_grid_at_every_rate(rate, capture):
    waveform = replace(
        SMALL, sample_rate=rate, cp_len=63, symbols_per_frame=15, frame_period_s=1e-3
    )
    usrp = radio.simulated_usrp(waveform, [(range_of(TARGET, waveform), 0, -36)])
    outcome = simulate(usrp, 4, waveform, timed_captures=capture)
    clock_rate = int(max(rate, 245.76e6))
    times = [pmt.to_python(value) for _, value in outcome.tags("tx", "tx_time")]
    ticks = np.array([whole * clock_rate + round(part * clock_rate) for whole, part in times])
    assert not np.any(ticks % np.lcm(4, round(clock_rate / rate)))
    assert list(np.diff(ticks)) == [clock_rate // 1000] * 3
    lengths = [(offset, pmt.to_long(value)) for offset, value in outcome.tags("tx", "burst_len")]
    length = 4 * np.ceil((4785 + 64 + 1e-6 * rate) / 4)  # with its zeros, in whole words
    assert lengths == [(length * k, length) for k in range(4)]
    assert outcome.numbers == [0, 1, 2, 3]
    np.testing.assert_allclose(outcome.delays_near(TARGET), TARGET, atol=0.02)


def test_ticks_stay_exact_at_the_times_of_a_gps_clock():
    clock, ticks = Clock(491.52e6, 491.52e6), 1_800_000_000 * 491_520_000 + 123_456_788
    assert pmt.to_python(clock.to_tag(ticks)) == (
        1_800_000_000,
        float(Fraction(123_456_788, 491_520_000)),
    )
    assert clock.from_tag(clock.to_tag(ticks)) == clock.from_spec(clock.to_spec(ticks)) == ticks


@pytest.mark.parametrize("capture", [False, True])
@pytest.mark.parametrize(
    ("fault", "counter"),
    [
        ("late", "late_bursts"),
        ("underflow", "underflows"),
        ("overflow", "overflows"),
        ("sequence_error", "sequence_errors"),
    ],
)
def test_a_damaged_frame_is_dropped_and_counted(fault, counter, capture):
    # With no lock to notice the damage, only async events and tags can keep the frame out.
    usrp = radio.simulated_usrp(
        SMALL, loop_delay_samples=TARGET, delay_spread_samples=0, faults={4: fault}
    )
    outcome = simulate(usrp, 40, timed_captures=capture, lock_to_leakage=False)
    health = outcome.health
    assert outcome.numbers[:4] == [0, 1, 2, 3] and outcome.numbers[4] > 4
    assert health[counter] == 1 or (fault == "late" and health[counter] > 1)
    assert health["frames"] == len(outcome.numbers) == 40 - health["frames_dropped"]
    assert outcome.numbers[-1] == 39 + health["periods_skipped"]
    np.testing.assert_allclose(outcome.delays_near(TARGET), TARGET, atol=0.02)
    assert outcome.weakest_symbol(TARGET) > 0.8


def test_an_overflow_can_restart_between_two_samples():
    usrp = radio.simulated_usrp(
        SMALL,
        loop_delay_samples=TARGET,
        delay_spread_samples=0,
        faults=dict.fromkeys([3, 15, 27], "overflow"),
    )
    outcome = simulate(usrp, 40, lock_to_leakage=False)
    start, *restarts = outcome.seconds("rx", "rx_time")
    offsets = (np.array(restarts) - start) * SMALL.sample_rate % 1
    assert len(offsets) == 3 and np.any(abs(offsets - 0.5) < 0.3)
    np.testing.assert_allclose(outcome.delays_near(TARGET), TARGET, atol=0.02)


def test_the_schedule_skips_ahead_and_frame_numbers_tell_the_time():
    waveform = replace(SMALL, carrier=1e6)  # so that a fast target keeps its phase over a frame
    speed = range_of(5)  # five samples a second
    faults = dict.fromkeys(range(5, 60, 10), "late")
    usrp = radio.simulated_usrp(waveform, [(range_of(TARGET), speed, -30)], faults=faults)
    outcome = simulate(usrp, 80, waveform, timed_captures=True)
    sent = np.array(outcome.seconds("tx", "tx_time"))
    assert outcome.health["periods_skipped"] >= 12
    assert set(outcome.numbers) < set(np.rint((sent - sent[0]) / 0.01))
    expected = TARGET + 5 * 0.01 * np.array(outcome.numbers)
    np.testing.assert_allclose(outcome.delays_near(TARGET + 3), expected, atol=0.03)


def test_a_restart_finds_the_new_loop_delay():
    usrp = radio.simulated_usrp(SMALL, delay_spread_samples=1000)
    transceiver = radio.transceiver(SMALL, usrp.sink, usrp.source)
    graph = gr.top_block()
    source = isac.ofdm_source(SMALL, fill_gaps=False)  # must outlive each stop
    wire(graph, source, usrp, transceiver)
    for port in (1, 2):
        graph.connect((transceiver, port), blocks.null_sink(gr.sizeof_gr_complex))
    delays = []
    for _ in range(3):
        with running(graph):
            wait_until(lambda: transceiver.health()["frames"] >= 3)
        delays.append(usrp.loop_delay_samples)
        assert transceiver.health()["loop_delay_samples"] == pytest.approx(delays[-1], abs=0.02)
    assert np.diff(np.sort(delays)).min() > 4


def test_the_lock_takes_the_leakage_and_not_a_stronger_reflector():
    usrp = radio.simulated_usrp(SMALL, [(range_of(TARGET), 0, -10)])
    np.testing.assert_allclose(simulate(usrp, 3).delays_near(TARGET), TARGET, atol=0.02)


@pytest.mark.parametrize("samples", [140, 190, 230])
def test_the_lock_is_not_taken_in_by_a_far_echo_that_seems_early(samples):
    usrp = radio.simulated_usrp(SMALL, [(range_of(samples), 0, -33)])
    health = simulate(usrp, 3).health
    assert health["frames"] == 3
    assert health["loop_delay_samples"] == pytest.approx(usrp.loop_delay_samples, abs=0.05)


def test_the_lock_moves_to_a_leakage_that_rises_out_of_the_noise():
    frames = simulate(radio.simulated_usrp(SMALL), 4).reference * np.c_[[0.1, 0.1, 1, 1]]
    usrp = radio.simulated_usrp(SMALL, [(range_of(TARGET), 0, -32)], leakage_db=-52)
    outcome = simulate(usrp, 4, source=tagged(frames))
    np.testing.assert_allclose(outcome.delays_near(0)[:2], 0, atol=0.3)  # the reflector
    np.testing.assert_allclose(outcome.delays_near(TARGET)[2:], TARGET, atol=0.2)


@pytest.mark.parametrize("shape", ["edges", "notch", "ramp"])
def test_the_lock_holds_under_a_shaped_spectrum(shape):
    band = np.linspace(-1, 1, SMALL.active_subcarriers)
    power = {"edges": abs(band) > 0.5, "notch": abs(band - 0.2) > 0.15, "ramp": band**2}[shape]
    source = isac.ofdm_source(SMALL, power=power.astype(float), frames=4, fill_gaps=False)
    usrp = radio.simulated_usrp(SMALL, TARGETS)
    health = simulate(usrp, 4, source=source).health
    assert health["frames"] == 4
    assert health["loop_delay_samples"] == pytest.approx(usrp.loop_delay_samples, abs=0.1 * CELL)


def test_frames_without_leakage_are_dropped_rather_than_misplaced():
    outcome = simulate(radio.simulated_usrp(SMALL, leakage_db=None), 5)
    assert (outcome.numbers, outcome.health["frames_unlocked"]) == ([], 5)


@pytest.mark.parametrize("bad", [0, np.nan])
def test_a_frame_of_zeros_or_nan_spoils_only_itself(bad):
    frames = simulate(radio.simulated_usrp(SMALL), 4).reference
    frames[1] = bad
    outcome = simulate(radio.simulated_usrp(SMALL, TARGETS), 4, source=tagged(frames))
    assert outcome.numbers == [0, 2, 3]
    np.testing.assert_allclose(outcome.delays_near(TARGET), TARGET, atol=0.02)


@pytest.mark.parametrize(("converter", "undone", "sign"), [(0, 0, 1), (1, 1, 1), (1, 0, -1)])
def test_velocity_follows_the_carrier_and_not_the_if(converter, undone, sign):
    waveform = replace(SMALL, carrier=28e9)
    usrp = radio.simulated_usrp(waveform, [(range_of(TARGET), 1.0, -30)], invert_spectrum=converter)
    outcome = simulate(usrp, 2, waveform, tuned_frequency=3e9, invert_spectrum=undone)
    echo = outcome.amplitudes(TARGET)
    turn = np.angle(np.sum(echo[:, 1:] * echo[:, :-1].conj()))
    doppler = turn / (2 * np.pi) * waveform.sample_rate / waveform.symbol_len
    assert doppler == pytest.approx(sign * -2 * 1.0 * 28e9 / C, rel=0.03)
    assert usrp.sink.get_center_freq() == usrp.source.get_center_freq() == 3e9


def test_clipping_is_counted():
    outcome = simulate(radio.simulated_usrp(SMALL), 3, rx_gain_db=45)
    assert outcome.health["frames_clipped"] == 3
    assert outcome.health["peak_db"] == pytest.approx(0, abs=0.01)


def test_frames_still_come_from_a_radio_that_acknowledges_nothing():
    outcome = simulate(radio.simulated_usrp(SMALL, TARGETS), 40, news=False)
    assert outcome.numbers == list(range(10))  # the last 0.3 s wait for events
    np.testing.assert_allclose(outcome.delays_near(TARGET), TARGET, atol=0.02)


def test_a_dead_receiver_neither_stops_the_transmitter_nor_fills_the_memory():
    usrp = radio.simulated_usrp(SMALL)
    transceiver = radio.transceiver(SMALL, usrp.sink, usrp.source)
    ticking = iter(range(10**9))
    usrp.sink.get_time_now = lambda: Clock(1, 1).to_spec(next(ticking))
    graph = gr.top_block()
    graph.connect(isac.ofdm_source(SMALL, fill_gaps=False), (transceiver, 0))
    graph.connect(isac.ofdm_source(SMALL, wait_for_power=True), (transceiver, 1))
    for port in range(3):
        graph.connect((transceiver, port), blocks.null_sink(gr.sizeof_gr_complex))
    with running(graph):
        wait_until(lambda: transceiver.health()["frames_sent"] > 300)
    health = transceiver.health()
    assert health["frames_sent"] - health["frames_dropped"] < 100


def test_the_capture_of_a_failed_burst_is_still_waited_for():
    """gr-uhd would give no time to a capture that is ordered before the last one is in."""
    queue = BurstQueue(SMALL, Clock(64 * SMALL.sample_rate, SMALL.sample_rate), 0.01, 2**16)
    queue.add(burst := Burst(0, 6400, np.zeros(SMALL.frame_len)))
    queue.invalidate("late_bursts", 6500)
    queue.close("frames_dropped")
    for missing in queue.window_len, 1, 0:
        queue.received_until = 6400 + 64 * (queue.window_len - missing)
        assert queue.is_captured(burst, now=6500) == (not missing)
    queue.received_until = None
    assert queue.is_captured(burst, now=6400 + 64 * round(SMALL.sample_rate))
