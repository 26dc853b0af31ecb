"""The transceiver and `calibrate` between gr-uhd's own blocks, on the tests' UHD plug-in."""

from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, isac, uhd
from gnuradio.isac import radio
from gnuradio.isac.radio.calibrating import sound
from harness import gr_isac_json, running, wait_until
from radio_bench import SMALL, C, range_of, through_uhd
from usrp_plugin import address, open_usrp, sensor

pytestmark = pytest.mark.usefixtures("usrp_plugin")
TARGET = 20.3  # samples
TARGETS = [(range_of(TARGET), 0, -36, 0)]
SHORT = replace(SMALL, sample_rate=30.72e6, symbols_per_frame=8, frame_period_s=1e-3)


@pytest.mark.parametrize("capture", [False, True])
def test_a_finite_run_returns_with_every_frame(capture):
    (outcome,) = through_uhd(*open_usrp(targets=TARGETS), 6, timed_captures=capture)
    assert outcome.numbers == list(range(6))
    assert outcome.health["loop_delay_samples"] == pytest.approx(150.3, abs=0.01)
    np.testing.assert_allclose(outcome.delays_near(TARGET), TARGET, atol=0.02)


@pytest.mark.parametrize("capture", [False, True])
def test_a_finite_run_returns_although_its_last_frame_is_lost(capture):
    usrp = open_usrp(faults=["overflow"], fault_every=3)
    (outcome,) = through_uhd(*usrp, 3, timed_captures=capture)
    assert (outcome.numbers, outcome.health["frames_dropped"]) == ([0, 1], 1)


@pytest.mark.parametrize(("clock_rate", "ticks"), [(245.76e6, 1), (491.52e6, 2), (491.52e6, 3)])
def test_bursts_are_on_time_whatever_the_clock_was_set_to(clock_rate, ticks):
    sink, source = open_usrp(master_clock_rate=clock_rate, seed=ticks)
    source.set_time_now(uhd.time_spec_t(1_800_000_000, ticks / clock_rate))  # as "PC Clock" does
    waveform = replace(SHORT, sample_rate=clock_rate)
    (outcome,) = through_uhd(sink, source, 4, waveform, timed_captures=True)
    assert (outcome.numbers, outcome.health["late_bursts"]) == ([0, 1, 2, 3], 0)
    np.testing.assert_allclose(outcome.delays_near(0), 0, atol=0.02)


@pytest.mark.parametrize(
    ("waveform", "capture"),
    [(SMALL, False), (SMALL, True), (SHORT, False)],
    ids=["long", "captures", "short"],
)
def test_no_damaged_frame_gets_through(waveform, capture):
    kinds, every = (
        ["late", "underflow", "overflow", "sequence_error"],
        round(waveform.frame_rate / 6),
    )
    targets = [(range_of(TARGET, waveform), 0, -30, 0)]
    usrp = open_usrp(
        targets=targets, leakage_db=-200, loop_delay=30, faults=kinds, fault_every=every
    )
    frames = 5 * every - 1
    # With no lock to notice the damage, only async events and tags can keep a frame out.
    (outcome,) = through_uhd(*usrp, frames, waveform, timed_captures=capture, lock_to_leakage=False)
    health = outcome.health
    assert sensor(usrp[0], "faults") == 4 and health["late_bursts"] >= 1
    assert [health[name] for name in ("underflows", "overflows", "sequence_errors")] == [1, 1, 1]
    assert health["frames"] == len(outcome.numbers) == frames - health["frames_dropped"]
    assert outcome.numbers[: every // 2] == list(range(every // 2))
    assert outcome.numbers[-1] == frames - 1 + health["periods_skipped"]
    np.testing.assert_allclose(outcome.delays_near(30 + TARGET), 30 + TARGET, atol=0.02)
    assert outcome.weakest_symbol(30 + TARGET) > 0.8


@pytest.mark.parametrize(("symbols", "underflows"), [(204, 0), (256, 2)])
def test_on_a_slow_link_a_burst_must_fit_in_the_radios_buffer(symbols, underflows, capfd):
    waveform = replace(SHORT, symbols_per_frame=symbols, frame_period_s=0.05)  # of 320 samples
    usrp = open_usrp(tx_link_rate=2e6 if underflows else 8e6)
    (outcome,) = through_uhd(*usrp, 2, waveform, timed_captures=True)
    assert (outcome.health["underflows"], outcome.health["frames"]) == (underflows, 2 - underflows)
    assert ("Send fewer symbols" in "".join(capfd.readouterr())) == bool(underflows)


def test_a_capture_that_outruns_the_rj45_link_is_lost_and_the_link_is_named():
    waveform = replace(SHORT, symbols_per_frame=16)
    with pytest.raises(ValueError, match=r"takes 0\.983 Gbit/s.*RJ45"):
        sound(waveform, open_usrp(link_rate=10e6), frames=1)


@pytest.mark.parametrize("links", [{}, {"second_addr": "127.0.0.1"}])
def test_three_channels_at_122_ms_s_need_a_second_lane(links, capfd):
    waveform = replace(SHORT, sample_rate=122.88e6, symbols_per_frame=96)
    usrp = open_usrp(3, **links)
    outcome, *_ = through_uhd(*usrp, 4, waveform, rx_channels=3, timed_captures=True)
    assert len(outcome.numbers) == 4 * len(links)
    assert ("takes 11.8 Gbit/s" in "".join(capfd.readouterr())) == (not links)


@pytest.mark.parametrize("rate", [61.44e6, 491.52e6])
def test_a_frames_end_is_out_before_the_amplifier_turns_off(rate):
    usrp = open_usrp(master_clock_rate=max(rate, 245.76e6), loop_delay=0, leakage_db=0)
    waveform = replace(SHORT, sample_rate=rate)
    (outcome,) = through_uhd(*usrp, 1, waveform, timed_captures=True, lock_to_leakage=False)
    np.testing.assert_allclose(abs(outcome.received), abs(outcome.reference), atol=0.005)


@pytest.mark.parametrize(("rx_step", "invert"), [(4.7, False), (13.1, False), (13.1, True)])
def test_a_tuning_remainder_does_not_turn_the_phase_from_burst_to_burst(rx_step, invert):
    sink, source = open_usrp(rx_step=rx_step)
    options = {"tuned_frequency": 2.4e9 + 4, "invert_spectrum": invert}
    (outcome,) = through_uhd(sink, source, 4, **options)
    assert 2.4e9 + 4 - sink.get_center_freq() > 2  # which would turn it by 0.13 rad a frame
    leakage = outcome.amplitudes(0)
    np.testing.assert_allclose(np.angle(leakage.mean(axis=1) / leakage.mean()), 0, atol=0.01)


def by_message(usrp, frequency):
    usrp._post(pmt.intern("command"), pmt.to_pmt({"freq": frequency}))


CHANGES = {
    "both": lambda sink, source, k: [u.set_center_freq(k * 2.4e9) for u in (sink, source)],
    "one channel": lambda sink, source, k: source.set_center_freq(2.4e9 + 50 * (k - 1), 1),
    "message": lambda sink, source, k: by_message(sink, 2.4e9 + 50 * (k - 1)),
}


@pytest.mark.parametrize("name", CHANGES)
def test_no_frame_passes_while_the_radio_is_retuned(name, capfd):
    sink, source = open_usrp(2)
    waveform = replace(SMALL, symbols_per_frame=4, frame_period_s=0.02)
    transceiver, graph = radio.transceiver(waveform, sink, source, rx_channels=2), gr.top_block()
    graph.connect(isac.ofdm_source(waveform, fill_gaps=False), transceiver, sink)
    graph.msg_connect(sink, "async_msgs", transceiver, "async_msgs")
    for port in range(3):
        graph.connect((transceiver, 1 + port), blocks.null_sink(gr.sizeof_gr_complex))
    for channel in range(2):
        graph.connect((source, channel), (transceiver, 1 + channel))
    health, tuned = transceiver.health, sink.get_center_freq()
    with running(graph):
        wait_until(lambda: health()["frames"])
        CHANGES[name](sink, source, 2)
        wait_until(lambda: health()["frames_retuned"])
        before = health()
        wait_until(lambda: health()["frames_retuned"] > before["frames_retuned"] + 5)
        assert health()["frames"] == before["frames"]
        CHANGES[name](sink, source, 1)
        wait_until(lambda: health()["frames"] > before["frames"])
    assert sink.get_center_freq() == source.get_center_freq(1) == tuned != 2.4e9
    assert "was retuned to" in "".join(capfd.readouterr())


def test_calibrate_works_on_a_10_gbe_lane(tmp_path):
    device = address(loop_delay=431.62, targets=[(12.5, 0, -36, 0)])
    options = ["--path", "reflector", "--range-m", 12, "--tuned-frequency", 3.5e9]
    result = gr_isac_json("calibrate", "--device", device, *options, "-o", tmp_path / "loop.json")
    assert (result["device"], result["frames"]) == ("test_usrp", 8)
    assert result["leakage_delay_samples"] == pytest.approx(431.62, abs=0.01)
    assert result["loop_delay_samples"] == pytest.approx(431.62 + 245.76e6 / C, abs=0.01)
    assert result["gain_db"] == pytest.approx(-36, abs=0.1) and result["ripple_db"] < 0.3


def test_channels_share_one_origin_and_keep_their_own_phases():
    leakage_phases = []
    usrp = open_usrp(4, targets=[(range_of(TARGET), 0, -36, 20)])
    for _ in range(2):
        outcomes = through_uhd(*usrp, 3, rx_channels=4, rx_gain_db=6)
        leakage, echo = ([each.amplitudes(at).mean() for each in outcomes] for at in (0, TARGET))
        steering = np.divide(echo, leakage) / (echo[0] / leakage[0])
        expected = np.exp(1j * np.pi * np.arange(4) * np.sin(np.radians(20)))
        np.testing.assert_allclose(steering, expected, atol=0.02)
        np.testing.assert_allclose(np.abs(leakage), abs(leakage[0]), rtol=0.01)
        assert all(np.array_equal(each.corrections, outcomes[0].corrections) for each in outcomes)
        leakage_phases.append(np.divide(leakage, leakage[0]))
    assert np.abs(np.subtract(*leakage_phases)).max() > 0.5


def test_frames_pass_with_the_first_channel_dead(capfd):
    first, second = through_uhd(*open_usrp(2, targets=TARGETS), 2, dead=[0], rx_channels=2)
    assert second.numbers == [0, 1] and not first.received.any()
    np.testing.assert_allclose(second.delays_near(TARGET), TARGET, atol=0.02)
    assert "receive channel 0 hears no leakage" in "".join(capfd.readouterr())


def test_a_source_with_too_few_channels_is_refused():
    with pytest.raises(ValueError, match="rx_channels is 4, but usrp_source has only 2"):
        radio.transceiver(SMALL, *open_usrp(2), rx_channels=4)


def test_the_origin_of_short_frames_holds_while_someone_walks_past_the_antennas():
    usrp = open_usrp(targets=[(range_of(2.5, SHORT), 1.3, -40, 0)])
    (outcome,) = through_uhd(*usrp, 400, SHORT)
    assert outcome.numbers == list(range(400))
    assert len(np.unique(outcome.corrections, axis=0)) <= 3
    assert outcome.health["loop_delay_samples"] == pytest.approx(150.3, abs=0.15)


def test_a_gain_that_the_frequency_rules_out_is_named_as_such():
    with pytest.raises(
        ValueError, match=r"^rx_gain_db must be from 0 to 38 dB at 400 MHz, not 50$"
    ):
        radio.transceiver(SMALL, *open_usrp(), tuned_frequency=400e6, rx_gain_db=50)
