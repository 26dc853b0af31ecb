"""Azimuths from a scan of beams, on channels that are written straight from the formulas."""

from functools import partial

import numpy as np
import pytest
from beam_patterns import (
    CODEBOOK,
    DIRECTIONS_DEG,
    FREQUENCIES,
    TWO_WAY_DEG,
    array_factor,
    horn,
    scanned_channel,
    two_arrays,
)
from command_line import refusal_of, result_of
from gnuradio import isac
from gnuradio.isac.dsp.radar import RadarMap, plan
from matplotlib.figure import Figure
from radar_echoes import C

ROWS = np.arange(19 * 16)
DWELLS = np.repeat(DIRECTIONS_DEG, 16)
# The middle two share their range and velocity.
MOVERS = [(6, 3, -31.3, 60), (12, -4, -12.2, 50), (12, -4, 18.6, 40), (20, 2.2, 42.7, 30)]
_rng = np.random.default_rng(0)
ORDERS = {
    "dwells": (DWELLS, 1e-4 * ROWS),
    "backwards": (DWELLS[::-1], 1e-4 * ROWS),
    "jitter": (DWELLS, 1e-4 * (ROWS + _rng.uniform(-0.2, 0.2, len(ROWS)))),
    "interleaved": (np.tile(DIRECTIONS_DEG, 16), 1e-5 * ROWS),
    "to and fro": (np.tile([*DIRECTIONS_DEG, *DIRECTIONS_DEG[::-1]], 8), 1e-5 * ROWS),
    "random": (_rng.permuted(np.tile(DIRECTIONS_DEG, (16, 1)), axis=1).ravel(), 1e-5 * ROWS),
}


@pytest.fixture
def rng():
    return np.random.default_rng(13)


def sensed(rng, movers, order=ORDERS["dwells"], pattern=two_arrays, **options):
    beams_deg, times_s = order
    channel = scanned_channel(rng, movers, beams_deg, times_s, pattern)
    options = {"beams_deg": beams_deg, "beamwidth_deg": TWO_WAY_DEG, **options}
    return isac.sense_channel(channel, FREQUENCIES, times_s=times_s, **options)


def check(found, movers, within_deg=1.5):
    found = sorted(found, key=lambda each: (round(each.range_m), each.azimuth_deg))
    measured = [(each.range_m, each.velocity_mps or 0, each.azimuth_deg) for each in found]
    assert np.shape(measured) == (len(movers), 3), measured
    assert np.all(np.abs(np.subtract(measured, np.array(movers)[:, :3])) < [0.1, 0.2, within_deg])


@pytest.mark.parametrize("order", ORDERS)
def test_four_movers_30_db_apart_and_no_others_in_any_order_of_the_beams(rng, order):
    (result,) = sensed(rng, MOVERS, ORDERS[order])
    check(result.targets, MOVERS)
    check(result.objects, MOVERS)


def with_errors(rng):
    """Each element is off by 1 dB and 10° RMS, and no two beams share a phase."""
    errors = np.exp(rng.normal(size=(2, 8)) / 8.7 + 1j * np.radians(10) * rng.normal(size=(2, 8)))
    phases = rng.uniform(0, 2 * np.pi, 91)

    def pattern(azimuth_deg, beams_deg):
        tx, rx = (array_factor(azimuth_deg, beams_deg, errors=each) for each in errors)
        return tx * rx * np.exp(1j * phases[beams_deg])

    return pattern


def test_the_true_pattern_need_not_be_the_one_that_is_assumed(rng):
    for pattern in horn, with_errors(rng):
        check(sensed(rng, MOVERS, pattern=pattern).objects, MOVERS)


def test_a_grid_with_data_and_a_schedule_gives_the_same(rng):
    sent = np.exp(2j * np.pi * rng.random((len(ROWS), len(FREQUENCIES))))
    received = sent * scanned_channel(rng, MOVERS, *ORDERS["dwells"])
    beams = isac.BeamSchedule(CODEBOOK, CODEBOOK)
    check(isac.sense_grid(sent, received, FREQUENCIES, 1e-4 * ROWS, beams=beams).objects, MOVERS)


def test_the_error_in_azimuth_is_the_stated_one_and_near_the_bound(rng):
    """For amplitudes a·g in unit noise, the information is 2a² times the energy of g' across g."""
    azimuths_deg = rng.uniform(-10, 10, 16)
    movers = [(3 + 2.5 * k, 4 * (-1) ** k, each, 25) for k, each in enumerate(azimuths_deg)]
    found = [each for _ in range(3) for each in sensed(rng, movers).targets]
    errors_deg = [each.azimuth_deg for each in found] - np.tile(azimuths_deg, 3)
    at, beside = (np.abs(two_arrays(each, DIRECTIONS_DEG)) for each in (1, 1.001))
    slope = (beside - at) / 0.001
    bound_deg = (2 * 10**2.5 * (slope @ slope - (slope @ at) ** 2 / (at @ at))) ** -0.5
    assert 0.8 < np.std(errors_deg) / bound_deg < 1.4
    assert 0.7 < np.std(errors_deg) / np.mean([each.azimuth_std_deg for each in found]) < 1.3


@pytest.mark.parametrize("velocity_mps", [0, 4])
def test_a_strong_reflector_is_never_reported_in_a_sidelobes_direction(rng, velocity_mps):
    azimuths_deg = [-88, -75, -66, -54, -20, 7, 33, 49, 61, 70, 82]
    movers = [(4 * k + 4, velocity_mps, each, 70) for k, each in enumerate(azimuths_deg)]
    found = sensed(rng, movers).targets
    reported_m = [round(each.range_m) for each in found]
    check(found, [mover for mover in movers if abs(mover[2]) < 60 or mover[0] in reported_m])


def test_a_fast_mover_has_the_range_of_the_scans_middle(rng):
    """It goes 0.4 m between that and its beam's turn."""
    check(sensed(rng, [(15, 22, -41, 40)], (DWELLS, 1.2e-4 * ROWS)).targets, [(15, 22, -41)])


def test_the_image_peaks_at_each_mover_and_survives_the_message(rng):
    result = sensed(rng, MOVERS[:1] + MOVERS[3:])
    for shown in result[0], RadarMap.from_pdu(*result[0].to_pdu()):
        np.testing.assert_allclose(shown.azimuths_deg, DIRECTIONS_DEG, atol=0.1)
        for range_m, _, azimuth_deg, snr_db in MOVERS[0], MOVERS[3]:
            column = shown.range_azimuth[:, np.abs(shown.ranges_m - range_m).argmin()]
            assert abs(shown.azimuths_deg[column.argmax()] - azimuth_deg) < 2.5
            assert snr_db - 8 < 10 * np.log10(column.max()) < snr_db
    axes = result.plot_range_azimuth(axes=Figure().add_subplot())
    rings = axes.collections[-1].get_offsets()
    np.testing.assert_allclose(rings, [(-31.3, 6), (42.7, 20)], atol=1)
    assert (result.limits.beamwidth_deg, result.limits.max_azimuth_deg) == pytest.approx(
        (TWO_WAY_DEG, 45), abs=0.1
    )
    with pytest.raises(ValueError, match="several antennas, or a scan"):
        isac.sense_channel(np.ones(64), FREQUENCIES).plot_range_azimuth(axes=axes)


def test_one_snapshot_of_each_beam_places_fixed_reflectors(rng):
    fixed = [(5, 0, -22, 40), (9, 0, -8, 35), (9, 0, 31, 40)]
    check(sensed(rng, fixed, (DIRECTIONS_DEG, np.arange(19.0))).objects, fixed)


def test_slow_sweeps_tell_a_walker_from_the_walls(rng):
    order = np.tile(DIRECTIONS_DEG, 12), np.arange(19 * 12) * 0.01
    result = sensed(rng, [(14, 0, -20, 45), (6, 1, 17, 35)], order, remove="static")
    assert {track.id for track in result.tracks} == {1}
    last = result.tracks[-1]
    assert (last.velocity_mps, last.azimuth_deg) == pytest.approx((1, 17), abs=0.5)


def test_scans_that_share_their_time_with_a_user_are_a_map_each(rng):
    beams_deg = np.tile(np.insert(DWELLS, np.repeat(np.arange(16, 305, 16), 5), 10), 3)
    movers = [(8, 1, -33, 40), (12, -1, 11, 40)]
    result = sensed(rng, movers, (beams_deg, np.arange(len(beams_deg)) * 5e-4))
    assert len(result) == 3 and "no part of a scan" in result.notes[-1]
    check(result[1].objects, movers)


def test_lost_rows_and_a_lost_beam_leave_the_azimuths_alone(rng):
    channel = scanned_channel(rng, MOVERS, *ORDERS["dwells"])
    channel[(DWELLS == -15) | ((DWELLS == -30) & (ROWS % 16 > 9)) | (ROWS == 208)] = np.nan
    options = {"beams_deg": DWELLS, "beamwidth_deg": TWO_WAY_DEG}
    check(isac.sense_channel(channel, FREQUENCIES, 1e-4, **options).objects, MOVERS)


def test_each_beam_has_a_background_of_its_own():
    def scene(movers, seed):
        channel = scanned_channel(np.random.default_rng(0), movers, *ORDERS["dwells"])
        noise = np.random.default_rng(seed).normal(size=channel.shape)
        return channel + 3 * noise

    room, new = [(10, 0, -30, 60), (10.3, 0, 5, 60)], [(10.1, 0, 24, 45)]
    options = {"beams_deg": DWELLS, "beamwidth_deg": TWO_WAY_DEG, "background": scene(room, 1)}
    check(isac.sense_channel(scene(room + new, 2), FREQUENCIES, 1e-4, **options).objects, new)


def test_the_textbooks_detector_gets_azimuths_too(rng):
    (found,) = sensed(rng, [(12, 5, 18.6, 30)], cfar_only=True).targets
    assert found.azimuth_deg == pytest.approx(18.6, abs=1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"beamwidth_deg": None}, "both beams_deg and beamwidth_deg"),
        ({"beams_deg": DIRECTIONS_DEG}, "each of the 304 rows, not 19"),
        ({"beams_deg": 3 * DWELLS}, "beams_deg must be from -90 to 90"),
        ({"beamwidth_deg": 0.16}, "beamwidth_deg must be from"),
        ({"beams": isac.BeamSchedule(CODEBOOK)}, "only one kind"),
        ({"background": np.ones((3, 64))}, "same 304 rows"),
    ],
)
def test_bad_input_is_named(rng, options, cause):
    with pytest.raises(ValueError, match=cause):
        sensed(rng, [], **options)


def test_beams_with_several_receive_chains_are_refused():
    options = {"beams_deg": DWELLS, "beamwidth_deg": 9, "antennas_m": (0, 0.005)}
    with pytest.raises(ValueError, match="one receive chain"):
        isac.sense_channel(np.ones((2, len(ROWS), 64)), FREQUENCIES, 1e-4, **options)


def pattern_file(path, azimuths_deg, heading="azimuth (deg)", offset_db=17, unit="dBi"):
    gains = array_factor(np.asarray(azimuths_deg)[:, None], DIRECTIONS_DEG)
    table = np.c_[azimuths_deg, 20 * np.log10(np.abs(gains) + 1e-3) + offset_db]
    header = ",".join([heading, *(f"beam {k} ({unit})" for k in range(19))])
    np.savetxt(path, table, "%.2f", ",", header=header, comments="")
    return path


@pytest.mark.parametrize("azimuths_deg", [range(90, -91, -1), range(361)])
def test_a_measured_pattern_is_read_and_serves_the_radar(rng, tmp_path, azimuths_deg):
    codebook = isac.read_codebook(pattern_file(tmp_path / "beams.csv", azimuths_deg))
    np.testing.assert_allclose(codebook.directions_deg, DIRECTIONS_DEG, atol=0.6)
    options = {"beams": isac.BeamSchedule(codebook, codebook), "beamwidth_deg": None}
    check(sensed(rng, MOVERS, beams_deg=None, **options).objects, MOVERS)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (partial(pattern_file, azimuths_deg=np.radians(range(-90, 91))), "in degrees"),
        (partial(pattern_file, azimuths_deg=[*range(-90, 91)] * 2), "repeats its azimuths"),
        (partial(pattern_file, azimuths_deg=range(90), unit="linear"), "gains in dB"),
        (lambda path: path.write_text("-20,0.1\n0,1\n20,0.1\n"), "falls by 3 dB"),
        (lambda path: path.write_text("-20,-9\n0,nan\n20,-9\n"), "beam 0 at 0°"),
        (lambda path: path.write_text("dB,Angle\n-9,-20\n0,nan\n-9,20\n"), "azimuth of nan"),
        (lambda path: None, "cannot read"),
    ],
)
def test_a_bad_pattern_file_is_refused_with_its_fault(tmp_path, write, cause):
    write(path := tmp_path / "beams.csv")
    with pytest.raises(ValueError, match=cause):
        isac.read_codebook(path)


@pytest.mark.parametrize(
    ("beams", "maps_per_s", "pause_s"), [(19, 5, 0), (19, 10, 2e-3), (5, 2, 0)]
)
def test_a_planned_scan_has_the_pace_and_the_resolution_of_its_dwell(beams, maps_per_s, pause_s):
    settings = plan(beams=beams, maps_per_s=maps_per_s, pause_s=pause_s)
    dwell_s = 1 / maps_per_s / beams - pause_s
    assert settings.duration_s == pytest.approx(dwell_s, rel=0.01) and settings.frames >= 16
    limits = settings.limits
    assert limits.velocity_resolution_mps == pytest.approx(C / 28e9 / 2 / dwell_s, rel=0.01)
    assert limits.unambiguous_velocity_mps >= 6


def test_the_plan_commands_table_is_what_the_radar_makes_of_each_row():
    result = result_of("plan", "--beams", 19, "--maps-per-s", 5)
    waveform = isac.Waveform(**result["waveform"])
    assert {(row["beams"], row["dwell"] > 1) for row in result["scans"]} == {
        (count, dwells) for count in (10, 19, 38) for dwells in (True, False)
    }
    for row in result["scans"]:
        codebook = isac.Codebook(np.linspace(-45, 45, row["beams"]), 13)
        beams = isac.BeamSchedule(codebook, codebook, dwell=row["dwell"])
        frames = round(waveform.frame_rate / row["maps_per_s"])
        limits = isac.range_doppler(waveform, frames=frames, beams=beams).limits()
        for key in "velocity_resolution_mps", "unambiguous_velocity_mps":
            assert getattr(limits, key) == pytest.approx(row[key])
    assert "allow fewer than 2.63" in refusal_of("plan", "--beams", 19, "--pause", 0.02)
    with pytest.warns(UserWarning, match="velocity resolution gives 2.4"):
        plan(beams=19, velocity_resolution_mps=0.25)
