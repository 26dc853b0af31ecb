"""The bodies' motion and levels, and their echoes against those of tones from the formula."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp import simulation as sim
from scipy import signal

C = 299_792_458.0
WIDE = isac.Waveform()
NARROW = isac.Waveform(sample_rate=30.72e6, carrier=5.8e9)
TONES = np.array([-0.44, -0.17, 0.31])
BODIES = [
    sim.Walker([(0, 3), (0.5, 3.5), (4, 3)]),
    sim.Car([(3, 20), (3, 0)], 25),
    sim.Drone([(2, 9), (5, 5)]),
    sim.Tree((4, 10)),
    sim.Room(40),
]


def tones(n):
    return sum(np.exp(2j * np.pi * f * (n + 1)) for f in TONES)


def echo_of_tones(body, waveform, n, antenna_m=0, sent_at=0):
    places = body.scatterers_at(n / waveform.sample_rate)
    ranges = np.linalg.norm(places, axis=-1)
    gains = 10 ** (2.6 / 20) * body.amplitudes / ranges**2
    gains *= np.exp(2j * np.pi * antenna_m * places[..., 0] / ranges * waveform.carrier / C)
    delayed = tones(n[:, None] - sent_at - 2 * ranges / C * waveform.sample_rate)
    return np.sum(gains * np.exp(-4j * np.pi * ranges * waveform.carrier / C) * delayed, axis=1)


def speeds(body, t):
    """[time, scatterer, (x, y)]"""
    return (body.scatterers_at(t + 1e-6) - body.scatterers_at(t - 1e-6)) / 2e-6


@pytest.mark.parametrize("waveform", [WIDE, NARROW], ids=["wide", "narrow"])
@pytest.mark.parametrize("bodies", [*zip(BODIES), BODIES], ids=lambda b: type(b[-1]).__name__)
def test_echoes_follow_the_formula(waveform, bodies):
    n = round(0.45 * waveform.sample_rate) + np.arange(5000)
    y = dsp.Scene(waveform, bodies).receive(tones(n), n[0])[1000:-32:3]
    expected = sum(echo_of_tones(body, waveform, n[1000:-32:3]) for body in bodies)
    assert np.mean(np.abs(y - expected) ** 2) < 10**-8.5 * np.mean(np.abs(expected) ** 2)


BURSTS = replace(
    WIDE,
    sample_rate=122.88e6,
    fft_len=256,
    active_subcarriers=204,
    cp_len=32,
    symbols_per_frame=20,
    frame_period_s=1 / 1950,
)


@pytest.mark.parametrize(
    "body",
    [
        sim.Walker([(0, 3), (0.5, 3.5), (2, 3), (0, 3)]),
        sim.Walker([(0, 3, 3), (0, 5)]),
        sim.Car([(3, 90), (3, 60), (30, 60)]),
    ],
    ids=["lap", "after a pause", "far"],
)
def test_bursts_follow_the_formula_through_steps_and_corners(body):
    scene, within = dsp.Scene(BURSTS, [body], antennas_m=[0.016]), np.arange(200, 5700, 211)
    x = np.tile(tones(np.arange(BURSTS.frame_len)), (2, 1))
    found, expected = [], []
    for first in range(5000, 9000, 197):
        found += [*scene.receive_frames(x, first)[0][:, within]]
        starts = (first + np.arange(2)) * BURSTS.period_len
        expected += [echo_of_tones(body, BURSTS, at + within, 0.016, at) for at in starts]
    error = np.mean(np.abs(np.subtract(found, expected)) ** 2)
    assert error < 10**-8.5 * np.mean(np.abs(expected) ** 2)


@pytest.mark.parametrize("rate", [5e3, 2e5, 2e6])
def test_a_doppler_shift_may_be_any_share_of_the_sample_rate(rate):
    waveform, n = isac.Waveform(sample_rate=rate), np.arange(600)
    y = dsp.Scene(waveform, BODIES[:1]).receive(tones(n))[40:-32]
    expected = echo_of_tones(BODIES[0], waveform, n[40:-32])
    assert np.mean(np.abs(y - expected) ** 2) < 10**-8.5 * np.mean(np.abs(expected) ** 2)


def test_interpolation_leaves_no_lines_beside_a_mover():
    """Nothing but the interpolation can put power far outside the body's Doppler spread."""
    y = dsp.Scene(WIDE, [sim.Car([(0, 30), (0, 0)], 22)]).receive(np.ones(2**19))[1000:-32]
    f, lines = signal.periodogram(
        y, WIDE.sample_rate, ("kaiser", 20), detrend=False, return_onesided=False
    )
    assert lines[abs(f) > 30e3].max() < 1e-10 * lines.max()


@pytest.mark.parametrize("name", ["x410", "b210"])
@pytest.mark.parametrize("range_m", [4, 40])
def test_levels_follow_the_radar_equation(name, range_m):
    radio = replace(sim.preset(name), parts=(), leakage_db=None)
    reflector = sim.Room(1, range_m, range_m)
    scene = dsp.Scene(WIDE, [reflector], noise_db=None, impairments=radio)
    echo_db = 20 * np.log10(abs(scene.receive(np.full(200, 10 ** (-15 / 20)))[150]))
    expected = 47.6 + 20 * np.log10(abs(reflector.amplitudes[0])) - 40 * np.log10(range_m)
    assert echo_db - radio.noise_db == pytest.approx(expected, abs=0.01)


def test_cross_sections():
    totals = [10 * np.log10(np.sum(abs(body.amplitudes) ** 2)) for body in BODIES[:3]]
    np.testing.assert_allclose(totals, [-1.37, 11.25, -12.81])
    assert abs(BODIES[0].amplitudes[0]) ** 2 == pytest.approx(10**-0.137 / 2)
    quartiles = np.percentile(20 * np.log10(abs(sim.Room(10_000).amplitudes)), [25, 50, 75])
    np.testing.assert_allclose(quartiles, -10 + 8 * 0.6745 * np.array([-1, 0, 1]), atol=0.35)


@pytest.mark.parametrize(("speed", "height", "period"), [(1.4, 1.8, 1.069), (0.8, 1.6, 1.334)])
def test_the_gait_has_boulics_period_and_feet_that_rest(speed, height, period):
    t = np.arange(0, 6, 1e-3)
    forward = speeds(sim.Walker([(0, 2), (0, 3)], speed, height_m=height), t)[..., 1]
    for foot in forward.T[np.argsort(forward.max(axis=0))[-2:]]:
        peaks, _ = signal.find_peaks(foot, 2 * speed)
        np.testing.assert_allclose(np.diff(t[peaks]), period, atol=2e-3)
        cycle = foot[peaks[0] : peaks[1]]
        assert np.mean(abs(cycle) < 1e-6) == pytest.approx(0.6, abs=0.01)
        assert cycle.mean() == pytest.approx(speed, rel=0.01)
    assert np.abs(forward[:, 0] / speed - 1).max() < 0.11


def test_wheels_rotors_and_branches_have_their_speeds():
    t = np.arange(0, 4, 1.03e-3)
    car = speeds(sim.Car([(0, 5), (1, 5)], 16), t)[..., 0]
    np.testing.assert_allclose([car.min(), car.max()], 16 + np.array([-16, 16]) * 25 / 32, 1e-3)
    tips = np.linalg.norm(speeds(sim.Drone([(0, 5)]), t), axis=-1)[:, 1:]
    np.testing.assert_allclose(tips, 2 * np.pi * 100 * 0.12, 0.031)
    branches = np.linalg.norm(speeds(sim.Tree((0, 5)), t), axis=-1)[:, 1:]
    np.testing.assert_allclose(branches.max(axis=0), 0.2, 1e-3)


def test_a_room_stands_still_and_reaches_beyond_the_prefix():
    room = sim.Room()
    ranges = room.range_at(0)
    assert (
        ranges.shape == (300,) and ranges.min() >= 3 and WIDE.prefix_range_m < ranges.max() <= 250
    )
    assert not room.range_rate_at(3).any()
    assert not np.array_equal(sim.Room(seed=1).range_at(0), ranges)


def test_range_and_range_rate_on_a_straight_path():
    car, t = sim.Car([(3, 20), (3, 10)], 10), np.array([-1, 0, 1.6, 2, 5])
    y = 20 - 10 * t
    np.testing.assert_allclose(car.range_at(t), np.hypot(3, y))
    np.testing.assert_allclose(car.range_rate_at(t), -10 * y / np.hypot(3, y), atol=1e-6)
    assert sim.Walker([(3, 4)]).range_at(9.0) == 5


def test_a_closed_path_repeats_and_keeps_to_its_legs():
    walker = sim.Walker([(0, 2), (4, 2), (4, 5), (0, 2)], 1)
    for lap in (-12, 0, 1200):
        places = walker.position_at(lap + np.array([2, 5.5, 9.5]))
        np.testing.assert_allclose(places, [(2, 2), (4, 3.5), (2, 3.5)], atol=1e-9)
    assert np.linalg.norm(walker.position_at(4) - (4, 2)) < 0.15


@pytest.mark.parametrize(
    "waypoints",
    [
        [(0, 2), (0, 4), (0, 2)],
        [(0, 2), (0.1, 2), (0, 2.1), (0, 2)],
        [(0, 2), (1, 2), (1, 2), (0, 5)],
    ],
)
def test_no_scatterer_jumps_at_a_corner(waypoints):
    places = sim.Walker(waypoints, 1).scatterers_at(np.arange(-1, 9, 1e-3))
    assert np.linalg.norm(np.diff(places, 2, axis=0), axis=-1).max() / 1e-3**2 < 1000


def test_a_body_is_finite_at_the_radar_and_silent_far_beyond_its_waypoints():
    scene = dsp.Scene(WIDE, [sim.Car([(0, 10), (0, 0)], 10)])
    assert np.abs(scene.receive(np.ones(100), round(WIDE.sample_rate))).max() < 25
    assert not scene.receive(np.ones(2000), round(100 * WIDE.sample_rate)).any()
    scene.set_targets([sim.Car([(0, 10), (0, 2000)], 10)])
    assert scene.receive(np.ones(2000), round(100 * WIDE.sample_rate)).any()


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("waypoints", lambda: sim.Walker((0, 3))),
        ("waypoints", lambda: sim.Walker([])),
        ("waypoints", lambda: sim.Car([(0, 3), (1,)])),
        ("waypoints", lambda: sim.Drone([(0, np.nan)])),
        ("speed_mps", lambda: sim.Walker([(0, 3)], -1)),
        ("height_m", lambda: sim.Walker([(0, 3)], height_m=0)),
        ("rcs_dbsm", lambda: sim.Car([(0, 3)], rcs_dbsm="big")),
        ("rotor_hz", lambda: sim.Drone([(0, 3)], rotor_hz=6000)),
        ("position", lambda: sim.Tree(5)),
        ("reflectors", lambda: sim.Room(0)),
        ("max_range_m", lambda: sim.Room(max_range_m=2)),
        ("seed", lambda: sim.Room(seed=-1)),
        ("targets", lambda: dsp.Scene(WIDE, sim.Room())),
        ("targets", lambda: dsp.Scene(WIDE, [sim.Room])),
        ("targets", lambda: dsp.Scene(WIDE, [sim.Tree((0, 1e9))])),
    ],
)
def test_bad_input_is_named(name, make):
    with pytest.raises(ValueError, match=name):
        make()


@pytest.mark.parametrize(
    "thing", [*BODIES, isac.PointTarget(9, 3, -20, 0, -25)], ids=lambda t: type(t).__name__
)
def test_each_antenna_has_the_phase_of_its_place(thing):
    antennas_m, n = np.array([0, 0.004, -0.011]), 10**6 + np.arange(3000)
    y = dsp.Scene(WIDE, [thing], antennas_m=antennas_m).receive(tones(n), n[0])[:, 1000:-32]
    if isinstance(thing, isac.PointTarget):
        turns = antennas_m * np.sin(np.radians(-25)) * WIDE.carrier / C
        expected = y[0] * np.exp(2j * np.pi * turns)[:, None]
    else:
        expected = [echo_of_tones(thing, WIDE, n[1000:-32], place) for place in antennas_m]
    assert np.mean(np.abs(y - expected) ** 2) < 10**-8.5 * np.mean(np.abs(expected) ** 2)


def test_many_short_frames_at_once_are_the_same_as_one_by_one():
    pulses = replace(WIDE, fft_len=128, active_subcarriers=102, cp_len=32, symbols_per_frame=2)
    pulses = replace(pulses, frame_period_s=3e-4)
    frames = 0.1 * tones(np.arange(12 * 320)).reshape(12, 320)
    settings = {"impairments": ["x410", sim.Tone(-40)], "antennas_m": (0, 0.005), "noise_db": None}
    at_once, singly = (dsp.Scene(pulses, [*BODIES, (5, 2, -30)], **settings) for _ in range(2))
    expected = [singly.receive(x, (7 + k) * pulses.period_len) for k, x in enumerate(frames)]
    np.testing.assert_array_equal(at_once.receive_frames(frames, 7).swapaxes(0, 1), expected)


def test_a_pause_stops_the_body_and_its_limbs():
    walker = sim.Walker([(0, 3), (0, 5, 3), (2, 5), (2, 3), (0, 3)], 1.0)
    for lap_s in 0, 11:
        resting = walker.scatterers_at(lap_s + np.array([2.6, 4.4]))
        np.testing.assert_allclose(resting[0], resting[1], atol=1e-12)
        places = walker.position_at(lap_s + np.array([1, 3.5, 6]))
        np.testing.assert_allclose(places, [(0, 4), (0, 5), (1, 5)], atol=1e-12)
