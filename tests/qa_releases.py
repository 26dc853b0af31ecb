"""What a release offered by name still exists, and what it stored still opens whole."""

import json
import shutil

import numpy as np
import pmt
import pytest
from gnuradio import blocks, isac
from gnuradio.isac.blocks.maps import described
from gnuradio.isac.dsp.radar import RadarMap
from gnuradio.isac.io.calibration import read_calibration
from gnuradio.isac.io.power import read_power
from gnuradio.isac.io.recordings import open_recording
from harness import ROOT, chain, make_tag, run
from public_names import json_of, public_names
from radar_echoes import assert_found, detect, grids, scene
from scipy.optimize import brentq
from store_release import ANTENNAS_M, AZIMUTH_DEG, FRAMES, GAINS_DB, PAYLOAD, TARGET, WAVEFORM

each_scheme = pytest.mark.parametrize("scheme", ["ofdm", "otfs"])


def each_stored(name, pattern):
    """Runs a test for each such file, of whichever releases had its format."""
    paths = sorted(ROOT.glob(f"tests/releases/*/{pattern}"))
    return pytest.mark.parametrize(name, paths, ids=lambda path: f"{path.parent.name}/{path.stem}")


@pytest.fixture(params=sorted(ROOT.glob("tests/releases/*")), ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def names(tmp_path_factory):
    return public_names(ROOT / "tests/releases/3c9b645", tmp_path_factory.mktemp("scratch"))


def test_every_public_name_remains(release, names):
    assert sorted(set((release / "names.txt").read_text().splitlines()) - names) == []


@each_scheme
def test_recordings_keep_their_waveform_frames_and_corrections(release, scheme):
    pair = release / f"{scheme}-sent", release / f"{scheme}-received"
    for recording in map(open_recording, pair):
        assert recording.waveform.to_dict() == WAVEFORM.to_dict() | {"scheme": scheme}
        assert recording.frames() == [(0, FRAMES[0]), (WAVEFORM.frame_len, FRAMES[1])]
    targets = json_of("sense", *pair, "--frames", 1)["targets"]
    assert len(targets) == len(FRAMES)
    for target in targets:
        assert_found([target], [TARGET], velocity_mps=1)


@each_stored("received", "array-received.sigmf-meta")
def test_recordings_keep_their_antennas(received):
    assert open_recording(received).antennas.antennas_m == pytest.approx(ANTENNAS_M)
    targets = json_of("sense", received.with_stem("array-sent"), received)["targets"]
    assert_found(targets, [TARGET], velocity_mps=1)
    assert targets[0]["azimuth_deg"] == pytest.approx(AZIMUTH_DEG, abs=1)


@each_stored("frames", "*link.sigmf-meta")
def test_link_frames_give_their_file(frames, tmp_path):
    json_of("receive", frames, "-o", tmp_path / "payload")
    assert (tmp_path / "payload").read_bytes() == PAYLOAD


@each_stored("stream", "*-map.f32")
def test_a_stream_of_maps_gives_its_target(stream):
    floats, is_array = np.fromfile(stream, "<f4"), stream.stem == "array-map"
    description = pmt.intern(stream.with_suffix(".json").read_text())
    detector = isac.cfar_detector()
    source = blocks.vector_source_f(floats, False, 1, [make_tag(0, "isac_map", description)])
    run(chain(source, detector))
    result = detector.latest()
    assert result.frame == (0 if is_array else FRAMES[0])
    assert_found(result.targets, [TARGET], velocity_mps=1)
    assert result.targets[0].azimuth_deg == (
        pytest.approx(AZIMUTH_DEG, abs=1) if is_array else None
    )


def test_the_power_file_holds_classical_water_filling(release):
    snr = 10 ** (GAINS_DB / 10) / np.mean(10 ** (GAINS_DB / 10))
    level = brentq(lambda level: np.maximum(level - 1 / snr, 0).mean() - 1, 0, 100)
    power = read_power(release / "power.csv", WAVEFORM)
    np.testing.assert_allclose(power, np.maximum(level - 1 / snr, 0), atol=1e-6)


def test_the_calibration_holds_the_simulated_radio(release):
    calibration = read_calibration(release / "calibration.json")
    stored = json.loads((release / "calibration.json").read_text())
    assert calibration.setup.tuned_frequency == 3e9
    assert 150 <= calibration.loop_delay_samples == stored["loop_delay_samples"] <= 158
    x = calibration.frequencies / (0.4 * calibration.setup.sample_rate)
    gain_db = 20 * np.log10(np.abs(calibration.response))
    assert np.ptp(gain_db - (0.5 * x - 2 * x**2)) < 0.05 < np.ptp(gain_db)


def with_new_keys(value):
    """What a later release might write: a key more in every dictionary."""
    if isinstance(value, dict):
        return {key: with_new_keys(item) for key, item in value.items()} | {"isac:later": 1}
    return [with_new_keys(item) for item in value] if isinstance(value, list) else value


def test_files_with_keys_that_are_not_known_open_alike(release, tmp_path):
    later = shutil.copytree(release, tmp_path / "later")
    for path in [*later.glob("*.json"), *later.glob("*.sigmf-meta")]:
        path.write_text(json.dumps(with_new_keys(json.loads(path.read_text()))))
    for name, read in {
        "ofdm-received": lambda path: json_of("sense", release / "ofdm-sent", path),
        "calibration.json": lambda path: read_calibration(path).response.tolist(),
        "ofdm-map.json": lambda path: described(path.read_text()),
    }.items():
        assert read(later / name) == read(release / name)


def test_a_message_with_keys_that_are_not_known_gives_its_map():
    rng = np.random.default_rng(0)
    fields, vector = detect(
        WAVEFORM, *scene(rng, WAVEFORM, grids(rng, WAVEFORM), [TARGET])
    ).to_pdu()
    assert_found(RadarMap.from_pdu(with_new_keys(fields), vector).targets, [TARGET], velocity_mps=1)
