"""A user's own stages, in `isac.sense` and in a flowgraph; plain CFAR; and the target model."""

from dataclasses import asdict, replace

import numpy as np
import pytest
from command_line import result_of
from gnuradio import gr, isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp import radar
from gnuradio.isac.dsp.radar.ambiguity.observation import Observation
from gnuradio.isac.dsp.radar.detection import search
from harness import collect, complex_noise, messages, run, stream
from radar_echoes import SMALL, C, Target, assert_found, echo_of, grids, scene

MOVERS = [Target(10.3, 12.0, 45), Target(27.9, -25.0, 35)]
BLOCK_OF = {
    "modem": 0,
    "compensator": 0,
    "detector": 1,
    "cfar_only": 1,
    "object_finder": 1,
    "tracker": 2,
}


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def in_script(sent, received, waveform=SMALL, frames=1, **stages):
    result = isac.sense(sent, received, waveform=waveform, frames=frames, remove="static", **stages)
    return [[*map(asdict, each)] for each in (result.targets, result.objects, result.tracks)]


def in_flowgraph(sent, received, waveform=SMALL, frames=1, **stages):
    first, second, third = ({k: v for k, v in stages.items() if BLOCK_OF[k] == n} for n in range(3))
    processor = isac.range_doppler(waveform, frames=frames, **first)
    graph, detector, tracker = gr.top_block(), isac.cfar_detector(**second), isac.tracker(**third)
    graph.connect(stream(sent), processor, detector)
    graph.connect(stream(received), (processor, 1))
    graph.msg_connect(detector, "targets", tracker, "targets")
    store = collect(graph, detector, "targets")
    run(graph)
    for block in processor, detector, tracker:
        if block.error:
            raise block.error
    found = ([each for m in messages(store) for each in m[key]] for key in ("targets", "objects"))
    return [*found, [*map(asdict, tracker.latest())]]


anywhere = pytest.mark.parametrize("sense", [in_script, in_flowgraph])


class FmcwModem:
    """Sweeps of 200 MHz. Mixing with the sweep turns each sample into a subcarrier."""

    waveform = replace(SMALL, cp_len=0)
    _t = np.arange(256) / 256e6
    sweep = np.exp(2j * np.pi * 100e6 * _t * (_t / 1e-6 - 1))
    frequencies = waveform.carrier + 200e6 * (_t[64:] / 1e-6 - 0.5)
    times_s = 1e-6 * np.arange(100) + _t[64:].mean()

    def demodulate(self, frames):
        return (frames.reshape(len(frames), 100, 256) * self.sweep.conj())[..., 64:]


@anywhere
@pytest.mark.parametrize("frames", [1, 2])
def test_a_modem_for_another_waveform(rng, sense, frames):
    modem, sent = FmcwModem(), np.tile(FmcwModem.sweep, 400)
    t, received = np.arange(len(sent)) / 256e6, complex_noise(rng, len(sent)).astype(complex)
    for target in MOVERS:
        delay = 2 * target.range_at(t) / C
        late = (t - delay) % 1e-6
        phase = 100e6 * late * (late / 1e-6 - 1) - SMALL.carrier * delay
        received += 10 ** (target.snr_db / 20) / 160 * np.exp(2j * np.pi * phase)
    targets, _, _ = sense(sent, received, modem.waveform, frames, modem=modem)
    assert len(targets) == len(MOVERS) * 4 // frames
    assert_found(targets[-2:], MOVERS, velocity_mps=0.3)


class Equaliser:
    """Takes out a cable of 3 m, and then leaves the rest to our own clean-up."""

    def compensate(self, grid):
        received = grid.received * np.exp(4j * np.pi * grid.frequencies * 3 / C)
        grid = dsp.ResourceGrid(grid.sent, received, grid.frequencies, grid.times_s)
        return radar.CleanUp(SMALL).compensate(grid)


@anywhere
def test_a_compensator(rng, sense):
    targets, _, _ = sense(*scene(rng, SMALL, grids(rng, SMALL), MOVERS), compensator=Equaliser())
    assert_found(targets, [each._replace(range_m=each.range_m - 3) for each in MOVERS])


class Strongest:
    """The peak of a periodogram of its own."""

    def find_targets(self, measurement):
        grid = measurement.resource_grid
        matched = (grid.received * grid.sent.conj())[0]
        along_range = np.exp(4j * np.pi * np.outer(grid.frequencies, measurement.ranges_m) / C)
        lengths_m = np.outer(measurement.velocities_mps, grid.times_s)
        along_time = np.exp(4j * np.pi * grid.frequencies.mean() * lengths_m / C)
        power = np.abs(along_time @ matched @ along_range) ** 2
        peak = np.unravel_index(power.argmax(), power.shape)
        assert peak == np.unravel_index(measurement.power.argmax(), power.shape)
        return measurement.radar_map([measurement.detection(*peak, power.max() / power.mean())])


@anywhere
def test_a_detector_gets_the_grid_the_map_and_its_axes(rng, sense):
    targets, objects, _ = sense(*scene(rng, SMALL, grids(rng, SMALL), MOVERS), detector=Strongest())
    for found in targets, objects:
        assert_found(found, MOVERS[:1], range_m=0.4, velocity_mps=2.2)


class AllInOne:
    def find_objects(self, radar_map, measurement):
        near, far = radar.ObjectFinder().find_objects(radar_map, measurement)
        return [replace(near, range_extent_m=far.range_m - near.range_m)]


@anywhere
def test_an_object_finder_feeds_our_tracker(rng, sense):
    frames = scene(rng, SMALL, grids(rng, SMALL, 3), MOVERS)
    targets, objects, (track,) = sense(*frames, object_finder=AllInOne())
    assert (len(targets), len(objects)) == (6, 3)
    assert track["range_extent_m"] == pytest.approx(17.6, abs=0.1)


class Forgetful:
    def follow(self, objects, time_s, receiver):
        names = "range_m", "velocity_mps", "range_std_m", "velocity_std_mps", "snr_db"
        rest = {"time_s": time_s, "range_extent_m": 0.0, "is_coasting": False, "copy_of": None}
        return [
            radar.Track(id=7, **{name: getattr(each, name) for name in names}, **rest)
            for each in objects
        ]


@anywhere
def test_a_tracker(rng, sense):
    _, _, tracks = sense(*scene(rng, SMALL, grids(rng, SMALL), MOVERS), tracker=Forgetful())
    assert {track["id"] for track in tracks} == {7}
    assert_found(tracks, MOVERS)


@anywhere
def test_our_own_parts_are_stages_too(rng, sense):
    frames = scene(rng, SMALL, grids(rng, SMALL, 3), MOVERS)
    ours = {
        "modem": dsp.OfdmModem(SMALL),
        "compensator": radar.CleanUp(SMALL),
        "detector": radar.Detector(),
        "object_finder": radar.ObjectFinder(),
        "tracker": radar.Tracker(),
    }
    assert sense(*frames, **ours) == sense(*frames)


class Wrong:
    frequencies, times_s = dsp.OfdmModem(SMALL).frequencies, dsp.OfdmModem(SMALL).times_s
    demodulate = compensate = find_targets = find_objects = lambda self, *_: [1]


@anywhere
@pytest.mark.parametrize(
    ("stages", "cause"),
    [
        ({"detector": Strongest}, "not the class Strongest"),
        ({"detector": AllInOne()}, "has no find_targets"),
        ({"modem": Strongest()}, "has no frequencies"),
        ({"tracker": Wrong()}, "has no follow"),
        ({"detector": Strongest(), "cfar_only": True}, "would ignore the settings"),
        ({"modem": Wrong()}, r"of shape \(1, 100, 200\), not \(1,\)"),
        ({"compensator": Wrong()}, "must give a ResourceGrid"),
        ({"detector": Wrong()}, "must give RadarMaps, not list"),
        ({"object_finder": Wrong()}, "must give RadarObjects, not int"),
    ],
)
def test_a_stage_that_does_not_fit_is_named(rng, sense, stages, cause):
    with pytest.raises(ValueError, match=cause):
        sense(*scene(rng, SMALL, grids(rng, SMALL), MOVERS), **stages)


def test_the_cross_ambiguity_function_refuses_stages_that_need_a_grid(rng):
    x = complex_noise(rng, 1000)
    with pytest.raises(ValueError, match="detector"):
        isac.sense(x, x, sample_rate=1e6, detector=Strongest())


@anywhere
def test_without_clean_a_strong_echo_masks_a_faint_one(rng, sense):
    """It lies 50 dB lower, and Hamming's sidelobes 43 dB."""
    targets = [Target(10.3, 14.0, 85), Target(13.4, 14.0, 35)]
    frames = scene(rng, SMALL, grids(rng, SMALL), targets)
    assert_found(sense(*frames)[0], targets)
    plain = [(each["range_m"], each["velocity_mps"]) for each in sense(*frames, cfar_only=True)[0]]
    assert any(place == pytest.approx((10.3, 14), abs=0.4) for place in plain)
    assert not any(place == pytest.approx((13.4, 14), abs=0.2) for place in plain)


def test_plain_cell_averaging_keeps_its_false_alarm_rate(rng):
    sent, received = scene(rng, SMALL, grids(rng, SMALL, 20), [])
    options = {"cfar": "cell_averaging", "cfar_only": True, "pfa": 1e-3, "remove": "nothing"}
    result = isac.sense(sent, received, waveform=SMALL, frames=1, **options)
    expected = 1e-3 * sum(each.power.size for each in result)
    assert abs(len(result.targets) - expected) < 3 * np.sqrt(expected) + 0.1 * expected


def test_plain_cfar_gives_azimuths(rng):
    line, sent = C / SMALL.carrier / 2 * np.arange(4), scene(rng, SMALL, grids(rng, SMALL), [])[0]
    mover = isac.PointTarget(20, 14, -20, azimuth_deg=25)
    received = dsp.Scene(SMALL, [mover], noise_db=0, antennas_m=line).receive_frames(sent)
    (found,) = isac.sense(sent, received, waveform=SMALL, antennas_m=line, cfar_only=True).targets
    assert (found.range_m, found.azimuth_deg) == pytest.approx((20, 25), abs=1)


def test_the_command_switches_clean_off_for_any_signal(rng, tmp_path):
    x = complex_noise(rng, 4000)
    y = echo_of(x, 4200, 20, snr_db=70) + echo_of(x, 4200, 90, snr_db=25) + complex_noise(rng, 4200)
    for name, samples in ("x", x), ("y", y):
        isac.write_recording(tmp_path / name, samples, sample_rate=C / 2)
    command = "sense", tmp_path / "x", tmp_path / "y", "--max-range", 150
    cleaned, plain = (
        np.array([each["range_m"] for each in result_of(*command, *option)["targets"]])
        for option in ([], ["--cfar-only"])
    )
    assert cleaned == pytest.approx([20, 90], abs=0.3)
    # The strong echo's pedestal lies 36 dB below it, and so 9 dB above the faint one.
    assert min(abs(plain - 20)) < 0.3 and min(abs(plain - 90)) > 1


def moving(rng, paths, count, interval_s, **options):
    """Of points with a (range at time 0, velocity, gain), over 1 GHz."""
    frequencies = 28e9 + 8e6 * np.arange(128)
    t, f = np.ix_(interval_s * np.arange(count), frequencies)
    channel = sum(gain * np.exp(-4j * np.pi * f * (r + v * t) / C) for r, v, gain in paths)
    noisy = channel + complex_noise(rng, count, 128)
    return isac.sense_channel(noisy, frequencies, interval_s, **options)


@pytest.mark.parametrize(
    ("model", "objects"),
    [
        ("vehicles", 1),
        ("drones", 3),
        (radar.TargetModel(length_m=2, speed_mps=5, max_speed_mps=15, acceleration_mps2=2), 2),
    ],
)
def test_the_target_model_says_how_far_apart_one_body_s_echoes_lie(rng, model, objects):
    points = [(range_m, 8, 0.2 - range_m / 200) for range_m in (5, 6.5, 9)]
    assert len(moving(rng, points, 64, 1e-4, frames=64, target_model=model).objects) == objects


def test_the_default_cpi_does_not_alias_the_model_s_usual_speed(rng):
    """Snapshots a millisecond apart reach ±2.6 m/s."""
    people, drones = (
        moving(rng, [(5, 1, 1)], 64, 1e-3, target_model=name) for name in ("people", "drones")
    )
    assert people.targets[0].velocity_mps == pytest.approx(1, abs=0.02)
    assert drones.targets[0].velocity_mps is None


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: isac.tracker(target_model="birds"), "target_model must be"),
        (lambda: isac.cfar_detector(target_model=[]), "target_model must be"),
        (lambda: replace(radar.TARGET_MODELS["people"], length_m=0), "length_m"),
        (lambda: replace(radar.TARGET_MODELS["people"], speed_mps=9), "max_speed_mps"),
    ],
)
def test_a_target_model_that_makes_no_sense_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_clean_on_samples_stops_at_its_budget_with_the_strongest_echo_found(rng, monkeypatch):
    """Thirty echoes take a thousand projections, and the budget here pays for sixty."""
    x, projections, project = complex_noise(rng, 4000), [], Observation.project
    monkeypatch.setattr(search, "_BUDGET", 1.3)
    monkeypatch.setattr(Observation, "project", lambda *a: projections.append(a) or project(*a))
    delays, levels = rng.uniform(5, 400, 30), np.r_[90, rng.uniform(40, 80, 29)]
    y = sum(map(lambda d, level: echo_of(x, 4500, d, snr_db=level), delays, levels))
    found = isac.sense(x, y + complex_noise(rng, 4500), sample_rate=C / 2, max_range_m=420).targets
    assert len(projections) < 2 * 60
    assert max(found, key=lambda each: each.snr_db).range_m == pytest.approx(delays[0], abs=0.05)
