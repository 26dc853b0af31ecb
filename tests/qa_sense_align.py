"""gr_isac sense on recordings from a radio whose latency is unknown."""

import numpy as np
import pytest
from gnuradio.isac import dsp
from gnuradio.isac.io.recordings import RecordingWriter
from harness import complex_noise
from public_names import sensed
from radio_bench import C
from radio_latency import received

WAVEFORM = dsp.Waveform(
    sample_rate=20e6,
    carrier=2.4e9,
    fft_len=256,
    active_subcarriers=204,
    cp_len=64,
    symbols_per_frame=16,
)
METRES, FRAMES = C / 20e6 / 2, 12


def record(folder, latency, jumps=(), has_frames=True, gains=(0.1, 0.003), noise=1e-3):
    """A target at 60 m. The received stream has no marks, as from a File Sink."""
    link = dsp.link.LinkTransmitter(WAVEFORM)
    frames = [link.next_frame() for _ in range(FRAMES)]
    x = np.concatenate(frames) if has_frames else complex_noise(np.random.default_rng(0), 20000)
    paths = folder / f"x.{'sigmf-meta' if has_frames else 'cf32'}", folder / "y.cf32"
    if has_frames:
        with RecordingWriter(paths[0], WAVEFORM) as writer:
            for number, frame in enumerate(frames):
                writer.write(frame, number)
    else:
        x.tofile(paths[0])
    scene = list(zip((latency, latency + 60 / METRES), gains, strict=True))
    received(x, scene, jumps, noise, 64).tofile(paths[1])
    return *paths, "--sample-rate", 20e6


def ranges(result):
    return sorted(target["range_m"] for target in result["targets"] if target["snr_db"] > 20)


@pytest.mark.parametrize("has_frames", [True, False])
@pytest.mark.parametrize("latency", [40, 5000.4, 1_100_000.7])
def test_align_finds_range_0_and_without_it_a_stray_path_is_named(tmp_path, latency, has_frames):
    arguments = record(tmp_path, latency, has_frames=has_frames)
    expected = [60] if has_frames else [0, 60]
    found = ranges(sensed(*arguments, "--align", "--max-range", 400))
    assert found == pytest.approx(expected, abs=WAVEFORM.range_resolution_m / 20)
    notes = [n for n in sensed(*arguments, "--max-range", 400)["notes"] if "outside the map" in n]
    assert [f"{latency:,.0f} samples" in note for note in notes] == [True] * (latency > 40)


@pytest.mark.parametrize("has_frames", [True, False])
def test_align_takes_the_leakage_beside_a_reflector_that_is_35_db_stronger(tmp_path, has_frames):
    arguments = record(tmp_path, 5000.4, (), has_frames, (0.005, 0.28), 1e-4)
    targets = sensed(*arguments, "--align", "--max-range", 400)["targets"]
    strongest = max(targets, key=lambda target: target["snr_db"])
    assert strongest["range_m"] == pytest.approx(60, abs=WAVEFORM.range_resolution_m / 10)


def test_align_follows_jumps_and_leaves_out_the_damaged_frames(tmp_path):
    jumps = [(3 * WAVEFORM.frame_len + 2000, 512), (8 * WAVEFORM.frame_len + 999, -7777)]
    result = sensed(*record(tmp_path, 5000.4, jumps), "--align", "--frames", 1)
    assert ranges(result) == pytest.approx(
        [60] * (FRAMES - 2), abs=WAVEFORM.range_resolution_m / 20
    )
    said = "latency is 5,000 samples, and jumps 2 times; frames left out as damaged or missing: 2"
    assert any(said in note for note in result["notes"])


@pytest.mark.parametrize("has_frames", [True, False])
def test_align_refuses_a_recording_without_leakage(tmp_path, has_frames):
    arguments = record(tmp_path, 0, has_frames=has_frames)
    complex_noise(np.random.default_rng(1), 70000).tofile(arguments[1])
    with pytest.raises(ValueError, match="--align found no"):
        sensed(*arguments, "--align")
