"""sense_channel on snapshots that each have a phase, delay and gain of their own."""

import numpy as np
import pytest
from gnuradio import isac
from harness import complex_noise
from wifi_logs import INTEL_20, SPACING_HZ, C, heard, room

NARROW = 5.32e9 + SPACING_HZ * INTEL_20
WIDE = 5.21e9 + SPACING_HZ * np.r_[-122:-1:2, 2:123:2]
EVEN_S = np.arange(300) / 400


@pytest.fixture
def rng():
    return np.random.default_rng(8)


def sensed(channel, frequencies, times_s=EVEN_S, **options):
    return isac.sense_channel(channel, frequencies, times_s=times_s, coherent=False, **options)


def packets(rng, frequencies, movers=(), times_s=EVEN_S, **scene):
    return heard(rng, room(rng, frequencies, times_s, movers, **scene), frequencies)


def assert_one_track(result, start_m, velocity_mps, within_m):
    assert {track.id for track in result.tracks} == {1}
    last = result.tracks[-1]
    assert last.velocity_mps == pytest.approx(velocity_mps, abs=0.05)
    truth_m = start_m + 2 * velocity_mps * last.time_s
    assert last.excess_path_m == pytest.approx(truth_m, abs=within_m)


def has_note(result, text):
    return any(text in note for note in result.notes)


@pytest.mark.parametrize("traffic", ["even", "jittered", "random", "bunched", "paused"])
def test_a_mover_has_its_excess_path_and_doppler_shift_at_any_times(rng, traffic):
    times_s = {
        "even": EVEN_S,
        "jittered": np.cumsum(rng.uniform(2e-3, 3e-3, 300)),
        "random": np.cumsum(rng.exponential(2e-3, 400)),
        "bunched": np.add.outer(EVEN_S[:200], [0, 1e-4, 2e-4]).ravel(),
        "paused": EVEN_S + 0.4 * (EVEN_S > 0.4),
    }[traffic]
    channel = packets(rng, WIDE, [(12 + 1.8 * times_s, 0.05)], times_s)
    result = sensed(channel, WIDE, times_s, spectrogram=True)
    assert_one_track(result, 12, 0.9, 0.3)
    for each in result[:3]:
        target = max(each.targets, key=lambda target: target.snr_db)
        assert target.excess_path_m == pytest.approx(12 + 1.8 * each.time_s, abs=0.3)
        assert target.doppler_hz == pytest.approx(-1.8 * 5.21e9 / C, abs=0.7)
    spectrogram = result.spectrogram()
    strongest = spectrogram.velocities_mps[spectrogram.power.sum(axis=0).argmax()]
    assert strongest == pytest.approx(0.9, abs=0.13)
    assert not (has_note(result, "not coherent") or has_note(result, "jump"))


def test_the_alignment_costs_a_mover_no_snr_and_the_raw_estimates_name_it(rng):
    coherent = room(rng, WIDE, EVEN_S, [(33 - 2 * EVEN_S, 0.01)])
    channel = heard(rng, coherent, WIDE)
    result = sensed(channel, WIDE, frames=100)
    expected_db = 10 * np.log10(100 * len(WIDE) * (0.01 / 0.03) ** 2)
    assert [each.snr_db for each in result.targets] == pytest.approx([expected_db] * 3, abs=1)
    assert has_note(isac.sense_channel(channel[:, :50], WIDE, 1 / 400), "coherent=False")
    with pytest.raises(ValueError, match="coherent=False"):
        isac.sense_channel(np.repeat(channel, 2, axis=0), WIDE, 1 / 400)


@pytest.mark.parametrize("velocity_mps", [-1.0, 0.6])
@pytest.mark.parametrize("antennas", [1, 3])
def test_a_walker_within_the_direct_path_s_cell_has_no_mirror_image(rng, antennas, velocity_mps):
    movers = [(7 + 2 * velocity_mps * EVEN_S, 0.1)]
    result = sensed(packets(rng, NARROW, movers, antennas=antennas), NARROW)
    # A cell is 17 m. One antenna says only that the walker is within 2.5 of them.
    assert_one_track(result, 7, velocity_mps, 5 if antennas > 1 else 35)
    assert all(target.velocity_mps * velocity_mps > 0 for target in result.targets)
    assert has_note(result, "3 antennas together" if antennas > 1 else "on the static path alone")


def test_two_walkers_in_one_cell_are_told_apart_by_their_velocities(rng):
    movers = [(8 - 2 * EVEN_S, 0.1), (10 + 2 * EVEN_S, 0.1)]
    result = sensed(packets(rng, NARROW, movers, antennas=3), NARROW)
    velocities = {track.id: track.velocity_mps for track in result.tracks}
    assert sorted(velocities.values()) == pytest.approx([-1, 1], abs=0.05)


@pytest.mark.parametrize(("frequencies", "antennas"), [(NARROW, 1), (NARROW, 3), (WIDE, 2)])
def test_a_still_room_shows_nothing_despite_holes_and_strangers(rng, frequencies, antennas):
    channel = packets(rng, frequencies, antennas=antennas)
    channel[:, ::25] = packets(rng, frequencies, antennas=antennas, walls=[(0, 1), (30, 1)])[:, :12]
    channel[:, 7], channel[:, rng.random(channel.shape[1:]) < 0.02] = 0, np.nan
    result = sensed(1e-20 * channel, frequencies)
    assert not (result.objects or result.tracks)
    assert has_note(result, "unlike those around them: 13")


def test_a_lamp_that_flickers_with_the_mains_gets_no_track(rng):
    """At 130 packets a second, its 100 Hz seem to be a walker's 30."""
    times_s = np.arange(200) / 130
    lamp = (12, 0.05 * np.cos(2 * np.pi * 100 * times_s)[:, None])
    result = sensed(packets(rng, NARROW, [lamp], times_s, antennas=3), NARROW, times_s)
    assert len(result.targets) >= len(result) and not result.tracks


def test_paths_count_from_a_direct_path_that_is_not_the_strongest(rng):
    channel = packets(rng, WIDE, [(30 + 2 * EVEN_S, 0.05)], walls=[(0, 0.4), (14, 1)])
    result = sensed(channel, WIDE, remove="leakage")
    assert_one_track(result, 30, 1, 0.3)
    assert any(each.is_static and abs(each.excess_path_m - 14) < 0.3 for each in result.objects)


def test_antennas_that_are_deaf_or_have_their_own_phases_do_no_harm(rng):
    channel = packets(rng, WIDE, [(12 + 2 * EVEN_S, 0.05)], antennas=4)
    channel[0], channel[1] = 0, complex_noise(rng, *channel.shape[1:])
    channel[2] *= np.exp(2j * np.pi * rng.random((len(EVEN_S), 1)))
    result = sensed(channel, WIDE, antennas_m=0.028 * np.arange(4))
    assert_one_track(result, 12, 1, 0.3)
    assert has_note(result, "hear no channel: 2") and has_note(result, "no azimuth")


def test_a_narrow_band_watches_people_unless_told_otherwise(rng):
    channel = packets(rng, WIDE, [(12 + 8 * EVEN_S, 0.05)])
    result = sensed(channel, WIDE)
    assert not result.tracks and has_note(result, "over 2.5 m/s make no objects: see target_model")
    assert_one_track(sensed(channel, WIDE, target_model=("people", "vehicles")), 12, 4, 0.3)


def test_slow_snapshots_are_tracked_by_range_in_a_wide_band_and_get_a_note_in_a_narrow_one(rng):
    frequencies, times_s = 60e9 + 2.5e6 * np.arange(256), np.arange(20) / 5
    channel = packets(rng, frequencies, [(6 + 1.4 * times_s, 0.05)], times_s)
    assert_one_track(sensed(channel, frequencies, times_s), 6, 0.7, 0.3)
    result = sensed(packets(rng, NARROW, times_s=times_s), NARROW, times_s)
    assert has_note(result, f"takes {4 * 1.5 * 5.32e9 / C:.0f} snapshots a second, not 5")


def test_magnitudes_alone_get_a_note(rng):
    assert has_note(sensed(np.abs(packets(rng, NARROW)), NARROW), "magnitudes alone")


def test_what_cannot_be_aligned_is_refused_with_the_cause(rng):
    channel = packets(rng, NARROW)
    for values, options, cause in [
        (complex_noise(rng, 300, 30), {}, "no static path"),
        (0 * channel, {}, "at least 4 snapshots"),
        (channel, {"background": channel}, "background is for snapshots that are coherent"),
        (channel, {"beams_deg": EVEN_S}, "beams_deg is for snapshots that are coherent"),
        (channel, {"antennas_m": (0, 1)}, "a position for each antenna"),
    ]:
        with pytest.raises(ValueError, match=cause):
            sensed(values, NARROW, **options)
    with pytest.raises(ValueError, match="coherent must be one of"):
        isac.sense_channel(channel, NARROW, 0.01, coherent="no")
