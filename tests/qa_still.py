"""People who keep still: their simulation, their presence, their breathing, and slow time."""

import tracemalloc
from dataclasses import replace

import display_tools
import numpy as np
import pytest
from gnuradio import gr, isac
from gnuradio.isac.blocks.messages import fields_of
from gnuradio.isac.dsp import radar
from gnuradio.isac.dsp.radar.cpi.processing import GridCpi
from gnuradio.isac.dsp.simulation import Fan, Person, Room, Scatterers, Walker
from harness import collect, messages
from public_names import json_of
from still_trials import (
    WAVEFORM,
    as_body,
    channel,
    chest,
    displacement_error_m,
    tracks_in,
    visitor,
    x410_maps,
)

TIMES_S = np.arange(0, 600, 0.1)


def breathing(*arguments, **options):
    return isac.sense_channel(*arguments, breathing=True, frames=40, **options).breathing


def maps_of(h, hertz, step_s, rows):
    timing = {"times_s": step_s * np.arange(rows), "frames": rows, "frame_period_s": step_s}
    integrator = radar.Integrator(GridCpi(frequencies=tuple(hertz), **timing, remove="leakage"))
    return integrator.add_grids(0, np.ones_like(h)[:, None], h[:, None])


def test_a_person_is_a_walker_who_breathes_and_sways():
    way = [(0, 3), (0, 5, 1000)]
    plain, swaying = Walker(way).scatterers_at(TIMES_S), Person(way, breath_m=0, sway_m=0.004)
    sway = (swaying.scatterers_at(TIMES_S) - plain)[:, 0]
    assert np.sqrt(np.mean(sway**2)) == pytest.approx(0.004, rel=0.1)
    chest_m = (Person(way, breaths_per_min=12, sway_m=0).scatterers_at(TIMES_S) - plain)[:, 0, 1]
    assert np.ptp(chest_m) == pytest.approx(0.005, rel=0.01)
    assert np.abs(np.fft.rfft(chest_m)).argmax() == 12 * 10


def test_a_fans_blades_blow_at_half_a_right_angle():
    ranges = Fan((0, 5), 20, 0.1).scatterers_at(np.linspace(0, 0.05, 501))[..., 1]
    assert np.ptp(ranges, axis=0).max() == pytest.approx(0.2 / np.sqrt(2), rel=1e-3)
    assert ranges[0] == pytest.approx(ranges[-1])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Scatterers([(0, 3)]), "function"),
        (lambda: Scatterers(lambda t: (0, 3 + t)), r"list of \(x, y\)"),
        (lambda: Scatterers(lambda t: []), r"list of \(x, y\)"),
        (lambda: Scatterers(lambda t: [(0, np.nan)]), "finite"),
        (lambda: Scatterers(lambda t: [(0, 3)], [0, 0]), "rcs_dbsm"),
        (lambda: Person([(0, 3)], sway_m=-1), "sway_m"),
        (lambda: Fan(3), "position"),
    ],
)
def test_bad_bodies_are_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize("carrier", [5.8e9, 28e9, 60e9])
def test_two_people_among_reflectors_and_an_empty_room(carrier):
    chests = chest(3, 13.3), chest(7.5, 19.1)
    found = breathing(*channel(chests, 1, carrier))
    assert [person.range_m for person in found] == pytest.approx([3, 7.5], abs=0.15)
    assert [person.breaths_per_min for person in found] == pytest.approx([13.3, 19.1], abs=0.1)
    noise_rad = np.sqrt(0.1 * 1.36 / 32 / 2)  # of the farther, behind a Hamming window
    for person, path in zip(found, chests, strict=True):
        error_m = np.std(person.displacement_m - path(person.times_s))
        assert 4 * np.pi * error_m * carrier / 299792458 < 1.5 * noise_rad
    assert breathing(*channel([], 1, carrier)) == ()


def test_whole_bodies_that_sway():
    people = [Person([(0, r)], breaths_per_min=n, seed=n) for r, n in ((3, 16), (7.5, 21))]
    found = breathing(*channel(people, 0))
    assert [person.breaths_per_min for person in found] == pytest.approx([16, 21], abs=0.7)


def test_neither_a_harmonic_nor_an_echo_off_a_wall_is_reported():
    """The second harmonic is as deep as the breath, and the wall's echo moves half as far."""
    own = chest(3, 11, second=1)
    (person,) = breathing(*channel([own, lambda t: 5 + own(t) / 2], 2))
    assert (person.range_m, person.breaths_per_min) == pytest.approx((3, 11), abs=0.15)


def test_a_radio_whose_phase_swings_like_a_breath_shows_nobody():
    for people in [], [chest(4, 19)]:
        h, hertz, step_s = channel(people, 3, snr_db=20)
        h *= np.exp(0.1j * np.sin(2 * np.pi * 13 / 60 * step_s * np.arange(len(h))))[:, None]
        found = breathing(h, hertz, step_s, clean_up=False)
        assert [round(person.breaths_per_min) for person in found] == [19] * len(people)


def test_antennas_tell_apart_two_at_one_range():
    left, hertz, step_s = channel([chest(4, 12)], 4)
    right = channel([chest(4.1, 18)], 5)[0]
    turns = np.pi * np.arange(4)[:, None, None]
    h = left * np.exp(-0.5j * turns) + right * np.exp(0.5j * turns)
    found = breathing(h, hertz, step_s, antennas_m=np.arange(4) * 299792458 / 28e9 / 2)
    pairs = sorted((person.azimuth_deg, person.breaths_per_min) for person in found)
    assert np.ravel(pairs) == pytest.approx([-30, 12, 30, 18], abs=1)


def test_a_long_recording_gives_one_entry_and_a_short_one_a_note():
    h, hertz, step_s = channel([path := chest(3, 15)], 6, seconds=70, reflectors=5)
    (person,) = breathing(h, hertz, step_s)
    assert np.ptp(person.times_s) > 69
    assert np.std(person.displacement_m - path(person.times_s)) < 1e-4
    short = isac.sense_channel(h[:40], hertz, step_s, breathing=True, frames=40)
    assert short.breathing == () and "breathing needs 20 s of signal" in short.notes
    assert isac.sense_channel(h[:40], hertz, step_s, frames=40).breathing is None


@pytest.mark.parametrize(("range_m", "leakage", "rows"), [(1, 0, 64), (1, 10, 100), (3, 0, 64)])
def test_the_clean_up_leaves_a_chest_alone(range_m, leakage, rows):
    """The radio's phase noise of 3 mrad is 12 µm. Taken for the leakage, the chest lost 1 mm."""
    h, hertz, step_s = channel([path := chest(range_m, 14)], 1, 5.8e9, 20, 10, 25, 3)
    h = (h + leakage) * np.exp(3e-3j * np.random.default_rng(0).normal(size=(len(h), 1)))
    assert displacement_error_m(maps_of(h, hertz, step_s, rows), path) < 20e-6


def test_the_antennas_phase_hold_leaves_a_chest_alone():
    """It is as strong as the leakage, and two cells from it. 50 µm is 1% of a breath."""
    path = chest(1.5, 14)
    assert displacement_error_m(x410_maps([as_body(path)], 1, 4, antennas=4), path) < 50e-6


def test_a_gate_and_a_track_give_their_samples():
    def range_at(times_s):
        return 4 + 0.8 * times_s + 2e-4 * np.sin(2 * np.pi * 31 * times_s)

    h, hertz, step_s = channel([range_at], 0, 5.8e9, 500, 2, 30, 0)
    result = isac.sense_channel(h, hertz, step_s, slow_time=True)
    own = result.slow_time()
    assert len(own.samples) > 500 and np.allclose(np.diff(own.times_s), step_s)
    levels = np.abs(own.samples) * range_at(own.times_s) ** 2
    assert levels == pytest.approx(np.median(levels), rel=0.1)
    shifts_m = -np.unwrap(np.angle(own.samples)) * own.wavelength_m / (4 * np.pi)
    assert np.std(shifts_m - range_at(own.times_s)) < 3e-5

    gate = isac.sense_channel(h, hertz, step_s, slow_time=True, gate_m=(4, 5)).slow_time()
    assert range_at(gate.times_s[np.abs(gate.samples).argmax()]) == pytest.approx(4.4, abs=0.15)
    with pytest.raises(ValueError, match="no track 7"):
        result.slow_time(7)
    with pytest.raises(ValueError, match="slow_time=True"):
        isac.sense_channel(h[:64], hertz, step_s).slow_time()


def test_a_track_lasts_while_its_person_stands_and_no_longer():
    """Too slowly for a map to see, the chest moves by 0.1 mm. It vanishes at 14 s.

    The fan may pass for a person until presence has first looked, after 2 s.
    """
    person = replace(visitor(1, sway_m=0), breath_m=1e-4)
    maps = [*x410_maps([person, Fan((1, 3))], 1, 24, gone_s=14)]
    tracks = tracks_in(maps)
    assert all([track.id for track in each] == [1] for each in tracks[22:140])
    assert tracks[139][0].range_m == pytest.approx(person.range_at(14), abs=0.3)
    assert not tracks[-1] and not tracks_in(maps[:100], holds=False)[-1]


def test_presence_needs_no_more_memory_after_half_a_minute():
    presence, sizes = radar.Presence(), []
    maps = maps_of(*channel([], 0, seconds=96, reflectors=1), rows=160)
    tracemalloc.start()
    for measurement in maps:
        presence.update(radar.Measurement(measurement.processing, measurement.floats))
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] < 1.3 * sizes[4]


def test_the_command_and_the_flowgraph_find_the_rate(tmp_path):
    waveform = replace(WAVEFORM, carrier=5.8e9, frame_period_s=1 / 80)
    person = Person([(0, 6), (0, 4, 100)], 0.6, breaths_per_min=17, sway_m=0.001)
    source = isac.ofdm_source(waveform, frames=27 * 80, fill_gaps=False)
    scene = isac.scene_simulator(waveform, [person, Room(25)], impairments="x410")
    processor = isac.range_doppler(waveform, frames=16, max_range_m=12)
    detector, tracker, graph = isac.cfar_detector(), isac.tracker(), gr.top_block()
    graph.connect(source, processor, detector)
    graph.connect(source, scene, (processor, 1))
    paths = [tmp_path / f"{name}.sigmf-meta" for name in ("sent", "received")]
    for block, path in zip((source, scene), paths, strict=True):
        graph.connect(block, isac.recording_sink(path=str(path), waveform=waveform))
    graph.msg_connect(detector, "targets", tracker, "targets")
    store = collect(graph, tracker, "tracks")
    graph.run()
    (track,), (trace,) = tracker.latest(), messages(store)[-1]["breathing"]
    assert (track.id, trace["id"]) == (1, 1)
    assert track.breaths_per_min == pytest.approx(17, abs=0.7)
    assert np.corrcoef(trace["displacement_m"], person.chest_at(trace["times_s"]))[0, 1] > 0.6

    (found,) = json_of("sense", *paths, "--breathing", "--frames", 16, "--max-range", 12)[
        "breathing"
    ]
    assert (found["range_m"], found["breaths_per_min"]) == pytest.approx((4, 17), abs=0.7)


def test_the_display_shows_the_trace_of_who_keeps_still(monkeypatch):
    board, draw = display_tools.timed_display(monkeypatch)
    walking = display_tools.tracks_message(0.0, 3 + 4j, 1 + 6j)
    draw(0, tracks=walking)
    assert board.breathing.isHidden()
    trace = {"times_s": np.array([5.0, 6.0]), "displacement_m": np.array([0.002, -0.001])}
    still = fields_of(walking) | {"breathing": [trace | {"id": 2, "breaths_per_min": 14.2}]}
    draw(1, tracks=still)
    assert display_tools.title_of(board.breathing) == "Breathing of track 2: 14 a minute"
    assert board.breathing.trace.points == pytest.approx([-1 - 2j, 1j])
    draw(2, tracks=walking)
    assert not board.breathing.trace.points.size
