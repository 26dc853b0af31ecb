"""Settings from the scene: every wish is met, or named."""

import numpy as np
import pytest
from click.testing import CliRunner
from command_line import refusal_of, result_of
from gnuradio import isac
from gnuradio.isac import dsp
from gnuradio.isac.cli import _capacity
from gnuradio.isac.cli.plan import plan as plan_command
from gnuradio.isac.dsp.link import LinkTransmitter
from gnuradio.isac.dsp.radar import Detector, Integrator, plan
from radar_echoes import C
from seeded import given, settings, st


@pytest.mark.filterwarnings("ignore:maps_per_s")
@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.floats(2, 2000),
    st.floats(0.5, 200),
    st.floats(0.3, 20),
    st.floats(0.02, 5),
    st.floats(1e9, 8e10),
)
def test_a_plan_meets_every_wish_or_names_one(range_m, speed, range_cell, speed_cell, carrier):
    wishes = {
        "max_range_m": range_m,
        "max_velocity_mps": speed,
        "range_resolution_m": range_cell,
        "velocity_resolution_mps": speed_cell,
    }
    try:
        processing = plan(carrier=carrier, **wishes)
    except ValueError as error:
        assert "be met" in str(error) and any(name in str(error) for name in wishes)
        return
    waveform, quarter_wave = processing.waveform, C / carrier / 4
    seconds = (
        processing.frames * waveform.period_len if processing.frames > 1 else waveform.frame_len
    )
    seconds /= waveform.sample_rate
    assert C / 2 / waveform.bandwidth <= range_cell
    assert C / 2 * waveform.cp_len / waveform.sample_rate >= range_m
    assert 2 * quarter_wave / seconds <= speed_cell * (1 + 1e-9)
    assert quarter_wave * processing.rows / seconds >= speed


@pytest.mark.parametrize(
    ("scene", "carrier", "target"), [("people", 5.8e9, (19, -5.5)), ("vehicles", 28e9, (145, 48))]
)
def test_its_frames_carry_data_and_find_a_target_at_the_limits(scene, carrier, target):
    processing = plan(scene, carrier=carrier)
    link, integrator = LinkTransmitter(processing.waveform), Integrator(processing)
    assert link.capacity() > 400
    sent = np.array([link.next_frame() for _ in range(processing.frames)])
    received = dsp.Scene(link.waveform, [(*target, -50)], noise_db=-45).receive_frames(sent)
    *_, measurement = map(integrator.add, range(len(sent)), sent, received)
    (found,) = Detector().detect(measurement).objects
    truth = target[0] + target[1] * found.time_s, target[1]
    assert (found.range_m, found.velocity_mps) == pytest.approx(truth, abs=0.05)


@pytest.mark.parametrize("carrier", [5.8e9, 28e9])
@pytest.mark.parametrize("maps_per_s", [0.5, 1, 2, 5, 9])
def test_the_pace_is_the_one_that_was_asked_for(carrier, maps_per_s):
    processing = plan("people", carrier=carrier, maps_per_s=maps_per_s)
    assert processing.waveform.frame_rate / processing.frames == pytest.approx(maps_per_s, rel=0.01)


def test_a_pace_that_the_velocity_resolution_forbids_is_told():
    most = 2 * 0.25 * 28e9 / C  # a cycle of the Doppler shift that must be resolved
    with pytest.warns(UserWarning, match=f"maps_per_s of 100 cannot be met.* {most:.3g}"):
        plan("people", maps_per_s=100)
    assert "cannot be met" in result_of("plan", "--maps-per-s", 100)["notes"][0]


def test_the_command_prints_what_the_blocks_take():
    result = result_of("plan", "people", "--sample-rate", 122.88e6, "--max-velocity", 5)
    waveform = isac.Waveform(**result["waveform"])
    assert vars(isac.range_doppler(waveform, **result["processing"]).limits()) == result["limits"]
    assert (waveform.sample_rate, round(result["maps_per_s"])) == (122.88e6, 10)
    # QPSK at rate 8/9, with a pilot in one cell of 16, and little else.
    cells = 15 / 16 * waveform.symbols_per_frame * waveform.active_subcarriers * waveform.frame_rate
    assert 0.95 < result["throughput_bps"] / (2 * 8 / 9 * cells) < 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--range-resolution 0.1", "range_resolution_m of 0.1 cannot be met"),
        ("--range-resolution 1 --sample-rate 30.72e6", "30.72 MS/s resolve 6.12 m"),
        ("--max-range 5000", "cannot both be met"),
        ("vehicles --velocity-resolution 0.01", "range cells"),
        ("--maps-per-s 0", "maps_per_s"),
    ],
)
def test_a_wish_that_cannot_be_met_is_named(options, cause):
    assert cause in refusal_of("plan", *options.split())


@pytest.mark.parametrize("rate", [20e6, 2e9])
def test_the_command_says_what_duty_cycle_this_computer_holds(rate, monkeypatch):
    monkeypatch.setattr(_capacity, "radar_rate", lambda _: rate)
    result = result_of("plan")
    waveform = isac.Waveform(**result["waveform"])
    assert result["duty_cycle"] == pytest.approx(waveform.frame_len / waveform.period_len)
    assert result["computer"]["max_duty_cycle"] == min(rate / 2 / waveform.sample_rate, 1)
    assert ("shorten the frames" in CliRunner().invoke(plan_command, []).output) == (rate < 1e8)
