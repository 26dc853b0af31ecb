"""The library for scripts and notebooks: recordings, `sense`, channels, results and examples."""

import re
import runpy
from dataclasses import asdict, replace

import matplotlib
import numpy as np
import pytest
import sigmf
from command_line import result_of
from gnuradio import blocks, isac
from gnuradio.isac import dsp
from gnuradio.isac.cli.sense import sense as command
from harness import ROOT, chain, complex_noise, run
from radar_echoes import C, echo_of
from scipy.io import loadmat

PULSES = isac.Waveform(
    fft_len=64, active_subcarriers=52, cp_len=16, symbols_per_frame=1, frame_period_s=2e-4
)
LINE = C / PULSES.carrier / 2 * np.arange(3)
MOVER = isac.PointTarget(5.2, 3.0, -20, azimuth_deg=20)
FREQUENCIES = 5.2e9 + 2e6 * np.arange(63)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def pyplot():
    matplotlib.use("agg")
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


def simulated(rng, count=64, antennas_m=()):
    """The frames as sent and as received."""
    grid = rng.choice(dsp.constellation_points("qpsk"), (count, 1, PULSES.active_subcarriers))
    frames = dsp.ofdm_modulate(PULSES, grid)
    scene = dsp.Scene(PULSES, [MOVER], noise_db=-20, antennas_m=antennas_m)
    return frames, scene.receive_frames(frames)


def channel_of(rng, paths, count, interval_s, antennas_m=(0,), noise=0.1):
    """H[antenna, time, frequency] of (range at time 0, velocity, azimuth, gain), by the formula."""
    d, t, f = np.ix_(antennas_m, interval_s * np.arange(count), FREQUENCIES)
    channel = noise * complex_noise(rng, d.size, count, f.size)
    for range_m, velocity, azimuth, gain in paths:
        length_m = 2 * (range_m + velocity * t) - d * np.sin(np.radians(azimuth))
        channel = channel + gain * np.exp(-2j * np.pi * f * length_m / C)
    return channel


def test_any_signal_is_written_as_sigmf_and_read_back(tmp_path, rng):
    x = complex_noise(rng, 2, 100).astype(np.complex64)
    path = isac.write_recording(tmp_path / "x", x, sample_rate=1e6, carrier=2e9, antennas_m=[0, 1])
    theirs = sigmf.sigmffile.fromfile(str(path))
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples().T, x)
    ours = isac.open_recording(path)
    assert (len(ours), ours.sample_rate, ours.carrier, ours.waveform) == (100, 1e6, 2e9, None)
    np.testing.assert_array_equal(ours.read_channels(), x)
    np.testing.assert_array_equal(isac.open_recording(path, channel=1).read(90, 50), x[1, 90:])
    assert isac.open_recording(isac.write_recording(path, x[0], sample_rate=1)).carrier is None


@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [
        (8, {}, "needs a waveform or a sample_rate"),
        (8, {"waveform": PULSES, "carrier": 1e9}, "leave them out"),
        (8, {"waveform": 1e6}, "must be a Waveform"),
        ((2, 8), {"sample_rate": 1}, "needs antennas_m"),
        ((8, 2), {"sample_rate": 1, "antennas_m": [0, 1]}, r"\[2 antennas, samples\]"),
        ((3, 79), {"waveform": PULSES}, r"\[frames, 80 samples\]"),
        ((0, 80), {"waveform": PULSES}, "not of shape"),
    ],
)
def test_a_refused_recording_leaves_no_file(tmp_path, shape, options, cause):
    with pytest.raises(ValueError, match=cause):
        isac.write_recording(tmp_path / "x", np.ones(shape), **options)
    assert not list(tmp_path.iterdir())


def test_arrays_paths_and_the_command_find_the_same_target(tmp_path, rng):
    x, y = simulated(rng, antennas_m=LINE)
    result = isac.sense(x, y, waveform=PULSES, antennas_m=LINE, frames=32)
    assert [each.frame for each in result] == [0, 32]
    for (target,) in (each.targets for each in result):
        assert target.range_m == pytest.approx(MOVER.range_at(target.time_s), abs=0.05)
        assert target.velocity_mps == pytest.approx(3, abs=0.05)
        assert target.azimuth_deg == pytest.approx(20, abs=1)
    sent = isac.write_recording(tmp_path / "x", x, PULSES)
    received = isac.write_recording(tmp_path / "y", y, PULSES, antennas_m=LINE)
    assert isac.sense(str(sent), isac.open_recording(received), frames=32).targets == result.targets
    printed = result_of("sense", sent, received, "--frames", 32)
    assert printed["targets"] == [target.to_dict() for target in result.targets]
    assert printed["objects"] == [asdict(each) for each in result.objects]


def test_a_stream_with_its_gaps_gives_what_its_frames_give(tmp_path, rng):
    frames, waveform = simulated(rng, 8), replace(PULSES, frame_period_s=100 / PULSES.sample_rate)
    x, y = (np.pad(each, [(0, 0), (0, 20)]).ravel() for each in frames)
    y.tofile(tmp_path / "y.cf32")
    wanted = isac.sense(*frames, waveform=waveform, frames=8).targets
    assert [target.range_m for target in wanted] == pytest.approx([5.2], abs=0.1)
    assert isac.sense(x, tmp_path / "y.cf32", waveform=waveform, frames=8).targets == wanted


def test_any_other_signal_goes_through_the_cross_ambiguity(rng):
    x = np.exp(0.5j * np.pi * np.arange(-200, 200) ** 2 / 400)
    wall = echo_of(x, 800, 50, snr_db=50)
    y = wall + echo_of(x, 800, 120.4, snr_db=40) + complex_noise(rng, 800)
    (target,) = isac.sense(x, y, sample_rate=48e3, wave_speed=343, background=wall).targets
    assert target.range_m == pytest.approx(343 * 120.4 / 48e3 / 2, abs=1e-4)


def test_every_option_of_the_command_is_a_keyword():
    outputs = {"reference", "received", "spectrograms", "plot", "csv", "as_json"}
    for name in {parameter.name for parameter in command.params} - outputs:
        assert re.search(rf"`{name}`|^ +{name}:", isac.sense.__doc__, re.MULTILINE), name
        with pytest.raises(ValueError, match="must hold numbers"):  # and no TypeError
            isac.sense(
                [None], [None], **{name: {"channels": (0, 0), "cfar": "cell_averaging"}.get(name)}
            )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "give sample_rate$"),
        ({"sample_rate": 1, "frames": 2}, "^frames needs .* cross_ambiguity=True$"),
        ({"waveform": PULSES, "gate_m": 3}, "gate_m must be a list"),
        ({"waveform": PULSES, "gate_m": (1, 2), "track": 1}, "of track or of gate_m"),
        ({"waveform": PULSES, "cfar": "best"}, "cfar must be one of"),
        ({"waveform": isac.Waveform()}, "no whole frame"),
        ({"waveform": PULSES, "frames": 0}, "frames must be at least 1"),
        ({"waveform": PULSES, "channels": (0, 1)}, "which received is not"),
        ({"waveform": PULSES, "antennas_m": LINE}, r"received must be \[3 antennas"),
    ],
)
def test_errors_name_keywords_and_not_flags(options, cause):
    with pytest.raises(ValueError, match=cause):
        isac.sense(np.ones(80), np.ones(80), **options)


def test_an_unknown_option_is_refused_with_those_that_exist():
    with pytest.raises(TypeError, match=r"no option 'max_range', only .*max_range_m"):
        isac.sense([1], [1], max_range=3)


@pytest.mark.parametrize("unit", [1, 1e-25])
def test_a_channel_gives_the_paths_of_its_formula(rng, unit):
    paths, line = [(12.3, -2.0, -25, 1), (61.7, 5.0, 10, 0.3)], 0.028 * np.arange(4)
    channel = unit * channel_of(rng, paths, 64, 1e-3, line)
    (result,) = isac.sense_channel(channel, FREQUENCIES, 1e-3, antennas_m=line, frames=64)
    assert result.time_s == pytest.approx(31.5e-3, abs=1e-6)
    for target, (range_m, velocity, azimuth, gain) in zip(result.targets, paths, strict=True):
        assert target.range_m == pytest.approx(range_m + velocity * result.time_s, abs=0.02)
        assert target.velocity_mps == pytest.approx(velocity, abs=0.01)
        assert target.azimuth_deg == pytest.approx(azimuth, abs=0.3)
        assert target.snr_db == pytest.approx(10 * np.log10(channel.size * gain**2 / 0.01), abs=0.7)


def test_one_sweep_gives_what_its_background_lacks(rng):
    wall, box = (20, 0, 0, 1), (7.7, 0, 0, 0.3)
    empty, (sweep,) = channel_of(rng, [wall], 16, 1)[0], channel_of(rng, [wall, box], 1, 1)[0]
    ranges = [target.range_m for target in isac.sense_channel(sweep, FREQUENCIES).targets]
    assert ranges == pytest.approx([7.7, 20], abs=0.1)
    (target,) = isac.sense_channel(sweep, FREQUENCIES, background=empty).targets
    assert (target.range_m, target.velocity_mps) == (pytest.approx(7.7, abs=0.1), None)


@pytest.mark.parametrize(
    ("shape", "frequencies", "interval_s", "cause"),
    [
        ((63, 8), FREQUENCIES, 1e-3, "63 frequencies along its last axis"),
        ((2, 8, 63), FREQUENCIES, 1e-3, "a position for each antenna"),
        ((8, 63), FREQUENCIES, None, "need interval_s"),
        ((8, 63), FREQUENCIES / 1e9, 1e-3, "must be in Hz"),
        (63, FREQUENCIES[::-1], None, "ascending"),
        (63, FREQUENCIES - FREQUENCIES[31], None, "add the carrier"),
    ],
)
def test_a_channel_that_cannot_be_read_is_refused(shape, frequencies, interval_s, cause):
    with pytest.raises(ValueError, match=cause):
        isac.sense_channel(np.ones(shape), frequencies, interval_s)


def test_the_direct_path_of_a_measured_60_ghz_channel(data):
    sweep = loadmat(data / "channel-60ghz" / "CTF.mat")["CTF_mat"][0, 0]
    result = isac.sense_channel(sweep, np.linspace(55e9, 65e9, 1001), max_targets=4)
    strongest = max(result.targets, key=lambda target: target.snr_db)
    assert 2 * strongest.range_m / C * 1001 * 10e6 == pytest.approx(83, abs=0.5)


def test_the_two_movers_of_a_measured_fmcw_frame(data):
    channel = np.load(data / "two-movers" / "doppler_example_1.npy")[:, :4].conj().swapaxes(0, 1)
    # The recording names no scales. These are usual for its kind of radar.
    frequencies = 77e9 + 24e6 * np.arange(128)
    line = C / frequencies[64] / 2 * np.arange(4)
    (found,) = isac.sense_channel(
        channel, frequencies, 1.8e-4, antennas_m=line, frames=128, remove="static"
    )
    strongest = sorted(found.objects, key=lambda each: -each.snr_db)[:2]
    first, second = sorted(strongest, key=lambda each: each.velocity_mps)
    assert all(58.5 < each.range_m / found.range_step_m < 61.5 for each in strongest)
    assert -10 < first.velocity_mps / found.velocity_step_mps < -6
    assert second.velocity_mps / found.velocity_step_mps == pytest.approx(7, abs=1)
    assert 12 < first.azimuth_deg < 17
    assert second.azimuth_deg == pytest.approx(-7, abs=2)


def test_a_result_becomes_tables_and_plots(rng, pyplot):
    channel = channel_of(rng, [(10, 1.5, 0, 1)], 320, 3e-3)
    result = isac.sense_channel(channel, FREQUENCIES, 3e-3, frames=32, spectrogram=True)
    assert (len(result), result[-1].frame) == (10, 288)
    assert "maps: 10, detections: 10, objects: 10, tracks: 1" in repr(result)
    for of in "targets", "objects", "tracks":
        table = result.table(of)
        assert len(table) == len(getattr(result, of)) > 0
        assert "azimuth_deg" not in table
        np.testing.assert_allclose(table.range_m, 10 + 1.5 * table.time_s, atol=0.05)
    times, ranges = result.plot_tracks().lines[0].get_data()
    np.testing.assert_allclose(ranges, 10 + 1.5 * times, atol=0.05)
    rings = result.plot_map(9).collections[0].get_offsets()
    np.testing.assert_allclose(rings, [(10 + 1.5 * result[9].time_s, 1.5)], atol=0.05)
    spectrogram = result.spectrogram()
    peaks = spectrogram.velocities_mps[spectrogram.power.argmax(axis=1)]
    np.testing.assert_allclose(peaks, 1.5, atol=0.15)
    axes = pyplot.figure().add_subplot()
    assert result.plot_spectrogram(1, axes) is axes
    assert axes.get_title() == "Micro-Doppler of track 1"
    with pytest.raises(ValueError, match="there is no track 7, only 1"):
        result.spectrogram(7)


def test_a_result_with_nothing_in_it_still_shows(rng, pyplot):
    result = isac.sense_channel(channel_of(rng, [], 16, 1e-3), FREQUENCIES, 1e-3)
    assert list(result.table().range_m) == []
    assert result.plot_tracks().get_title() == "No track was confirmed"
    assert result.plot_map().images
    with pytest.raises(ValueError, match="spectrogram=True"):
        result.plot_spectrogram()


def test_the_base_classes_make_working_blocks():
    waveform = isac.Waveform(fft_len=64, active_subcarriers=52, cp_len=16, symbols_per_frame=8)
    grid, numbers = np.ones((8, 52)), []

    class ones(isac.FrameTransmitter):
        def render(self, modulator, symbols, out):
            return modulator.modulate(grid, out)

    class energies(isac.FrameReader):
        def read_frames(self, index, frames, outputs):
            bodies = frames[0].reshape(-1, 8, 80)[..., 16:]
            outputs[0][: len(bodies)] = np.mean(abs(bodies) ** 2, axis=(1, 2))
            return len(bodies)

    class counter(isac.MapReader):
        def read_map(self, measurement):
            numbers.append(measurement.frame)

    source, sink = ones(waveform, None, 20, fill_gaps=True, frames=3), blocks.vector_sink_f()
    reader, radar = (
        energies(waveform.frame_len, True, 1, [np.float32]),
        isac.range_doppler(waveform),
    )
    graph = chain(source, reader, sink)
    graph.connect(source, radar, last := counter())
    graph.connect(source, (radar, 1))
    run(graph)
    assert isinstance(last, isac.Block)
    assert (sink.data(), numbers) == (pytest.approx([0.01] * 3, rel=1e-4), [0, 1, 2])


@pytest.mark.filterwarnings("ignore:.*cannot (show|be shown)")
def test_the_example_follows_both_walkers(pyplot):
    names = runpy.run_path(str(ROOT / "apps/notebooks/recording_to_tracks.py"))
    names["folder"].cleanup()
    last = names["tracks"].groupby("id").last()
    walks = (-1 + 3j, -3 + 12j, 1.4), (5 + 12j, 2 + 4j, 1.1)
    for track, (start, end, speed) in zip(last.itertuples(), walks, strict=True):
        place = start + (end - start) / abs(end - start) * speed * track.time_s
        assert abs(complex(track.x_m, track.y_m) - place) < 0.4
    boulic_s = 1.346 / np.sqrt(1.4 / (0.491 * 1.8))
    assert names["result"].spectrogram(1).gait_cycle_s() == pytest.approx(boulic_s, rel=0.05)
    assert len(pyplot.get_fignums()) == 3


@pytest.mark.filterwarnings("ignore:.*cannot (show|be shown)")
def test_the_example_reaches_the_bound(pyplot):
    names = runpy.run_path(str(ROOT / "apps/notebooks/waveform_against_bound.py"))
    bounds = {name: names["bound_m"](x) for name, x in names["signals"].items()}
    beta = names["waveform"].sample_rate / 2 / np.sqrt(12)
    assert bounds["chirp"][0] == pytest.approx(C / (4 * np.pi * beta * np.sqrt(200)), rel=0.05)
    for name, errors in names["errors_m"].items():  # 60 trials: a deviation is 9%
        assert np.mean(errors / bounds[name]) == pytest.approx(1, abs=0.22)
