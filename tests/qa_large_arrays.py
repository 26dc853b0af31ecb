"""Many antennas, and transmit antennas that take turns (TDM-MIMO)."""

import numpy as np
import pytest
from beam_patterns import FREQUENCIES
from gnuradio import isac
from gnuradio.isac.dsp.phy.aperture import Array
from gnuradio.isac.dsp.radar.detection import beams as search
from harness import complex_noise
from radar_echoes import C

CARRIER = 28e9
HALF_M = C / CARRIER / 2
TURN_S = 2e-4  # in which the fastest of the movers turns its phase by 0.41 cycles
MOVERS = [(10, 11, -14, 35), (10, 11, -5, 35), (15, 0, 20, 50), (20, -7, 48, 30)]


@pytest.fixture
def rng():
    return np.random.default_rng(13)


def channel_of(rng, movers, places_m, times_s):
    """[antenna, row, frequency] for places [antenna, row]. An SNR is that of all of it."""
    channel = complex_noise(rng, *places_m.shape, len(FREQUENCIES))
    for range_m, velocity_mps, azimuth_deg, snr_db in movers:
        paths_m = 2 * (range_m + velocity_mps * (times_s - times_s.mean()))
        turns = places_m[..., None] * np.sin(np.radians(azimuth_deg)) * CARRIER / C
        turns = turns - np.outer(paths_m, FREQUENCIES) / C + rng.random()
        channel = channel + np.sqrt(10 ** (snr_db / 10) / channel.size) * np.exp(2j * np.pi * turns)
    return channel


def on_a_line(rng, movers, places_m, rows=16):
    times_s = TURN_S * np.arange(rows)
    channel = channel_of(rng, movers, np.tile(places_m[:, None], rows), times_s)
    return isac.sense_channel(channel, FREQUENCIES, TURN_S, antennas_m=places_m)


def in_turns(rng, tx_m, rx_m, rows=16, **options):
    times_s = np.arange(rows * len(tx_m)) * TURN_S / len(tx_m)
    channel = channel_of(rng, MOVERS, rx_m[:, None] + np.tile(tx_m, rows), times_s)
    beams = isac.BeamSchedule(isac.Codebook.of_antennas(tx_m, CARRIER))
    return isac.sense_channel(
        channel, FREQUENCIES, times_s=times_s, antennas_m=rx_m, beams=beams, **options
    )


def check(result, movers=MOVERS):
    found = sorted((round(each.range_m), each.azimuth_deg) for each in result.objects)
    np.testing.assert_allclose(found, [(mover[0], mover[2]) for mover in movers], atol=0.5)


@pytest.mark.parametrize("count", [16, 192])
def test_two_movers_in_one_cell_9_degrees_apart_are_each_within_half_a_degree(rng, count):
    check(on_a_line(rng, MOVERS, HALF_M * np.arange(count)))


def test_an_uneven_line_does_the_same(rng):
    check(on_a_line(rng, MOVERS, HALF_M * (np.arange(24) + rng.uniform(-0.2, 0.2, 24))))


@pytest.mark.parametrize(("transmitters", "step"), [(4, 4), (6, 3)], ids=["full", "overlapping"])
def test_transmitters_in_turn_make_a_virtual_array_whatever_moves(rng, transmitters, step):
    result = in_turns(rng, HALF_M * step * np.arange(transmitters), HALF_M * np.arange(4))
    check(result)
    elements = step * (transmitters - 1) + 4
    assert result.limits.beamwidth_deg == pytest.approx(np.degrees(np.arcsin(2 / elements)), 1e-3)
    assert result.limits.unambiguous_velocity_mps == pytest.approx(HALF_M / 2 / TURN_S, rel=1e-3)


def test_too_few_turns_to_tell_the_motion_are_refused(rng):
    with pytest.raises(ValueError, match="at least 8 turns"):
        in_turns(rng, HALF_M * np.array([0, 2]), HALF_M * np.arange(2), frames=8)


def test_beams_by_fft_are_those_of_the_weights(rng):
    array = Array(rng.permutation(np.delete(np.arange(40), [3, 17, 18]))[:, None].ravel() * 0.4 + 7)
    values = complex_noise(rng, len(array.positions), 5)
    expected = np.abs(array.weights(array.beams) @ values) ** 2
    np.testing.assert_allclose(array.powers(values), expected, rtol=1e-3, atol=1e-5)


def test_the_searches_do_not_grow_with_the_antennas(rng, monkeypatch):
    """Each forms a beam of all antennas. One for every beam would make the work quadratic."""
    searched, find = [], search.find_echoes
    monkeypatch.setattr(search, "find_echoes", lambda *given: searched.append(1) or find(*given))
    check(on_a_line(rng, MOVERS, HALF_M * np.arange(256)))
    assert len(searched) < 20


def test_the_chosen_beams_find_as_many_weak_points_as_all_beams(rng, monkeypatch):
    """At 17 dB the detector finds four in five."""
    movers = [(4 + 4 * k, rng.uniform(4, 12), rng.uniform(-50, 50), 17) for k in range(10)]

    def found():
        noises = map(np.random.default_rng, range(5))
        return sum(len(on_a_line(each, movers, HALF_M * np.arange(16)).objects) for each in noises)

    in_chosen = found()
    monkeypatch.setattr(search, "_FEW_BEAMS", 32)
    assert in_chosen >= 0.9 * found() > 27


def test_a_measured_frame_of_two_transmitters_has_the_azimuths_of_plain_ffts(data):
    """Its README has them from the first four antennas: -7°, and 12 to 17°."""
    beats = np.load(data / "two-movers" / "doppler_example_1.npy").conj()
    channel = beats.reshape(-1, 4, beats.shape[-1]).swapaxes(0, 1)
    frequencies, half_m = 77.4201e9 + 24e6 * np.arange(128), C / 79e9 / 2
    beams = isac.BeamSchedule(isac.Codebook.of_antennas([0, 4 * half_m], frequencies.mean()))
    options = {"antennas_m": half_m * np.arange(4), "beams": beams, "frames": 256}
    result = isac.sense_channel(channel, frequencies, 92e-6, remove="static", **options)
    strongest = sorted(result.objects, key=lambda each: -each.snr_db)[:2]
    receding, nearing = sorted(strongest, key=lambda each: -each.velocity_mps)
    assert abs(receding.azimuth_deg + 7) < 1.5 and 12 < nearing.azimuth_deg < 17
