"""gr_isac sense, and the cross-ambiguity function behind it."""

from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from command_line import refusal_of, result_of
from gnuradio.isac import dsp
from gnuradio.isac.cli.sense import sense
from gnuradio.isac.dsp import simulation
from gnuradio.isac.dsp.radar import CrossAmbiguity, Detector
from gnuradio.isac.io.recordings import RecordingWriter
from harness import complex_noise, gr_isac
from public_names import sensed
from radar_echoes import SMALL, C, Target, assert_found, echo_of, frames_of, grids, scene

RATE, CARRIER = 1e6, 2.4e9
METRES = C / RATE / 2
BARKER = np.array([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1.0])
WALL, PERSON, LEAKAGE = Target(9.3, 0, 60), Target(9.3, 1.0, 30), Target(0.1, 0, 80)


def chirp(length, share):
    return np.exp(1j * np.pi * share * (np.arange(length) - length / 2) ** 2 / length)


def windowed_sinc(reach):
    return np.sinc(np.arange(-reach, reach + 1) - 0.4) * np.hamming(2 * reach + 1)


def search(x, echoes, length, noise=1.0, rate=RATE, **options):
    """The (delay in samples, Doppler in Hz, SNR) of each target, and the Detections."""
    y = noise * complex_noise(np.random.default_rng(2), length)
    for delay, doppler, snr_db in echoes:
        y = y + echo_of(x, length, delay, doppler / rate, snr_db)
    found = CrossAmbiguity(x, y, rate, **options).detect(Detector(pfa=1e-8)).targets
    return [(t.range_m * 2 * rate / C, t.doppler_hz, t.snr_db) for t in found], found


def noise_like(length):
    return complex_noise(np.random.default_rng(1), length)


PULSES = {
    "chirp": chirp(1000, 0.5),
    "full-band chirp": chirp(512, 1),
    "narrow chirp": chirp(2000, 0.05),
    "Barker": BARKER,
    "slow Barker": np.repeat(BARKER, 4),
    "rectangle": np.ones(20),
    "impulse": np.ones(1),
    "noise": noise_like(1024),
    "after silence": np.r_[np.zeros(300), chirp(200, 0.5), np.zeros(900)],
}


@pytest.mark.parametrize("name", PULSES)
@pytest.mark.parametrize("noise", [0, 1])
def test_a_single_pulse_gives_ranges_no_velocity_and_no_ghosts(name, noise):
    x, echoes = PULSES[name], [(100.3, 0, 60), (400, 0, 40), (1200.6, 0, 30)]
    rows, found = search(x, echoes, len(x) + 2000, noise, 1e8, carrier=CARRIER)
    assert [row[0] for row in rows] == pytest.approx([100.3, 400, 1200.6], abs=0.6)
    assert {(target.velocity_mps, target.doppler_hz) for target in found} == {(None, None)}
    if noise:
        assert [row[2] for row in rows] == pytest.approx([60, 40, 30], abs=1.5)


@pytest.mark.parametrize("x", [chirp(1000, 0.5), BARKER, noise_like(4000)], ids=len)
def test_noise_alone_gives_nothing(x):
    assert search(x, [], 5000, max_range_m=1000 * METRES)[0] == []


LONG = {
    "noise": noise_like(8000),
    "OFDM": frames_of(SMALL, grids(np.random.default_rng(1), SMALL)[:, :25])[0],
}


@pytest.mark.parametrize("name", LONG)
@pytest.mark.parametrize(("length", "noise"), [(6000, 1), (8000, 0), (9000, 1)])
def test_a_long_reference_gives_velocities(name, length, noise):
    echoes = [(0, 0, 80), (40.4, 333, 45), (300, -1234, 28)]
    options = {"carrier": CARRIER, "max_range_m": 500 * METRES, "max_velocity_mps": 150}
    rows, found = search(LONG[name], echoes, length, noise, **options)
    assert [row[0] for row in rows] == pytest.approx([0, 40.4, 300], abs=0.1)
    velocities = [-doppler * C / (2 * CARRIER) for _, doppler, _ in echoes]
    assert [target.velocity_mps for target in found] == pytest.approx(velocities, abs=0.7)


def test_with_no_carrier_there_is_doppler_but_no_velocity():
    rows, (found,) = search(LONG["noise"], [(40.4, 5555, 40)], 8000, max_range_m=100 * METRES)
    assert rows[0] == pytest.approx((40.4, 5555, 40), abs=2)
    assert found.velocity_mps is None


def test_an_echo_that_crosses_samples_is_one_target():
    rng, t = np.random.default_rng(4), np.arange(4000)[:, None]
    tones, phases = rng.uniform(-0.2, 0.2, 300), rng.uniform(size=300)
    carrier, drift = 2.0, 5e-4  # in cycles a sample, and samples a sample
    x, y = (np.exp(2j * np.pi * (u * tones + phases)).sum(1) for u in (t, t - 30 - drift * t))
    y *= np.exp(-2j * np.pi * carrier * drift * t[:, 0])
    options = {"carrier": carrier * RATE, "max_range_m": 99 * METRES, "max_velocity_mps": 3e5}
    (found,) = CrossAmbiguity(x, y, RATE, **options).detect(Detector()).targets
    assert found.range_m / METRES == pytest.approx(30 + drift * 2000, abs=0.05)
    assert found.velocity_mps == pytest.approx(drift * C / 2, rel=2e-3)


def test_a_pulse_train_gives_none_of_its_ambiguities():
    train = np.tile(np.r_[chirp(40, 0.5), np.zeros(160)], 16)
    rows, _ = search(train, [(30.3, 1100, 50), (290.5, -1900, 35)], 3600, carrier=CARRIER)
    assert [row[0] for row in rows] == pytest.approx([30.3, 290.5], abs=0.1)
    assert [row[1] for row in rows] == pytest.approx([1100, -1900], abs=10)


@pytest.mark.parametrize("taps", [[0.6, 0.4], windowed_sinc(8), windowed_sinc(32)], ids=len)
def test_a_crude_fractional_delay_is_one_target(taps):
    x = noise_like(2000)
    y = np.convolve(np.r_[np.zeros(50), x], taps)
    options = {"carrier": CARRIER, "max_range_m": 200 * METRES, "max_velocity_mps": 150}
    (found,) = CrossAmbiguity(x, y, RATE, **options).detect(Detector()).targets
    assert found.range_m / METRES == pytest.approx(50.4 + (len(taps) - 1) // 2, abs=0.5)


@pytest.mark.parametrize("x", [np.ones(1), BARKER, noise_like(1000)], ids=len)
@pytest.mark.parametrize("noise", [0, 1])
def test_fixed_targets_far_below_the_leakage_of_a_full_band_pulse(x, noise):
    echoes = [(0.3, 0, 85), (20, 0, 40), (45.5, 0, 35), (70.2, 0, 35), (400, 0, 30)]
    rows, _ = search(x, echoes, 6000, noise, 1e8, carrier=CARRIER)
    assert [row[0] for row in rows] == pytest.approx([echo[0] for echo in echoes], abs=0.3)


def test_errors_and_stated_deviations_meet_the_bound():
    rng, x = np.random.default_rng(5), chirp(400, 0.5)
    echo, errors, stated = echo_of(x, 900, 200.3, snr_db=30), [], []
    for _ in range(200):
        (found,) = (
            CrossAmbiguity(x, echo + complex_noise(rng, 900), RATE).detect(Detector()).targets
        )
        errors, stated = [*errors, found.range_m / METRES - 200.3], [*stated, found.range_std_m]
    bound = np.sqrt(6 / 1000) / (2 * np.pi * 0.5)
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(bound, rel=0.12)
    assert np.mean(stated) / METRES == pytest.approx(bound, rel=0.12)


def test_the_sonar_finds_its_sphere(data, tmp_path):
    files = data / "sonar" / "reference.cf32", data / "sonar" / "received.cf32"
    options = "--sample-rate", 125000, "--wave-speed", 1485.4, "--plot", tmp_path / "map.png"
    targets = result_of("sense", *files, *options)["targets"]
    assert len(targets) <= 20
    sphere = max((t for t in targets if 1 < t["range_m"] < 12), key=lambda t: t["snr_db"])
    assert sphere["range_m"] == pytest.approx(5.8, abs=0.05)
    assert sphere["velocity_mps"] is None
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def record(folder, waveform, targets, numbers=(0,), lost=(), name="received", **options):
    """A pair of our own recordings. The frames in `lost` were sent and never received."""
    rng = np.random.default_rng(3)
    grid = grids(rng, waveform, len(numbers), waveform.scheme)
    signals = scene(
        np.random.default_rng(len(name)), waveform, grid, targets, numbers=numbers, **options
    )
    paths = folder / "sent.sigmf-meta", folder / f"{name}.sigmf-meta"
    for path, signal, skipped in zip(paths, signals, ((), lost), strict=True):
        with RecordingWriter(path, waveform) as writer:
            for number, frame in zip(numbers, signal, strict=True):
                if number not in skipped:
                    writer.write(frame, number)
    return paths


@pytest.mark.parametrize("scheme", ["ofdm", "otfs"])
def test_our_recordings_are_integrated_across_frames(tmp_path, scheme):
    waveform = replace(
        SMALL, carrier=28e9, symbols_per_frame=8, frame_period_s=1.2e-3, scheme=scheme
    )
    pair = record(tmp_path, waveform, [LEAKAGE, WALL, PERSON], range(5, 25), lost=(7, 8, 15))
    result = sensed(*pair)
    assert result["limits"]["velocity_resolution_mps"] < 0.25
    assert_found(result["targets"], [WALL, PERSON], velocity_mps=0.02)
    assert_found(sensed(*pair, "--remove", "static")["targets"], [PERSON], velocity_mps=0.02)
    assert sensed(*pair, "--frames", 10)["maps"] == 2


def test_a_vehicle_that_would_alias_across_frames_is_measured_within_each(tmp_path):
    waveform, car = replace(SMALL, frame_period_s=1.6e-4), Target(20, -30, 40)
    result = sensed(*record(tmp_path, waveform, [car], range(3)))
    assert result["maps"] == 3
    for target in result["targets"]:
        assert_found([target], [car])
    assert len(result["targets"]) == 3


def test_back_to_back_frames_give_one_line_for_each_target(tmp_path):
    targets = [Target(20, -30, 40), Target(100, 8, 40), WALL]
    assert_found(sensed(*record(tmp_path, SMALL, targets, range(3)))["targets"], targets)


def test_an_invalid_frame_is_left_out_and_counted(tmp_path):
    sent, _ = record(tmp_path, SMALL, [WALL], range(3))
    samples = np.fromfile(tmp_path / "received.sigmf-data", np.complex64)
    samples[SMALL.frame_len + 5] = np.nan
    samples.tofile(tmp_path / "raw.cf32")
    result = sensed(sent, tmp_path / "raw.cf32")
    assert_found(result["targets"], [WALL])
    assert result["notes"][-1].endswith("not finite: 1")


def test_a_walker_in_a_room_through_an_x410(tmp_path):
    waveform, walker = dsp.Waveform(), simulation.Walker([(0, 6), (0, 9)], seed=1)
    sent = frames_of(waveform, grids(np.random.default_rng(0), waveform, 6))
    sent = (sent / sent.std() * 10 ** (-15 / 20)).astype(np.complex64)
    air = dsp.Scene(waveform, [walker, simulation.Room()], impairments="x410")
    paths = tmp_path / "sent.sigmf-meta", tmp_path / "received.sigmf-meta"
    for path, signal in zip(paths, (sent, air.receive(sent.ravel())), strict=True):
        with RecordingWriter(path, waveform) as writer:
            for number, frame in enumerate(signal.reshape(sent.shape)):
                writer.write(frame, number)

    result = sensed(*paths)
    movers = [target for target in result["targets"] if abs(target["velocity_mps"]) > 0.3]
    assert [target["range_m"] for target in movers] == pytest.approx([6] * len(movers), abs=0.8)
    strongest = max(movers, key=lambda target: target["snr_db"])
    assert abs(strongest["velocity_mps"] - 1.4) < 2 * strongest["velocity_std_mps"] < 1.4
    assert len(result["targets"]) > len(movers) + 5
    assert 0.2 < result["clean_up"]["phase_noise_deg"] < 1
    assert "lower the transmit gain" in CliRunner().invoke(sense, [*map(str, paths)]).output
    assert sensed(*paths, "--no-clean-up", "--frames", 6)["clean_up"] is None


def test_a_long_recording_is_taken_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr("gnuradio.isac.sensing.methods._PIECE_LEN", 4000)
    echo_of(LONG["noise"], 8000, 40.4, 1e-3, 40).astype(np.complex64).tofile(tmp_path / "y.cf32")
    LONG["noise"].tofile(tmp_path / "x.cf32")
    options = "--sample-rate", RATE, "--max-range", 100 * METRES
    targets = sensed(tmp_path / "x.cf32", tmp_path / "y.cf32", *options)["targets"]
    assert [t["time_s"] for t in targets] == pytest.approx([2e-3, 6e-3], rel=0.05)
    assert [t["range_m"] / METRES for t in targets] == pytest.approx([40.4, 40.4], abs=0.02)
    assert [t["doppler_hz"] for t in targets] == pytest.approx([1e3, 1e3], abs=2)


def test_the_empty_scene_is_subtracted(tmp_path):
    chair = Target(WALL.range_m + 0.4, 0, 30)
    _, empty = record(tmp_path, SMALL, [LEAKAGE, WALL], name="empty")
    pair = record(tmp_path, SMALL, [LEAKAGE, WALL, chair])
    assert_found(sensed(*pair, "--background", empty)["targets"], [chair])
    options = "--cross-ambiguity", "--max-range", 30, "--max-velocity", 20
    assert_found(sensed(*pair, "--background", empty, *options)["targets"], [chair])


def test_our_waveform_works_with_sound(tmp_path):
    waveform = replace(SMALL, sample_rate=8e3, carrier=40e3, symbols_per_frame=16)
    target = Target(0.8, 0.012, 40)
    pair = record(tmp_path, waveform, [target], wave_speed=343)
    assert_found(sensed(*pair, "--wave-speed", 343)["targets"], [target], 1e-3, 1e-4)


def test_raw_samples_go_with_our_reference_and_the_summary_shows_the_limits(tmp_path):
    sent, _ = record(tmp_path, SMALL, [Target(20, -30, 40)])
    raw = (tmp_path / "received.sigmf-data").rename(tmp_path / "raw.cf32")
    done = gr_isac("sense", sent, raw, "--plot", tmp_path / "map.svg")
    assert f"prefix, at {SMALL.prefix_range_m:.4g} m" in done.stdout
    assert "faster targets alias" in done.stdout
    assert "1 target\n" in done.stdout
    assert "<svg" in (tmp_path / "map.svg").read_text()


@pytest.mark.parametrize(
    ("received", "options", "cause"),
    [
        (BARKER, [], "--sample-rate"),
        (BARKER, ["--sample-rate", "-1"], "sample_rate"),
        (BARKER, ["--sample-rate", "1", "--wave-speed", "0"], "wave_speed"),
        (BARKER, ["--sample-rate", "1", "--carrier", "-1"], "carrier"),
        (BARKER, ["--sample-rate", "1", "--pfa", "2"], "pfa"),
        (BARKER, ["--sample-rate", "1", "--frames", "2"], "--frames needs"),
        (BARKER, ["--sample-rate", "1", "--no-clean-up"], "--clean-up needs"),
        (BARKER, ["--sample-rate", "1", "--max-velocity", "2"], "needs the carrier"),
        (BARKER * np.nan, ["--sample-rate", "1"], "NaN"),
    ],
)
def test_bad_input_is_named(tmp_path, received, options, cause):
    BARKER.astype(np.complex64).tofile(tmp_path / "x.cf32")
    received.astype(np.complex64).tofile(tmp_path / "y.cf32")
    with pytest.raises(ValueError, match=cause):
        sensed(tmp_path / "x.cf32", tmp_path / "y.cf32", *options)


def test_the_plot_never_replaces_an_input(tmp_path):
    sent, received = record(tmp_path, SMALL, [])
    assert "overwrite" in refusal_of("sense", sent, received, "--plot", sent)


def test_a_carrier_that_is_no_number_is_named():
    assert "--carrier" in refusal_of("sense", "x.cf32", "y.cf32", "--carrier", "nan")
