"""Arrays as people wire them, streams that slip, and inputs that cannot be meant."""

import numpy as np
import pytest
from array_echoes import TINY, line, phasors
from gnuradio import isac
from gnuradio.isac.bindings.radar import Sampling
from gnuradio.isac.dsp.calibration.slips import find_slip, some_of
from gnuradio.isac.dsp.link import LinkTransmitter
from gnuradio.isac.dsp.radar import BistaticReceiver, Detector, Integrator, Processing, Tracker
from gnuradio.isac.dsp.radar.cpi.measurement import measurement_len
from harness import complex_noise
from radar_echoes import SMALL, C, Target, echoes, frames_of, grids

FOUR = line(SMALL, 4)
# The leakage, a wall, and a mover: range, velocity, SNR at each antenna, and azimuth.
ROOM = [(0, 0, 70, -80), (21.3, 0, 55, -15), (9.2, 31, 45, 33)]
SAMPLE_M = C / 2 / SMALL.sample_rate


@pytest.fixture
def rng():
    return np.random.default_rng(25)


def in_room(rng, cables_m=(0, 0, 0, 0), gains=(1, 1, 1, 1), scene=ROOM, power=1.0):
    """A frame as sent and as received. A cable delays the envelope by that much range."""
    grid = grids(rng, SMALL, power=power)
    received = complex_noise(rng, 4, SMALL.frame_len).astype(complex)
    for k, (cable_m, gain) in enumerate(zip(cables_m, gains, strict=True)):
        gain = gain * np.exp(4j * np.pi * cable_m * SMALL.carrier / C)
        for range_m, velocity_mps, snr_db, azimuth_deg in scene:
            echo = echoes(SMALL, grid, [Target(range_m + cable_m, velocity_mps, snr_db)])[0]
            received[k] += gain * phasors(SMALL, FOUR, azimuth_deg)[k] * echo
    return frames_of(SMALL, grid)[0], received


def sensed(sent, received, antennas_m=FOUR, **settings):
    integrator = Integrator(Processing(SMALL, antennas_m=antennas_m, **settings))
    (found,) = Detector().detect(integrator.add(0, sent, received)).objects
    assert (found.range_m, found.velocity_mps) == pytest.approx(ROOM[2][:2], abs=0.1)
    return found, " ".join(integrator.notes)


@pytest.mark.parametrize("power", [1.0, 0.2 + 2.4 * np.linspace(-1, 1, 200) ** 2], ids=["", "U"])
def test_a_sound_array_with_ordinary_errors_gets_no_note(rng, power):
    gains = 10 ** (np.array([0, 1, -1, 0.5]) / 20) * np.exp(1j * np.radians([0, 8, -8, 0]))
    found, notes = sensed(*in_room(rng, gains=gains, power=power))
    assert (found.azimuth_deg, notes) == (pytest.approx(33, abs=1), "")


@pytest.mark.parametrize(
    ("antenna", "fault"), [(0, 0), (3, 0), (1, np.nan), (0, "unplugged"), (2, "crosstalk")]
)
def test_the_others_go_on_without_an_antenna_that_hears_nothing(rng, antenna, fault):
    gains = np.ones(4)
    gains[antenna] = {"unplugged": 0, "crosstalk": 0.02}.get(fault, 1)
    sent, received = in_room(rng, gains=gains)
    received[antenna] *= 1 if isinstance(fault, str) else fault
    found, notes = sensed(sent, received)
    assert f"antenna {antenna} hears nothing" in notes
    assert found.azimuth_deg == pytest.approx(33, abs=0.3)
    assert found.snr_db == pytest.approx(45 + 10 * np.log10(3), abs=0.5)


def test_antennas_that_are_left_a_wavelength_apart_give_no_azimuth(rng):
    found, notes = sensed(*in_room(rng, gains=(1, 0, 1, 0)))
    assert found.azimuth_deg is None and "too far apart" in notes


def test_an_antenna_with_little_leakage_is_not_deaf(rng):
    sent, received = in_room(rng, scene=ROOM[1:])
    received += np.array([30, 1, 1, 1])[:, None] * sent
    found, notes = sensed(sent, received)
    assert (found.azimuth_deg, notes) == (pytest.approx(33, abs=0.3), "")


@pytest.mark.parametrize("scene", [ROOM, ROOM[2:]], ids=["room", "mover alone"])
def test_unequal_cables_are_measured_and_corrected(rng, scene):
    found, notes = sensed(*in_room(rng, cables_m=(0, 0.6, -0.3, 3.1), scene=scene))
    assert f"antenna 1 lags antenna 0 by {2 * 0.6 / C * 1e9:.2g} ns" in notes
    assert found.azimuth_deg == pytest.approx(33, abs=0.5)
    assert found.snr_db == pytest.approx(45 + 10 * np.log10(4), abs=0.5)


def test_swapped_cables_are_named_and_give_no_azimuth(rng):
    sent, received = in_room(rng)
    found, notes = sensed(sent, received[[0, 1, 3, 2]])
    assert found.azimuth_deg is None and "2 and 3" in notes


def test_calibration_brings_the_azimuth_back_and_the_tracker_follows(rng):
    integrator, tracker = Integrator(Processing(SMALL, antennas_m=FOUR)), Tracker()
    signals, azimuths = in_room(rng, (0, 0.6, 0, 0.6), np.exp([0, 2j, 1j, 5j])), []
    for frame in range(6):
        if frame == 3:
            integrator.calibrate_antennas(ROOM[1][0], ROOM[1][3])
        tracks = tracker.update(Detector().detect(integrator.add(frame, *signals)))
        azimuths += [track.azimuth_deg for track in tracks]
    assert azimuths == [None, pytest.approx(33, abs=0.5)]


def test_a_calibration_names_a_dead_antenna(rng):
    integrator = Integrator(Processing(SMALL, antennas_m=FOUR))
    integrator.add(0, *in_room(rng, gains=(1, 1, 0, 1)))
    with pytest.raises(ValueError, match="antenna 2 hears nothing"):
        integrator.calibrate_antennas(ROOM[1][0], ROOM[1][3])


def test_a_measured_channel_may_have_a_dead_antenna(rng):
    frequencies, times_s = SMALL.carrier + 4e6 * np.arange(48), 1e-6 * np.arange(64)
    channel = np.exp(-4j * np.pi * np.outer(9 + 30 * times_s, frequencies) / C)
    channel = phasors(SMALL, FOUR, 33)[:, None, None] * channel + complex_noise(rng, 4, 64, 48)
    channel[0] = np.nan
    result = isac.sense_channel(channel, frequencies, 1e-6, antennas_m=FOUR, frames=64)
    assert [each.azimuth_deg for each in result.targets] == pytest.approx([33], abs=1)
    assert any("antenna 0 hears nothing" in note for note in result.notes)


def slipped(rng, frames, at, lost):
    """Both streams, of which the received one loses samples or, if negative, repeats them."""
    grid = grids(rng, SMALL, frames)
    received = echoes(SMALL, grid, [Target(*each[:3]) for each in ROOM]).ravel()
    received += complex_noise(rng, received.size)
    at = round(at * SMALL.frame_len)
    received = np.r_[received[:at], received[at + lost :], np.zeros(max(lost, 0))][: received.size]
    return frames_of(SMALL, grid).ravel(), received


@pytest.mark.parametrize(
    ("at", "lost"), [(2.5, 1), (5.3, 8), (3.02, -2), (4, 1), (6.97, 3), (5.5, 40), (5.5, 5000)]
)
def test_a_slip_is_told_and_gives_no_ghost_before_it(rng, at, lost):
    result = isac.sense(*slipped(rng, 8, at, lost), waveform=SMALL, frames=4, remove="static")
    (note,) = (note for note in result.notes if "as if" in note)
    jump_m = float(note.split()[4]) if "jump" in note else None
    assert jump_m == (pytest.approx(-lost * SAMPLE_M, rel=0.03) if lost < 256 else None)
    assert float(note.split("just after ")[1].split()[0]) * SMALL.frame_rate == pytest.approx(
        at - 0.5, abs=1
    )
    earlier = [each for each in result if each.frame < at]
    assert [len(each.targets) for each in earlier] == [1] * len(earlier) != []


def test_a_slip_in_the_background_is_told(rng):
    sent, empty = slipped(rng, 3, 1.5, 2)
    result = isac.sense(sent, sent, waveform=SMALL, background=empty, frames=3, max_range_m=30)
    assert any(note.startswith("in the background, the echoes jump") for note in result.notes)


def test_streams_in_step_get_no_note_whatever_moves(rng):
    for scene in ROOM, ROOM[2:], [(9, 2, 60, 0)], [(9, 200, 60, 0), (9.3, -90, 60, 0)], []:
        integrator = Integrator(Processing(SMALL))
        for frame in range(0, 600, 200):
            grid = grids(rng, SMALL)
            received = echoes(SMALL, grid, [Target(*each[:3]) for each in scene], [frame])
            integrator.add(frame, frames_of(SMALL, grid), received + complex_noise(rng, 32000))
        assert integrator.notes == []


def test_a_drifting_clock_is_no_slip(rng):
    delays = 0.02 * some_of(np.arange(256))  # in cells, over steps of eight and nine symbols
    echoes = np.exp(-2j * np.pi * np.outer(delays, np.arange(-408, 408) / 816))
    for _ in range(20):
        noisy = echoes + 0.1 * complex_noise(rng, *echoes.shape)
        assert find_slip(noisy, np.ones(echoes.shape), Sampling.even(816, 408), False) is None


def test_the_fused_path_notices_a_slip_too(rng):
    integrator = Integrator(Processing(TINY, window="hann", clean_up=False))
    sent = frames_of(TINY, grids(rng, TINY, 8)).astype(np.complex64)
    out = np.empty(8 * measurement_len(integrator.processing), np.float32)
    for first in range(0, 128, 8):
        received = np.roll(sent, -(first > 80), axis=1) + 0.1 * complex_noise(rng, *sent.shape)
        integrator.add_run(first, sent, received.astype(np.complex64), out)
    assert float(integrator.notes[0].split()[4]) == pytest.approx(-SAMPLE_M, abs=0.02)


@pytest.mark.parametrize("lost", [0, 2])
def test_the_cross_ambiguity_function_tells_of_a_slip(rng, lost):
    sent = complex_noise(rng, 2**15)
    received = np.roll(sent, 9) + 0.1 * complex_noise(rng, 2**15)
    received = np.r_[received[:20_000], received[20_000 + lost :]]
    result = isac.sense(
        sent,
        received,
        sample_rate=1e8,
        max_range_m=50,
        max_velocity_mps=1,
        carrier=1e9,
        max_targets=1,
    )
    assert sum("jump by -3 m" in note for note in result.notes) == bool(lost)


@pytest.mark.parametrize("lost", [1, 2, -1, 8])
def test_a_bistatic_receiver_leaves_out_the_frame_that_slipped(rng, lost):
    link = LinkTransmitter(SMALL, code_rate=1 / 2)
    for _ in range(20):
        link.send(rng.bytes(1000))
    sent = np.concatenate([link.next_frame() for _ in range(4)])
    doppler = np.exp(
        -4j * np.pi * 10 * SMALL.carrier / C * np.arange(len(sent)) / SMALL.sample_rate
    )
    received = sent + 0.03 * np.roll(sent, 20) * doppler + 0.02 * complex_noise(rng, len(sent))
    at = round(2.5 * SMALL.frame_len)
    radar = BistaticReceiver(Processing(SMALL, frames=4))
    maps = (
        radar.receive(np.r_[received[:at], received[at + lost :], np.zeros(20)])[1]
        + radar.flush()[1]
    )
    (found,) = (target for each in maps for target in Detector().detect(each).targets)
    assert (found.range_m, found.velocity_mps) == pytest.approx((20 * SAMPLE_M, 10), abs=0.2)
    assert (radar.status.frames_left_out, radar.notes) == (1, [])


@pytest.mark.parametrize("count", [264, 64])
def test_a_map_that_is_only_partly_filled_is_dated_by_what_it_holds(rng, count):
    frequencies, times_s = 28e9 + 4e6 * np.arange(64), 1e-3 * np.arange(count)
    channel = np.exp(-4j * np.pi * np.outer(12 + 1.5 * times_s, frequencies) / C)
    result = isac.sense_channel(
        channel + complex_noise(rng, count, 64), frequencies, 1e-3, frames=200
    )
    (last,) = result[-1].targets
    assert (result[-1].frame, last.time_s) == (count - 64, pytest.approx(times_s[-64:].mean()))
    assert last.range_m == pytest.approx(12 + 1.5 * last.time_s, abs=3 * last.range_std_m)


def test_units_that_cannot_be_meant_get_a_note(rng):
    def notes(result):
        return " ".join(result.notes)

    sweep, noise = complex_noise(rng, 64), complex_noise(rng, 256)
    for unit in 1e9, 1e6:
        assert "in Hz" in notes(isac.sense_channel(sweep, (28e9 + 2e6 * np.arange(64)) / unit))
    assert "in Hz" in notes(isac.sense(noise, noise, sample_rate=20))
    assert "in Hz" not in notes(isac.sense_channel(sweep, 4e4 + np.arange(64), wave_speed=343))
    pair = complex_noise(rng, 2, 1, 64)
    assert "metres" in notes(
        isac.sense_channel(pair, 6e9 + np.arange(64) * 1e6, antennas_m=(0, 2.5))
    )


def test_a_gate_outside_the_map_is_refused(rng):
    with pytest.raises(ValueError, match="the gate lies outside the map"):
        isac.sense(*slipped(rng, 1, 0, 0), waveform=SMALL, max_range_m=30, gate_m=(40, 50))
