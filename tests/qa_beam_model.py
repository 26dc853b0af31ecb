"""Codebooks, schedules, and what beams do to each path of a simulated scene."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pmt
import pytest
from beam_patterns import CODEBOOK, DIRECTIONS_DEG, array_factor
from gnuradio import blocks, gr, isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp import simulation
from harness import complex_noise, run
from radar_echoes import C

BURSTS = isac.Waveform(
    fft_len=64, active_subcarriers=50, cp_len=16, symbols_per_frame=4, frame_period_s=1e-4
)
SWEEP = isac.BeamSchedule(CODEBOOK, CODEBOOK, dwell=1)
AZIMUTHS_DEG = np.linspace(-90, 90, 721)
KINDS = {
    "beamwidth": isac.Codebook([-20, 0, 20], 13),
    "array": isac.Codebook.of_array([-20, 0, 20], 4, spacing=0.6),
    "pattern": isac.Codebook.of_pattern([-30, 0, 30], [[2, 1j, 0], [0, 2, 0], [0, 1, 2]]),
    "antennas": isac.Codebook.of_antennas([0, 0.02, 0.04], 28e9),
}


def test_an_arrays_beams_are_its_array_factor():
    expected = array_factor(AZIMUTHS_DEG, DIRECTIONS_DEG[:, None])
    np.testing.assert_allclose(CODEBOOK.gains(AZIMUTHS_DEG), expected, atol=1e-4)
    np.testing.assert_allclose(CODEBOOK.directions_deg, DIRECTIONS_DEG, atol=0.05)


@pytest.mark.parametrize("width_deg", [2, 12.8, 60, 110])
def test_a_beamwidth_lies_between_the_half_power_points(width_deg):
    gains = isac.Codebook([0], width_deg).gains([-width_deg / 2, 0, width_deg / 2])
    np.testing.assert_allclose(np.abs(gains[0]) ** 2, [0.5, 1, 0.5], atol=2e-3)


def test_a_beamwidth_of_8_elements_gives_their_sidelobes():
    expected = np.abs(array_factor(AZIMUTHS_DEG, 30))
    found = np.abs(isac.Codebook([30], 12.8).gains(AZIMUTHS_DEG)[0])
    np.testing.assert_allclose(found, expected, atol=2e-3)


def test_coarse_phase_shifters_give_the_quantisation_lobe_of_theory():
    """With B bits it is 2^B - 1 times weaker than the main lobe, which keeps sinc(2^-B)."""
    coarse = isac.Codebook.of_array([0, 8], 64, phase_bits=2)
    lobe_deg = np.degrees(np.arcsin(-3 * np.sin(np.radians(8))))
    found = np.abs(coarse.gains([8, lobe_deg])[1])
    np.testing.assert_allclose(found, np.sinc(1 / 4) * np.array([1, 1 / 3]), atol=0.02)


def test_a_measured_pattern_is_interpolated_and_ends_where_it_was_measured():
    gains = KINDS["pattern"].gains([-40, -30 + 0.05, -15, 0])[0]
    np.testing.assert_allclose(np.abs(gains), [0, 1, 0.75, 0.5], atol=0.01)
    assert KINDS["pattern"].directions_deg == (-30, 0, 30)


@pytest.mark.parametrize("kind", KINDS)
def test_a_schedule_survives_json_and_pickle(kind):
    schedule = isac.BeamSchedule(KINDS[kind], scan=[2, (0, 1)], user_bursts=3, settling_s=1e-3)
    stored = json.loads(json.dumps(schedule.to_dict())) | {"later": 1}
    for copy in isac.BeamSchedule.from_dict(stored), pickle.loads(pickle.dumps(schedule)):
        np.testing.assert_allclose(copy.tx.gains(AZIMUTHS_DEG), schedule.tx.gains(AZIMUTHS_DEG))
        assert replace(copy, tx=schedule.tx) == schedule


def test_a_schedule_settles_dwells_and_turns_to_the_user():
    gap_s = 1e-4 - BURSTS.frame_duration_s
    schedule = isac.BeamSchedule(CODEBOOK, CODEBOOK, scan=[3, (4, 5)], dwell=2, user_bursts=1)
    assert schedule.beams(BURSTS, range(7), 9)[:, 1].tolist() == [3, 3, 9, 5, 5, 9, 3]
    assert schedule.beams(BURSTS, range(7))[:, 0].tolist() == [3, 3, 3, 4, 4, 4, 3]
    for settling_s, bursts in (0.99 * gap_s, 6), (1.01 * gap_s, 8), (gap_s + 1.5e-4, 10):
        period_s = replace(schedule, settling_s=settling_s).period_s(BURSTS)
        assert period_s == pytest.approx(bursts * 1e-4)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: isac.Codebook([], 10), "number of beams"),
        (lambda: isac.Codebook([100], 10), "directions_deg must be from -90 to 90"),
        (lambda: isac.Codebook([0], 0.2), "beamwidth_deg"),
        (lambda: isac.Codebook.of_weights([1, 1]), r"\[beam, element\]"),
        (lambda: isac.Codebook.of_weights([[1, 1], [0, 0]]), "beam 1"),
        (lambda: isac.Codebook.of_pattern([0, 2, 1], [[1, 1, 1]]), "ascending"),
        (lambda: isac.Codebook.of_pattern([0, 1, 2], np.ones((3, 2))), "3 azimuths"),
        (lambda: isac.Codebook.from_dict({"width": 3}), "damaged"),
        (lambda: isac.BeamSchedule(None), "one of them None"),
        (lambda: isac.BeamSchedule(DIRECTIONS_DEG), "tx must be a Codebook"),
        (lambda: isac.BeamSchedule(CODEBOOK, KINDS["array"]), "as many beams"),
        (lambda: isac.BeamSchedule(CODEBOOK, scan=[19]), "from 0 to 18"),
        (lambda: isac.BeamSchedule(CODEBOOK, scan=[1, 1]), "twice"),
        (lambda: isac.BeamSchedule(KINDS["antennas"], dwell=4), "dwell"),
        (lambda: dsp.Scene(BURSTS, beams=CODEBOOK), "beams must be a BeamSchedule"),
        (lambda: dsp.Scene(BURSTS, beams=SWEEP).steer(0, 19, 0), "tx must be from 0 to 18"),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def relative_gains(targets, beams=SWEEP, count=19, **options):
    """Of each burst, against what the same scene gives without beams."""
    sent = complex_noise(np.random.default_rng(0), count, BURSTS.frame_len)
    steered, plain = (
        dsp.Scene(BURSTS, targets, beams=each, **options).receive_frames(sent)
        for each in (beams, None)
    )
    return np.sum(steered * plain.conj(), axis=1) / np.sum(np.abs(plain) ** 2, axis=1)


def place(range_m, azimuth_deg):
    return range_m * np.sin(np.radians(azimuth_deg)), range_m * np.cos(np.radians(azimuth_deg))


FAR = simulation.Drone([place(60, 22), place(70, 22)])


@pytest.mark.parametrize(
    "targets",
    [[(5, 0, 0, 0, 22)], [(5, 3, 0, 0, 22)], [FAR], [FAR, simulation.Site(floor=None)]],
    ids=["fixed", "moving", "body", "site"],
)
def test_an_echo_meets_both_patterns(targets):
    expected = array_factor(22, DIRECTIONS_DEG) ** 2
    np.testing.assert_allclose(relative_gains(targets), expected, atol=0.03)


def test_the_leakage_leaves_and_arrives_along_the_arrays():
    patterns = array_factor(90, DIRECTIONS_DEG) * array_factor(-90, DIRECTIONS_DEG)
    crosstalk = 10 ** (-25 / 20)
    found = relative_gains([], leakage_db=-10)
    np.testing.assert_allclose(found, crosstalk + (1 - crosstalk) * patterns, atol=1e-3)


def test_a_bounce_leaves_towards_the_wall_and_arrives_from_it():
    """From (0, 0) by the wall y = 6 to a receiver at (4, 0): through the point (2, 6)."""
    site, azimuth_deg = simulation.Site([(-9, 6), (9, 6)], floor=None), np.degrees(np.arctan(1 / 3))
    expected = array_factor(azimuth_deg, DIRECTIONS_DEG) * array_factor(
        -azimuth_deg, DIRECTIONS_DEG
    )
    found = relative_gains([site], leakage_db=None, receiver=(4, 0))
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize("site", [[], [simulation.Site(floor=None)]])
def test_a_bistatic_echo_leaves_in_another_direction_than_it_arrives_from(site):
    beams, receiver = isac.BeamSchedule(CODEBOOK, dwell=1), (40, 0)
    found = relative_gains([FAR, *site], beams, leakage_db=None, receiver=receiver)
    np.testing.assert_allclose(found, array_factor(22, DIRECTIONS_DEG), atol=0.03)


def test_a_terminal_has_one_way_of_loss_doppler_and_pattern():
    terminal = simulation.Terminal(simulation.Car([place(4, -17), place(40, -17)], 10), gain_db=-6)
    np.testing.assert_allclose(
        relative_gains([terminal]), array_factor(-17, DIRECTIONS_DEG), atol=2e-3
    )
    sent = np.ones((2, BURSTS.frame_len))
    first, second = dsp.Scene(BURSTS, [terminal]).receive_frames(sent)[:, 160]
    assert abs(first) == pytest.approx(10 ** (-6 / 20) / 4, rel=0.01)
    turn = -2 * np.pi * 10 * 1e-4 * BURSTS.carrier / C
    assert np.angle(second / first) == pytest.approx(turn, abs=0.01)


def test_a_beam_that_settles_turns_evenly_from_the_last():
    """The switch comes as burst 3 ends, and takes two and a half periods."""
    settling_s = 2.5e-4
    beams = isac.BeamSchedule(CODEBOOK, scan=[9, 13], dwell=2, settling_s=settling_s)
    old, new = array_factor(20, np.array([0, 20]))
    done = np.minimum(np.arange(1, 5) * 1e-4 / settling_s, 1)
    found = relative_gains([(5, 0, 0, 0, 20)], beams, 8)
    np.testing.assert_allclose(found, [old] * 4 + [*(old + done * (new - old))], atol=0.01)


def test_a_stream_in_any_pieces_has_the_beams_of_whole_frames():
    waveform, targets = replace(BURSTS, frame_period_s=4e-6), [(5, 0, 0, 0, 22), (7, 9, 0, 0, -30)]
    frames = complex_noise(np.random.default_rng(0), 19, waveform.frame_len)
    whole = dsp.Scene(waveform, targets, beams=SWEEP).receive_frames(frames)
    stream = np.pad(frames, ((0, 0), (0, waveform.period_len - waveform.frame_len))).ravel()
    scene, cut = dsp.Scene(waveform, targets, beams=SWEEP), 5000
    pieces = scene.receive(stream[:cut], 0, stream[cut:]), scene.receive(stream[cut:], cut)
    found = np.concatenate(pieces).reshape(19, -1)[:, : waveform.frame_len]
    np.testing.assert_allclose(found, whole, atol=1e-3)


def test_the_simulator_block_follows_the_schedulers_tags():
    beams = isac.BeamSchedule(CODEBOOK, CODEBOOK, scan=[9, 11], dwell=2, user_bursts=1)
    graph, sent, received = gr.top_block(), blocks.vector_sink_c(), blocks.vector_sink_c()
    scheduler = isac.beam_scheduler(BURSTS, beams, user_beam=13)
    scene = isac.scene_simulator(BURSTS, [(0, 0, 0, 0, 20)], beams=beams)
    graph.connect(isac.ofdm_source(BURSTS, frames=7), scheduler, scene, received)
    graph.connect(scheduler, sent)
    run(graph)
    used = [9, 9, 13, 11, 11, 13, 9]
    tags = [pmt.to_python(tag.value) for tag in received.tags() if str(tag.key) == "isac_beam"]
    assert tags == [(beam, beam, burst) for burst, beam in enumerate(used)]
    x, y = (np.reshape(sink.data(), (7, -1)) for sink in (sent, received))
    np.testing.assert_allclose(y, x * array_factor(20, DIRECTIONS_DEG[used, None]) ** 2, atol=1e-4)


def test_frames_without_beams_stop_the_simulator_with_the_cause():
    graph, scene = gr.top_block(), isac.scene_simulator(BURSTS, beams=SWEEP)
    graph.connect(isac.ofdm_source(BURSTS, frames=2), scene, blocks.null_sink(8))
    graph.run()
    assert "put a Beam Scheduler" in str(scene.error)
