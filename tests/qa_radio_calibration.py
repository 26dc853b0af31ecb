"""Measuring the loop, the calibration file, and gr_isac calibrate."""

import json
from dataclasses import replace

import numpy as np
import pytest
from command_line import refusal_of, result_of
from gnuradio import gr, isac
from gnuradio.isac import radio
from gnuradio.isac.dsp.calibration.loop import measure_loop
from gnuradio.isac.io.calibration import read_calibration
from gnuradio.isac.radio.calibrating import sound
from harness import complex_noise, gr_isac, gr_isac_json, run
from radio_bench import SMALL, range_of, simulate, wire

WAVEFORM = replace(SMALL, symbols_per_frame=32)
FREQUENCY = ("--tuned-frequency", "2.4e9")
SIMULATED = ("calibrate", "--simulate", "--sample-rate", "3.84e6", *FREQUENCY)
REFLECTOR = 30.4  # samples


def ripple(f):
    """A response with no delay of its own, over cycles a sample."""
    return (1 + 0.3 * f - f**2) * np.exp(0.3j * np.cos(2 * np.pi * f))


def sounding(paths, noise=0.003, frames=3):
    """Frames, and their echoes straight from the formula for each (delay, amplitude)."""
    rng = np.random.default_rng(1)
    pairs = []
    for _ in range(frames):
        grid = 1j ** rng.integers(4, size=(WAVEFORM.symbols_per_frame, WAVEFORM.active_subcarriers))
        sent = isac.dsp.ofdm_modulate(WAVEFORM, grid)
        f = np.fft.fftfreq(2 * len(sent))
        gains = ripple(f) * sum(a * np.exp(-2j * np.pi * f * delay) for delay, a in paths)
        heard = np.fft.ifft(np.fft.fft(sent, len(f)) * gains)[: len(sent)]
        pairs.append((sent, (heard + noise * complex_noise(rng, len(sent))).astype(np.complex64)))
    return pairs


def assert_shape(response, expected, tolerance):
    ratio = response / expected
    np.testing.assert_allclose(ratio / ratio.mean(), 1, atol=tolerance)


@pytest.mark.parametrize("delay", [0.0, 0.49, 63.75, 700.1, 2040.6])
def test_a_loopback_gives_its_delay_and_response(delay):
    loop = measure_loop(WAVEFORM, sounding([(delay, 0.5j)]), cabled=True)
    assert loop.delay == pytest.approx(delay, abs=0.02)
    assert_shape(loop.response, ripple(WAVEFORM.subcarriers / 256), 0.06)


@pytest.mark.parametrize("leakage", [1, 0.05])
def test_other_paths_stay_out_of_the_response(leakage):
    pairs = sounding([(150.2, leakage), (171.9, 0.5), (190.4, -0.2j)])
    on_leakage = measure_loop(WAVEFORM, pairs, cabled=False)
    on_reflector = measure_loop(WAVEFORM, pairs, cabled=False, reflector_delay=15)
    assert on_leakage.delay == on_reflector.leakage_delay == pytest.approx(150.2, abs=0.03)
    assert on_reflector.delay == pytest.approx(156.9, abs=0.02)
    assert_shape(on_reflector.response, ripple(WAVEFORM.subcarriers / 256), 0.06)


def test_noise_alone_and_a_moving_path_are_refused():
    with pytest.raises(ValueError, match="not found"):
        measure_loop(WAVEFORM, sounding([(5, 0)]), cabled=True)
    moving = [sounding([(100 + k, 1)], frames=1)[0] for k in range(4)]
    with pytest.raises(ValueError, match="only 1 of 4 frames agree"):
        measure_loop(WAVEFORM, moving, cabled=True)


@pytest.fixture(scope="module")
def loopback(tmp_path_factory):
    path = tmp_path_factory.mktemp("calibration") / "loop.json"
    return path, gr_isac_json(*SIMULATED, "--path", "loopback", "-o", path)


def test_a_calibration_puts_the_loop_at_range_0_with_a_flat_response(loopback):
    path, result = loopback
    usrp = radio.simulated_usrp(SMALL)
    outcome = simulate(usrp, 8, calibration=path, lock_to_leakage=False)
    assert result["loop_delay_samples"] == pytest.approx(usrp.loop_delay_samples, abs=0.01)
    assert (result["device"], result["clock_rate"]) == ("simulated", 245.76e6)
    assert_shape(outcome.channels().mean(axis=(0, 1)), 1, 0.08)
    uncalibrated = abs(simulate(radio.simulated_usrp(SMALL), 8).channels().mean(axis=(0, 1)))
    assert uncalibrated.max() / uncalibrated.min() > 1.3


def test_the_lock_keeps_a_reflector_calibration_right_at_the_next_start(tmp_path):
    path = tmp_path / "reflector.json"
    done = gr_isac(*SIMULATED, "--path", "reflector", "--range-m", range_of(REFLECTOR), "-o", path)
    assert "leakage at" in done.stdout
    # Cables to the antennas put range 0 after the radio's own leakage.
    stored = json.loads(path.read_text())
    assert stored["leakage_delay_samples"] == pytest.approx(stored["loop_delay_samples"], abs=0.01)
    stored["loop_delay_samples"] += 2.5
    path.write_text(json.dumps(stored))
    usrp = radio.simulated_usrp(SMALL, [(range_of(20), 0, -30)], loop_delay_samples=300, seed=5)
    np.testing.assert_allclose(simulate(usrp, 3, calibration=path).delays_near(18), 17.5, atol=0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"device": "3F1"}, "made with device '3F1', and this is 'simulated'"),
        ({"clock_rate": 250e6}, "made with clock_rate 250000000"),
        ({"sample_rate": 7.68e6}, "made with sample_rate 7680000"),
        ({"tuned_frequency": 3e9}, "made with tuned_frequency"),
        ({"invert_spectrum": True}, "made with invert_spectrum"),
        ({"path": "reflector"}, "saw no leakage"),
        ({"version": 2}, "version 2, and this gr-isac reads up to 1"),
        ({"format": "other"}, "not written by gr_isac calibrate"),
        ({"loop_delay_samples": "far"}, "loop_delay_samples"),
        ({"response_imag": [0]}, "differ in length"),
        ({"frequencies": [0]}, "one value for each"),
        ({"frequencies": list(range(840))}, "covers 0.000839 MHz"),
        ({"response_real": [None] * 840}, "finite"),
    ],
)
def test_a_calibration_for_another_set_up_or_a_damaged_one_is_refused(
    loopback, tmp_path, change, message
):
    path = tmp_path / "other.json"
    path.write_text(json.dumps({**json.loads(loopback[0].read_text()), **change}))
    usrp = radio.simulated_usrp(SMALL)
    with pytest.raises(ValueError, match=message):
        radio.transceiver(SMALL, usrp.sink, usrp.source, calibration=path)


def test_a_calibration_survives_an_editor_but_not_a_cut(loopback, tmp_path):
    path, text = tmp_path / "edited.json", loopback[0].read_text()
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_text(text, encoding, newline="\r\n")
        assert read_calibration(path).loop_delay_samples == loopback[1]["loop_delay_samples"]
    path.write_text(text[:500])
    with pytest.raises(ValueError, match=r"edited\.json is not JSON"):
        read_calibration(path)


def test_a_radio_that_spoils_every_burst_is_given_up_on():
    with pytest.raises(ValueError, match=r"too few bursts came back whole.*frames_dropped"):
        sound(SMALL, radio.simulated_usrp(SMALL, fault_probability=1), frames=2)


def record(folder, lock):
    usrp = radio.simulated_usrp(SMALL, faults={1: "overflow"}, seed=3)
    transceiver = radio.transceiver(SMALL, usrp.sink, usrp.source, lock_to_leakage=lock)
    graph = gr.top_block()
    wire(graph, isac.ofdm_source(SMALL, frames=12, fill_gaps=False), usrp, transceiver)
    paths = [folder / f"{name}.sigmf-meta" for name in ("reference", "received")]
    for port, path in enumerate(paths, 1):
        graph.connect((transceiver, port), isac.recording_sink(path, SMALL))
    run(graph)
    return ("calibrate", *paths, "--serial", "simulated", "--path", "leakage", *FREQUENCY), usrp


def test_calibrating_from_recordings(tmp_path):
    command, usrp = record(tmp_path, lock=False)
    result = result_of(*command, "-o", tmp_path / "loop.json")
    assert result["loop_delay_samples"] == pytest.approx(usrp.loop_delay_samples, abs=0.02)
    radio.transceiver(SMALL, usrp.sink, usrp.source, calibration=tmp_path / "loop.json")
    assert "will not overwrite" in refusal_of(*command, "-o", tmp_path / "received.sigmf-data")


def test_recordings_made_with_the_lock_on_are_refused(tmp_path):
    command, _ = record(tmp_path, lock=True)
    assert "lock_to_leakage off" in refusal_of(*command, "-o", tmp_path / "loop.json")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "give one of --device"),
        (("--simulate", "--range-m", 5), "go together"),
        (("--simulate", "--rx-gain-db", 50), "the receiver clips"),
        (("--simulate", "--sample-rate", 100e6), "these would work"),
    ],
)
def test_the_command_refuses_bad_input(tmp_path, options, message):
    output = tmp_path / "loop.json"
    assert message in refusal_of(
        "calibrate", "--path", "loopback", *FREQUENCY, "-o", output, *options
    )
    assert not output.exists()
