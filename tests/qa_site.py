"""Bounces, shadows and antenna patterns, against geometry by hand and published formulas."""

import math
import pickle
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pytest
from gnuradio import isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp import simulation as sim

C = 299_792_458.0
WAVEFORM = isac.Waveform(sample_rate=122.88e6, carrier=28e9)
WAVELENGTH, BUDGET = C / 28e9, 10 ** (2.6 / 20)
TONES = np.array([-0.41, -0.17, 0.06, 0.31])
SAMPLES = np.arange(700, 900, 13)


@dataclass(frozen=True)
class Dot(sim.Drone):
    """All its scatterers lie at its centre."""

    def _offsets(self, t, moving_s):
        return np.zeros(9)


def tones(n):
    return sum(np.exp(2j * np.pi * f * n) for f in TONES)


def heard(targets, time_s=0.0, **options):
    clock = round(time_s * WAVEFORM.sample_rate)
    scene = dsp.Scene(WAVEFORM, targets, **options)
    return scene.receive(tones(np.arange(1000)), clock)[..., SAMPLES]


def echo(length_m, gain):
    """Lengths may vary over the samples."""
    delayed = tones(SAMPLES - length_m / C * WAVEFORM.sample_rate)
    return gain * np.exp(-2j * np.pi * length_m / WAVELENGTH) * delayed


def ratio(found, expected):
    return np.vdot(expected, found) / np.vdot(expected, expected)


def error_db(found, expected):
    return 20 * np.log10(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def patch(way):
    """TR 38.901's table 7.3-1, for ways [..., (right, ahead, up)]."""
    azimuth = np.degrees(np.arctan2(way[..., 0], way[..., 1]))
    elevation = np.degrees(np.arcsin(way[..., 2] / np.linalg.norm(way, axis=-1)))
    return 10 ** (-np.minimum(12 * (azimuth / 65) ** 2 + 12 * (elevation / 65) ** 2, 30) / 20)


def lattice(place, box):
    """Allen and Berkley's images in a box: each with its bounces, and the axes that it turns."""
    for counts in map(np.array, product(range(-2, 3), repeat=3)):
        low, high = np.transpose(box)
        turned = np.where(counts % 2, low + high - place, place)
        yield turned + counts * (high - low), np.abs(counts).sum(), (-1.0) ** counts


@pytest.mark.parametrize("receiver", [None, (2, 1, 0)])
def test_a_walker_in_a_box_has_the_echoes_of_the_lattice_of_images(receiver):
    walker, time_s, antennas_m = sim.Walker([(1, 4), (-2, 7)]), 0.613, np.array([[0], [0.007]])
    corners, box = [(-4, -1), (-4, 9), (5, 9), (5, -1), (-4, -1)], [(-4, 5), (-1, 9), (0, 3)]
    site = sim.Site(corners, walls=6, floor=6, ceiling=6, min_gain_db=-200, shadowing=False)
    options = {"impairments": sim.Antenna(), "antennas_m": antennas_m[:, 0], "receiver": receiver}
    found, empty = (heard([site, *bodies], time_s, **options) for bodies in ([walker], []))

    times = (round(time_s * WAVEFORM.sample_rate) + SAMPLES) / WAVEFORM.sample_rate
    heights = np.tile(walker._heights(0)[:, None], (len(times), 1, 1))
    places = np.concatenate([walker.scatterers_at(times), heights], axis=-1).swapaxes(0, 1)
    tx, rx = np.array([0, 0, 1.5]), np.array([*(receiver or (0, 0))[:2], 1.5])
    baseline_m, bounce = np.linalg.norm(rx - tx), -(10 ** (-6 / 20))

    def arrival(way):
        sines = way[..., 0] / np.linalg.norm(way, axis=-1)
        return patch(way) * np.exp(
            2j * np.pi * np.multiply.outer(antennas_m[:, 0], sines) / WAVELENGTH
        )

    outs, backs = ([each for each in lattice(end, box) if each[1] <= 2] for end in (tx, rx))
    expected = surfaces = 0
    for (out, before, out_turns), (back, after, back_turns) in product(outs, backs):
        if before + after <= 2:
            out_m, back_m = (np.linalg.norm(places - end, axis=-1) for end in (out, back))
            gains = (
                BUDGET * walker.amplitudes[:, None] * bounce ** (before + after) / out_m / back_m
            )
            gains = (
                gains * patch((places - out) * out_turns) * arrival((places - back) * back_turns)
            )
            expected += echo(out_m + back_m - baseline_m, gains).sum(axis=1)
    for image, bounces, turns in outs:
        if (length_m := np.linalg.norm(rx - image)) > 0:
            gain = BUDGET * math.sqrt(4 * np.pi) / length_m * bounce**bounces
            gain *= patch((rx - image) * turns) * arrival(image - rx)[:, None]
            surfaces += echo(length_m - baseline_m, gain)
    assert error_db(found - empty, expected) < -55
    assert error_db(empty, surfaces) < -70


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"walls": "metal"}, -1),
        ({"walls": "concrete"}, (1 - np.sqrt(5.24 - 0.402j)) / (1 + np.sqrt(5.24 - 0.402j))),
        ({"walls": 20}, -0.1),
        ({"walls": 0, "roughness_m": WAVELENGTH / 4 / np.pi}, -math.exp(-0.5)),
    ],
)
def test_a_wall_ahead_reflects_by_fresnel_and_friis(options, expected):
    found = heard([sim.Site([(-3, 5), (3, 5)], floor=None, **options)])
    mirror = echo(10, BUDGET * math.sqrt(np.pi * 5**2) / 5**2)  # a plane's cross-section is πR²
    assert ratio(found, mirror) == pytest.approx(expected, abs=1e-3)


def test_at_brewster_s_angle_the_floor_reflects_nothing_and_a_wall_much():
    apart_m = 3 * math.sqrt(1.99)  # for wood, 1.5 m away
    options = {"receiver": (apart_m, 0), "leakage_db": None}
    mirror = echo(
        math.hypot(apart_m, 3) - apart_m, BUDGET * math.sqrt(4 * np.pi / (apart_m**2 + 9))
    )
    assert abs(ratio(heard([sim.Site(floor="wood")], **options), mirror)) < 0.02
    wall = sim.Site([(-9, 1.5), (9, 1.5)], walls="wood", floor=None)
    assert ratio(heard([wall], **options), mirror) == pytest.approx(-0.99 / 2.99, abs=0.025)


@pytest.mark.parametrize(("floor", "apart_m", "sign"), [("metal", 4, 1), ("concrete", 2000, -1)])
def test_a_floor_keeps_the_sign_if_it_conducts_and_turns_it_at_grazing_angles(floor, apart_m, sign):
    length_m = math.hypot(apart_m, 3)
    mirror = echo(length_m - apart_m, BUDGET * math.sqrt(4 * np.pi) / length_m)
    found = heard([sim.Site(floor=floor)], receiver=(0, apart_m), leakage_db=None)
    assert ratio(found, mirror) == pytest.approx(sign, abs=0.01)


@pytest.mark.parametrize(("end_m", "share"), [(-0.2, 0), (0, 0.5), (0.2, 1)])
def test_a_wall_s_end_halves_what_it_mirrors_and_what_it_hides(end_m, share):
    site, drone = sim.Site([(-3, 5), (end_m, 5)], walls=0, floor=None), Dot([(0, 9)])
    wall = heard([site])
    assert ratio(wall, echo(10, BUDGET * math.sqrt(np.pi) / 5)) == pytest.approx(-share, abs=1e-3)
    behind = ratio(heard([site, drone]) - wall, heard([drone]))
    assert behind == pytest.approx((1 - share) ** 2, abs=0.02)


def model_b(aside_m, before_m, after_m, width_m=0.3, over_m=0.3):
    """The field behind a screen on the floor, by TR 38.901's equations 7.6-29 and 7.6-30."""

    def edge(past_m):
        detour = np.hypot(before_m, past_m) + np.hypot(after_m, past_m) - before_m - after_m
        return np.arctan(np.sign(past_m) * np.pi / 2 * np.sqrt(np.pi / WAVELENGTH * detour)) / np.pi

    return 1 - (edge(over_m) + 0.5) * (edge(width_m / 2 + aside_m) + edge(width_m / 2 - aside_m))


def shadow(targets, blocker, time_s=0.0, **options):
    """What is left of the targets' echo. The blocker's own is negligible."""
    site, *others = targets
    both = [replace(site, min_gain_db=-200), *others, replace(blocker, rcs_dbsm=-200)]
    return ratio(heard(both, time_s, **options), heard(targets, time_s, **options))


@pytest.mark.parametrize("time_s", [0.0, 0.7, 0.85, 0.93, 1.0, 1.3])
def test_a_passer_by_shadows_walls_bodies_reflectors_and_the_direct_path(time_s):
    walker, nothing = sim.Walker([(-1, 3), (1, 3)], 1), sim.Site(floor=None)
    one_way = model_b(time_s - 1, 3, 5)
    assert shadow([nothing], walker, time_s, receiver=(0, 8)) == pytest.approx(one_way, abs=0.01)
    assert shadow([nothing, Dot([(0, 8)])], walker, time_s) == pytest.approx(one_way**2, abs=0.01)
    wall = sim.Site([(-3, 8), (3, 8)], floor=None)
    assert shadow([wall], walker, time_s) == pytest.approx(
        model_b(time_s - 1, 3, 13) ** 2, abs=0.01
    )
    room = sim.Room(1, 8, 8)
    way = complex(*room.position_at(0)[0]) / 8j
    turned = sim.Walker([(p.real, p.imag) for p in way * np.array([-1 + 3j, 1 + 3j])], 1)
    assert shadow([nothing, room], turned, time_s) == pytest.approx(one_way**2, abs=0.01)


def test_a_knife_edge_takes_6_db_and_a_high_antenna_sees_over_it():
    car, site = sim.Car([(2.4, 3)]), sim.Site(floor=None)
    for height_m, loss_db in (0.2, 6), (4, 0):
        left = shadow(
            [site], car, receiver=(0, 6), impairments=sim.Antenna(math.inf, height_m=height_m)
        )
        assert -20 * np.log10(abs(left)) == pytest.approx(loss_db, abs=0.3)
    assert shadow([replace(site, shadowing=False)], car, receiver=(0, 6)) == pytest.approx(1)


def test_the_pattern_halves_the_power_each_way_at_half_the_beamwidth():
    drone = sim.Drone([(10 * math.sin(math.radians(20)), 10 * math.cos(math.radians(20)))])
    ahead = sim.Drone([(0, 10)])
    for body, antenna in (drone, sim.Antenna(40)), (ahead, sim.Antenna(90, 30, downtilt_deg=15)):
        assert ratio(heard([body], impairments=antenna), heard([body])) == pytest.approx(
            0.5, abs=0.01
        )


ROOM = [
    sim.Site([(-4, -1), (-4, 9), (5, 9), (5, -1)], ceiling="ceiling_board", min_gain_db=-80),
    sim.Walker([(-1, 3), (1, 3)]),
    sim.Walker([(0, 6), (0, 8)], seed=1),
    sim.Room(20, max_range_m=9),
]


def test_a_room_is_alike_however_the_stream_is_cut():
    x, clock = tones(np.arange(3000)), round(0.7 * WAVEFORM.sample_rate) - 1500
    whole, cut = dsp.Scene(WAVEFORM, ROOM), dsp.Scene(WAVEFORM, ROOM)
    cut.receive(x, 0)
    cut = pickle.loads(pickle.dumps(cut))
    pieces = [cut.receive(x[k : k + 1000], clock + k, x[k + 1000 :]) for k in (0, 1000, 2000)]
    assert np.concatenate(pieces) == pytest.approx(whole.receive(x, clock), abs=1e-6)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sim.Site([(0, 1)]), "corners"),
        (lambda: sim.Site([(0, 1), (0, 1)]), "corners"),
        (lambda: sim.Site([(0, 1), (1, math.nan)]), "corners"),
        (lambda: sim.Site(5), "corners"),
        (lambda: sim.Site([(0, 1), (1, 1)], walls=["glass", "wood"]), "one material or 1"),
        (lambda: sim.Site(floor="lava"), "concrete"),
        (lambda: sim.Site(ceiling=-3), "ceiling"),
        (lambda: sim.Site(bounces=9), "bounces"),
        (lambda: sim.Site([(k, k % 2) for k in range(20)], bounces=3), "too many"),
        (lambda: sim.Antenna(0), "beamwidth_deg"),
        (lambda: heard([sim.Site(), sim.Site()]), "one Site"),
        (lambda: heard([sim.Site(ceiling="wood", height_m=1)]), "below"),
    ],
)
def test_bad_input_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
