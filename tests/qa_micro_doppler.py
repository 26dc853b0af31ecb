"""Spectrograms: from the class, from the blocks, and from `sense` on a recording of antennas."""

import json
from dataclasses import replace

import numpy as np
import pytest
from array_echoes import PULSES, line, pedestrian, pulse_maps
from command_line import refusal_of, result_of
from gnuradio import gr, isac
from gnuradio.isac.dsp.radar import Detector, MicroDoppler, Spectrogram, Tracker
from gnuradio.isac.dsp.simulation import Walker
from gnuradio.isac.io.recordings import open_recording
from harness import run
from matplotlib.image import imread

ANTENNAS = line(PULSES, 4)
FRAMES = replace(PULSES, symbols_per_frame=200, frame_period_s=0.1)
WALKER = Walker([(1, 4), (3, 12)], 1.2, seed=3)
BOULIC_S = 1.346 / np.sqrt(1.2 / (0.491 * 1.8))


@pytest.fixture
def rng():
    return np.random.default_rng(13)


def point(range_at, snr_db=45):
    return lambda t: (1j * range_at(t)[:, None], np.array([10 ** (snr_db / 20)]))


def in_gate(measurements, *gate):
    analyser, parts = MicroDoppler(), []
    for measurement in measurements:
        analyser.add(measurement)
        parts.append(analyser.in_gate(*gate))
    return Spectrogram.joined(parts)


def test_the_ridge_follows_the_velocity_across_maps_in_unit_noise(rng):
    swinging = point(lambda t: 6 + 2 * t + np.sin(8 * t) / 8)
    found = in_gate(pulse_maps(rng, [swinging, point(lambda t: 14 - 3 * t, 50)], 10), 5.5, 7.5)
    ridge = found.velocities_mps[found.power.argmax(axis=1)]
    np.testing.assert_allclose(ridge, 2 + np.cos(8 * found.times_s), atol=0.06)
    assert np.ptp(np.diff(found.times_s)) < 1e-9 and np.ptp(found.times_s) > 0.45
    assert np.mean(found.power[:, abs(found.velocities_mps + 1.5) < 0.7]) == pytest.approx(
        1, abs=0.2
    )
    assert found.gait_cycle_s() is None


def test_each_track_has_its_own_gait(rng):
    people = [pedestrian(-3, 5, -0.6, 1.0, cycle_s=0.9), pedestrian(3, 5, 0.6, 1.0, cycle_s=1.25)]
    tracker, analyser, parts = Tracker(), MicroDoppler(), {}
    for measurement in pulse_maps(rng, people, 30, antennas=4, frames=64, spacing=3):
        analyser.add(measurement)
        for track in tracker.update(Detector().detect(measurement)):
            parts.setdefault(track.x_m > 0, []).append(analyser.of_track(track))
    cycles = [Spectrogram.joined(parts[side]).gait_cycle_s() for side in (False, True)]
    assert cycles == pytest.approx([0.9, 1.25], rel=0.05)


def test_a_steady_mover_has_no_gait(rng):
    measurements = pulse_maps(rng, [point(lambda t: 6 + t)], 25, frames=64, spacing=3)
    assert in_gate(measurements, 5, 10).gait_cycle_s() is None


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A flowgraph that has followed a walker for 2.8 s, and calibrated itself on the way."""
    folder, graph = tmp_path_factory.mktemp("walk"), gr.top_block()
    pulser, reflector = isac.pulser(FRAMES, PULSES), isac.PointTarget(15, 0, -25, 0, -30)
    scene = isac.scene_simulator(
        PULSES, [WALKER, reflector], impairments="x410", antennas_m=ANTENNAS
    )
    graph.radar = isac.range_doppler(PULSES, frames=200, antennas_m=ANTENNAS, reflector=(15, -30))
    graph.tracker, graph.spectra = isac.tracker(), isac.micro_doppler()
    graph.gated, detector = isac.micro_doppler(gate_m=(3, 9)), isac.cfar_detector()
    sink = isac.recording_sink(folder / "received", PULSES, antennas_m=ANTENNAS)
    graph.connect(
        isac.ofdm_source(FRAMES, frames=28, fill_gaps=False), pulser, graph.radar, detector
    )
    graph.connect(pulser, scene)
    graph.connect(pulser, isac.recording_sink(folder / "sent", PULSES))
    for antenna in range(4):
        graph.connect((scene, antenna), (graph.radar, 1 + antenna))
        graph.connect((scene, antenna), (sink, antenna))
    for block in graph.spectra, graph.gated:
        graph.connect(graph.radar, block)
    graph.msg_connect(detector, "targets", graph.tracker, "targets")
    graph.msg_connect(detector, "map", isac.detection_sink(folder / "found.csv"), "targets")
    graph.msg_connect(graph.tracker, "tracks", graph.spectra, "tracks")
    run(graph)
    return graph, folder


def assert_at_the_walker(track):
    assert (track["x_m"], track["y_m"]) == pytest.approx(WALKER.position_at(2.75), abs=0.15)


def test_the_blocks_track_a_walker_and_read_its_gait(recorded):
    graph, folder = recorded
    (track,) = (each for each in graph.tracker.latest() if not each.is_coasting)
    assert_at_the_walker(vars(track))
    for spectrogram in graph.spectra.spectrograms()[track.id], graph.gated.spectrograms()[0]:
        assert spectrogram.gait_cycle_s() == pytest.approx(BOULIC_S, rel=0.05)
        assert spectrogram.times_s[-1] > 2.75
    table = np.genfromtxt(folder / "found.csv", delimiter=",", names=True)
    assert np.nanmedian(table["azimuth_deg"]) == pytest.approx(14, abs=1)


def test_the_recording_has_a_channel_for_each_antenna_as_sigmf_reads_it(recorded):
    sigmf = pytest.importorskip("sigmf")
    path = recorded[1] / "received.sigmf-meta"
    theirs, fields = sigmf.sigmffile.fromfile(str(path)), json.loads(path.read_text())["global"]
    assert (fields["isac:antennas_m"], fields["core:extensions"][0]["version"]) == (
        [*ANTENNAS],
        "1.1.0",
    )
    ours = [open_recording(path, channel=channel).read(0, 500) for channel in range(4)]
    np.testing.assert_array_equal(np.transpose(ours), theirs.read_samples(0, 500))
    assert len(np.unique(np.array(ours)[:, 0])) == 4


def test_sense_gives_the_same_from_the_recording(recorded, tmp_path):
    """At the default pfa, noise would add an object to these 28 maps in one run of seven."""
    graph, folder = recorded
    files = [tmp_path / name for name in ("steps.png", "steps.npz")]
    result = result_of(
        *(
            "sense",
            folder / "sent",
            folder / "received",
            "--frames",
            200,
            "--remove",
            "static",
            "--pfa",
            1e-9,
        ),
        *("--max-range", 19, "--reflector", 15, -30, *(f"--spectrogram={file}" for file in files)),
    )
    assert {track["id"] for track in result["tracks"]} == {result["micro_doppler"]["track"]}
    assert_at_the_walker(result["tracks"][-1])
    assert len(result["objects"]) == result["maps"] == 28
    turned = np.subtract(result["leakage_phases_deg"], graph.radar.leakage_phases_deg())
    assert np.cos(np.radians(turned)).min() > 0.999
    assert result["micro_doppler"]["gait_cycle_s"] == pytest.approx(BOULIC_S, rel=0.05)
    assert (
        Spectrogram(**np.load(files[1])).gait_cycle_s() == result["micro_doppler"]["gait_cycle_s"]
    )
    assert np.std(imread(files[0])[..., :3]) > 0.2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--antennas 0,1e-3,2e-3,3e-3,4e-3", "has 4"),
        ("--antennas near,far", "--antennas"),
        ("--leakage-phases 0,90", "each of the 4"),
        ("--reflector 11 0 --frames 16", "no fixed reflector"),
        ("--antennas 0 --reflector 15 0 --frames 16", "several antennas"),
        ("--track 1", "--spectrogram"),
        ("--spectrogram a.png --track 1 --gate 1 2", "not of both"),
        ("--spectrogram a.png --gate 9 3 --frames 16", "far end"),
        ("--spectrogram a.doc", "doc"),
        ("--spectrogram a.npz --cross-ambiguity", "--spectrogram needs"),
    ],
)
def test_sense_refuses_what_cannot_work(recorded, options, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cause in refusal_of(
        "sense", recorded[1] / "sent", recorded[1] / "received", *options.split()
    )
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fft_len": 256}, "differ"),
        ({"symbols_per_frame": 3}, "whole"),
        ({"frame_period_s": 1e-3}, "as many"),
    ],
)
def test_pulses_must_fit_their_frames(changes, cause):
    with pytest.raises(ValueError, match=cause):
        isac.pulser(FRAMES, replace(PULSES, **changes))
