"""Beams on the air: the transceiver and its drivers, on the UHD plug-in and the simulated USRP."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from beam_patterns import CODEBOOK, DIRECTIONS_DEG, array_factor
from gnuradio import blocks, gr, isac, uhd
from gnuradio.isac import radio
from gnuradio.isac.radio.burst_queue import Burst, BurstQueue
from gnuradio.isac.radio.clock import Clock
from gnuradio.isac.radio.gpio import GpioSwitcher
from gnuradio.isac.radio.switching import Setting
from harness import ROOT, run, running, wait_until
from listings import listings
from radio_bench import SMALL, C, range_of, scanning, simulate, stores, through_uhd, wire
from usrp_plugin import open_usrp, sensor

on_the_plugin = pytest.mark.usefixtures("usrp_plugin")
SHORT = replace(SMALL, symbols_per_frame=4, frame_period_s=1e-3)
# Only a burst of several packets can run dry, or lose one of them.
LONG = replace(SMALL, symbols_per_frame=8, frame_period_s=2e-3)
SLOW = replace(SHORT, frame_period_s=5e-3)
ECHO, AZIMUTH_DEG = 20, 8
TARGETS = [(range_of(ECHO), 0, -20, AZIMUTH_DEG)]
# Every position gives the target another gain. The beams go up and down, together and apart.
BEAMS = isac.BeamSchedule(CODEBOOK, CODEBOOK, scan=[10, (9, 12), 11, (11, 8)], dwell=3)
ANTENNAS = isac.BeamSchedule(isac.Codebook.of_antennas(2 * C / 2.4e9 * np.arange(4), 2.4e9))
FAULTS = ["late", "underflow", "overflow", "sequence_error"]

COUNTERS = ["late_bursts", "underflows", "overflows", "sequence_errors"]


def from_the_manual():
    (code,) = (c for c in listings(ROOT / "docs/beamformers.md", "python") if "class Step" in c)
    exec(code, names := {})
    return names["StepFromZero"]()


DRIVERS = {
    "parallel": ("parallel", radio.ParallelGpio),
    "step": ("step", radio.StepGpio),
    "tmytek": ("tmytek", radio.TmytekSpi),
    "manual": ("step", from_the_manual),
}


def pattern_error(outcome):
    """The most that a frame's echo differs from its tag's array factors, as a share of the peak."""
    expected = array_factor(AZIMUTH_DEG, DIRECTIONS_DEG[outcome.beams[:, :2]]).prod(axis=1)
    found = outcome.amplitudes(ECHO).mean(axis=1) / np.hanning(SHORT.active_subcarriers).sum()
    phase = np.exp(1j * np.angle(np.vdot(expected, found)))  # the synthesizers'
    return np.abs(found / phase / 0.1 - expected).max()


def scanned(name, frames, beams=BEAMS, device=(), waveform=SHORT, **options):
    wiring, driver = DRIVERS[name]
    usrp = open_usrp(targets=TARGETS, beamformers=wiring, noise_db=-80, **dict(device))
    options = {"lead_s": 1e-3, "beams": beams, "beamformer": driver()} | options
    return through_uhd(*usrp, frames, waveform, **options)[0]


@on_the_plugin
@pytest.mark.parametrize("name", DRIVERS)
def test_each_frame_has_the_gain_of_its_tags_beams(name):
    outcome = scanned(name, 15)
    assert outcome.beams.tolist() == [[*BEAMS.scan[k // 3 % 4], k] for k in range(15)]
    assert pattern_error(outcome) < 0.02


@on_the_plugin
@pytest.mark.parametrize("name", ["parallel", "step", "tmytek"])
def test_pins_that_are_one_burst_late_fail_that_check(name):
    assert pattern_error(scanned(name, 9, device={"pin_delay_s": 1e-3})) > 0.3


@on_the_plugin
def test_the_users_bursts_have_the_users_beam_also_in_timed_captures():
    beams = replace(BEAMS, dwell=1, user_bursts=1)
    outcome = scanned("parallel", 6, beams, user_beam=12, timed_captures=True)
    assert outcome.beams[:, 0].tolist() == [10, 12, 9, 12, 11, 12]
    assert pattern_error(outcome) < 0.02


@on_the_plugin
@pytest.mark.parametrize("settling_s", [0, 2e-3])
def test_bursts_in_which_slow_beams_settle_are_dropped_if_the_schedule_tells(settling_s):
    """The gap is two thirds of a period, so they take two bursts."""
    beams = replace(BEAMS, settling_s=settling_s)
    outcome = scanned("parallel", 15, beams, {"settling_s": 2e-3})
    assert (pattern_error(outcome) < 0.02) == bool(settling_s)
    if settling_s:  # the first beams are set long before the first burst
        assert outcome.numbers == [0, 1, 2, 3, 4, 7, 8, 9, 12, 13, 14]
        assert outcome.health["frames_unsettled"] == outcome.health["frames_dropped"] == 4


@on_the_plugin
@pytest.mark.parametrize("name", ["parallel", "step"])
def test_faults_and_skipped_periods_keep_the_beams_right(name):
    outcome = scanned(name, 220, device={"faults": FAULTS, "fault_every": 45}, waveform=LONG)
    assert all(outcome.health[name] for name in [*COUNTERS, "periods_skipped"])
    assert outcome.beams[-1, 2] == 219 < outcome.numbers[-1]
    assert outcome.beams[:, :2].tolist() == BEAMS.beams(SHORT, outcome.beams[:, 2]).tolist()
    assert pattern_error(outcome) < 0.02


@on_the_plugin
def test_after_late_writes_no_beam_counts_as_set_until_a_reset_is_on_time():
    sink, _ = open_usrp(beamformers="step")
    clock = Clock(sink.get_clock_rate(), SHORT.sample_rate)
    switcher = GpioSwitcher(BEAMS, SHORT, radio.StepGpio(), sink, clock, 1e-3, 1)
    sink.set_time_now(uhd.time_spec_t(5.0))  # the host has stalled since it read a time of 0
    assert [switcher.setting_for((k, k), 0, 0).settled for k in (2, 3)] == [np.inf] * 2
    switcher.admit([], clock.ticks(5))
    settled = switcher.setting_for((3, 3), clock.ticks(6), clock.ticks(5)).settled
    assert clock.seconds(settled) - 6 == pytest.approx(2 * (1 + 3) * 1e-6, rel=0.01)


@on_the_plugin
def test_no_more_is_booked_than_the_command_queue_holds():
    """A lead of 60 ms would book 180 bursts, each with a write."""
    outcome = scanned("parallel", 250, replace(BEAMS, dwell=1), lead_s=0.06)
    assert outcome.numbers == list(range(250)) and pattern_error(outcome) < 0.02


@on_the_plugin
def test_the_plugin_notices_a_full_queue_and_a_command_time_that_is_left_set():
    sink, _ = open_usrp()
    sink.set_command_time(uhd.time_spec_t(5.0))
    for _ in range(512 // 5):
        sink.set_gpio_attr("GPIOB", "OUT", 0)
    with pytest.raises(RuntimeError, match="queue is full"):
        sink.set_gpio_attr("GPIOB", "OUT", 0)
    with pytest.raises(RuntimeError, match="command time is set"):
        sink.get_time_now()


def test_tmyteks_words_are_those_of_its_example():
    levels = np.array(radio.TmytekSpi().steer(0, 19, None))
    for port, words in (levels, [0x1600, 0x1E00]), (levels >> 12, [0x1513, 0x1C13]):
        bits = port[1:][np.diff(port >> 3 & 1) > 0] >> 4 & 1
        assert (bits.reshape(2, 13) @ 2 ** np.arange(13)[::-1]).tolist() == words


class Cable:
    """Sets the plug-in's beams halfway through a call, which lasts by the device's own clock."""

    def __init__(self, sink, call_s):
        self.sink, self.call_s, self.calls = sink, call_s, []

    def __call__(self, tx, rx):
        self.wait_half()
        self.sink.set_gpio_attr("USB", "OUT", 256 * rx + tx)
        self.wait_half()
        self.calls.append((tx, rx))

    def wait_half(self):
        end = self.sink.get_time_now().get_real_secs() + self.call_s / 2
        wait_until(lambda: self.sink.get_time_now().get_real_secs() >= end)


@on_the_plugin
@pytest.mark.parametrize("call_s", [0.012, 0.2])
def test_no_frame_with_a_wrong_beam_passes_however_slow_a_callback_is(call_s, capfd):
    """A dwell takes 90 ms. The clock follows the wall's, so a busy computer only drops more."""
    usrp = open_usrp(targets=TARGETS, beamformers="usb", noise_db=-80, real_time=1, settling_s=0.01)
    beams, cable = replace(BEAMS, dwell=16, settling_s=0.01), Cable(usrp[0], call_s)
    (outcome,) = through_uhd(*usrp, 108, SLOW, beams=beams, beamformer=cable, lead_s=0.2)
    health = outcome.health
    assert health["frames"] + health["frames_dropped"] == health["frames_sent"] == 108
    assert pattern_error(outcome) < 0.02
    assert len(cable.calls) <= 6 and all(np.diff(cable.calls, axis=0).any(axis=1))
    if call_s < 0.09:  # each switch costs the call and the settling, less the gap of 4.7 ms
        assert len(np.unique(outcome.beams[:, :2], axis=0)) > 1
        assert health["frames_unsettled"] and health["frames_dropped"] >= 5 * 4
    else:
        assert "whole dwells are dropped" in "".join(capfd.readouterr())


@on_the_plugin
def test_a_callback_that_raises_ends_the_run_and_is_named(capfd):
    def unplugged(tx, rx):
        raise OSError("no such device")

    (outcome,) = through_uhd(*open_usrp(), 0, SHORT, beams=BEAMS, beamformer=unplugged)
    assert not outcome.numbers
    message = "could not be set to the beams (10, 10): OSError('no such device')"
    assert message in "".join(capfd.readouterr())


@on_the_plugin
def test_pins_with_another_source_draw_a_warning(capfd):
    usrp = open_usrp(gpio_src="PS")
    radio.transceiver(SHORT, *usrp, beams=BEAMS, beamformer=radio.ParallelGpio())
    assert "lines [0, 1, 3, 14, 15] do not follow" in "".join(capfd.readouterr())


def test_beams_that_the_transceiver_does_not_know_of_draw_a_warning(capfd):
    usrp, graph = radio.simulated_usrp(SMALL), gr.top_block()
    transceiver = radio.transceiver(SMALL, usrp.sink, usrp.source)
    wire(graph, scanning(graph, isac.ofdm_source(SMALL, frames=1), SMALL, BEAMS), usrp, transceiver)
    stores(graph, transceiver, (1, 2))
    run(graph)
    assert "give the transceiver beams" in "".join(capfd.readouterr())


def virtual_array(outcomes):
    """[frame, receive channel] of the echo, against the leakage between the same channels."""
    return np.transpose(
        [each.amplitudes(ECHO)[:, 0] / each.amplitudes(0)[:, 0] for each in outcomes]
    )


@on_the_plugin
@pytest.mark.parametrize("has_switch", [False, True])
def test_four_transmit_and_four_receive_antennas_make_a_line_of_16(has_switch):
    device = {"targets": TARGETS, "leakage_db": -20, "noise_db": -80, "faults": FAULTS}
    device["fault_every"] = 45
    options = {"beams": ANTENNAS, "rx_channels": 4, "tx_gain_db": 3}
    if has_switch:
        usrp = open_usrp(4, beamformers="rf_switch", **device)
        options["beamformer"] = radio.ParallelGpio([0, 1], [])
    else:
        usrp = open_usrp(4, 4, **device)
    outcomes = through_uhd(*usrp, 220, LONG, **options)
    turns, health = outcomes[0].beams[:, 0], outcomes[0].health
    assert turns.tolist() == (outcomes[0].beams[:, 2] % 4).tolist()
    assert health["frames"] >= 100 and all(health[name] for name in COUNTERS)
    elements = 4 * turns[:, None] + np.arange(4)
    found = virtual_array(outcomes) * np.exp(-1j * np.pi * elements * np.sin(np.radians(8)))
    np.testing.assert_allclose(found, np.exp(-4j * np.pi * TARGETS[0][0] * 2.4e9 / C), atol=0.03)
    leakage = outcomes[0].amplitudes(0)[:4, 0]
    np.testing.assert_allclose(np.abs(leakage), abs(leakage[0]), rtol=0.01)
    assert (np.abs(leakage / leakage[0] - 1).max() < 0.02) == has_switch  # one synthesizer, or four
    assert sensor(usrp[0], "queue_reach") < 0.05  # after which UHD resumes from an overflow


def test_a_burst_goes_by_the_events_of_its_own_channel():
    queue = BurstQueue(SMALL, Clock(SMALL.sample_rate, SMALL.sample_rate), 0.01, 2**16, 2)
    queue.add(burst := Burst(0, 1000, None, setting=Setting((1, 1), channel=1)))
    queue.acknowledge(9000, 0)
    assert burst.sent is None
    queue.invalidate("underflows", 9000, 1)
    assert burst.sent is False


@on_the_plugin
def test_another_radio_hears_the_transmit_beam():
    sink, source = open_usrp(beamformers="parallel", air="beams")
    _, far = open_usrp(air="beams", answers=1, paths=[(30, -20, AZIMUTH_DEG, 0)], noise_db=-90)
    beams, graph, heard = replace(BEAMS, dwell=1), gr.top_block(), blocks.vector_sink_c()
    transceiver = radio.transceiver(
        SHORT, sink, source, beams=beams, beamformer=radio.ParallelGpio()
    )
    frames = scanning(graph, isac.ofdm_source(SHORT, fill_gaps=False), SHORT, beams)
    graph.connect(frames, transceiver, sink)
    graph.connect(source, (transceiver, 1))
    graph.msg_connect(sink, "async_msgs", transceiver, "async_msgs")
    for port in 1, 2:
        graph.connect((transceiver, port), blocks.null_sink(gr.sizeof_gr_complex))
    far.set_samp_rate(SHORT.sample_rate)
    far.set_center_freq(SHORT.carrier)
    graph.connect(far, heard)
    with running(graph):
        wait_until(lambda: heard.nitems_read(0) > 230 * SHORT.period_len)
    power = np.abs(heard.data()) ** 2
    first = np.argmax(power > 1e-5) - 100
    levels = np.sqrt(power[first:][: 4 * SHORT.period_len].reshape(4, -1).sum(axis=1))
    expected = np.abs(array_factor(AZIMUTH_DEG, DIRECTIONS_DEG[[10, 9, 11, 11]]))
    np.testing.assert_allclose(levels / levels[0], expected / expected[0], atol=0.02)


def test_the_simulated_usrp_is_steered_by_the_tags_through_faults():
    beams, faults = replace(BEAMS, user_bursts=1), {9: "late", 30: "underflow"}
    targets = [(range_of(ECHO), 0, -20, 0, AZIMUTH_DEG)]
    usrp = radio.simulated_usrp(SLOW, targets, flat_response=True, faults=faults, beams=beams)
    outcome = simulate(usrp, 40, SLOW, beams=beams, user_beam=12, timed_captures=True)
    assert outcome.health["periods_skipped"] and outcome.health["frames_dropped"]
    assert outcome.beams[:, :2].tolist() == beams.beams(SLOW, outcome.beams[:, 2], 12).tolist()
    assert pattern_error(outcome) < 0.03
    sent = outcome.tags("tx", "isac_beam")
    assert [offset for offset, _ in sent] == [offset for offset, _ in outcome.tags("tx", "tx_time")]
    assert [pmt.to_python(value)[2] for _, value in sent] == list(range(40))


@pytest.mark.parametrize(
    ("echoes", "leakage_db", "tolerance"),
    [([(3.3, -30, -45), (1.2, -45, 0)], -30, 0.05), ([(3.3, -40, -45), (7.4, -40, 10)], -42, 0.3)],
    ids=["behind near echoes", "in the noise"],
)
def test_range_0_holds_although_some_beams_hide_the_leakage(echoes, leakage_db, tolerance):
    """Every frame would be measured, and beam 0 shows an echo as its earliest path."""
    waveform = replace(SMALL, sample_rate=0.96e6)
    beams = isac.BeamSchedule(CODEBOOK, CODEBOOK, dwell=1)
    targets = [(range_of(delay, waveform), 0, db, 0, deg) for delay, db, deg in echoes]
    options = {"leakage_db": leakage_db, "flat_response": True, "beams": beams}
    usrp = radio.simulated_usrp(waveform, targets, **options)
    outcome = simulate(usrp, 4 * 19, waveform, beams=beams)
    assert outcome.numbers == list(range(4 * 19))
    delay = outcome.health["loop_delay_samples"]
    assert delay == pytest.approx(usrp.loop_delay_samples, abs=tolerance)
    np.testing.assert_allclose(outcome.delays_near(3.3)[19::19], 3.3, atol=tolerance)
    slopes = np.angle(outcome.corrections[19:, 1] / outcome.corrections[19:, 0])
    errors = (slopes * waveform.fft_len / (2 * np.pi) - usrp.loop_delay_samples + 0.5) % 1 - 0.5
    np.testing.assert_allclose(errors, 0, atol=tolerance)


MANY = isac.BeamSchedule(isac.Codebook(np.linspace(-45, 45, 65), 10))
TIGHT = replace(SHORT, sample_rate=61.44e6, frame_period_s=1e-4)


def returning(levels):
    return SimpleNamespace(pins=[0], steer=lambda *_: levels)


@on_the_plugin
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"beamformer": None}, "beams needs a beamformer"),
        ({"beams": None}, "a beamformer needs beams"),
        ({"beams": CODEBOOK}, "beams must be a BeamSchedule"),
        ({"beamformer": radio.ParallelGpio}, "an object with pins and steer"),
        ({"beamformer": "gpio"}, "must be a function of"),
        ({"beams": ANTENNAS, "beamformer": None}, "needs as many channels, not 1"),
        ({"beamformer": radio.ParallelGpio([0, 1, 2])}, "takes 4 bits, but tx_pins has 3"),
        ({"beamformer": radio.TmytekSpi()}, "lead_s must be at most 0.002, .* command queue"),
        ({"beams": replace(BEAMS, dwell=1), "lead_s": 0.1}, "at most 0.064, .* holds only 96"),
        ({"rx_channels": 3, "lead_s": 0.1}, "at most 0.0266.* resume after an overflow"),
        ({"beams": MANY, "beamformer": radio.TmytekSpi()}, "0 to 63, not 64"),
        ({"beams": MANY, "beamformer": radio.StepGpio()}, "takes 131 timed writes"),
        ({"waveform": TIGHT, "beamformer": radio.TmytekSpi()}, "58 µs.*lengthen frame_period_s"),
        ({"beamformer": returning([2])}, "no other bits than 0x1"),
        ({"beamformer": returning(None)}, "must return a list"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(options, cause):
    sink, source = open_usrp(3)
    usual = {"waveform": SHORT, "beams": BEAMS, "beamformer": radio.ParallelGpio()}
    with pytest.raises(ValueError, match=cause):
        radio.transceiver(usrp_sink=sink, usrp_source=source, **usual | options)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: radio.ParallelGpio([24]), "from 0 to 23"),
        (lambda: radio.ParallelGpio([1], [1]), "each line once"),
        (lambda: radio.ParallelGpio([], []), "both be empty"),
        (lambda: radio.StepGpio(3), "list of GPIO lines"),
        (lambda: radio.StepGpio([3]), r"\(step, reset\)"),
        (lambda: simulate(radio.simulated_usrp(SMALL), 1, beams=BEAMS), "give it the same beams"),
    ],
)
def test_bad_wiring_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
