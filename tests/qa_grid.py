"""The radar on resource grids with any pattern. Echoes and bounds come from their formulas."""

import numpy as np
import pytest
from gnuradio import isac
from gnuradio.isac import dsp
from harness import complex_noise
from pattern_trials import PATTERNS, SPACING, SYMBOL_S, C, Path, Pattern, grids, scene, score
from radar_echoes import SMALL, Target, assert_found, frames_of, shaped
from radar_echoes import grids as qpsk
from radar_echoes import scene as frames_with_echoes

FULL, COMB, DIAGONAL = "Every cell", "A comb of 4", "A diagonal comb of 4"
MOVER = Path(40.3, 20.0, 40)


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def sensed(rng, pattern, paths, **options):
    grid = *grids(rng, pattern, paths), pattern.frequencies, pattern.times_s
    return isac.sense_grid(*grid, frames=len(pattern.times_s), **options)


@pytest.mark.parametrize("name", PATTERNS)
def test_three_movers_behind_leakage_are_found_at_the_bound(name):
    """Seventy errors give their mean square within 0.7 dB. The benchmark takes far more."""
    rng, scores = np.random.default_rng(list(name.encode())), []
    for trial in range(12):
        pattern = PATTERNS[name](rng)
        *movers, leakage = scene(rng, pattern, [(56, 41, 26), (86, 56, 26)][trial % 2])
        found = sensed(rng, pattern, [*movers, leakage], remove=("leakage", "static")[trial // 6])
        scores.append(score(pattern, movers, found.targets))
    errors = np.array([error for each in scores for error in each.errors])
    assert len(errors) >= 35
    assert sum(each.ghosts for each in scores) <= 0.2 * len(scores)
    assert 10 * np.log10(np.mean(errors**2)) < 1 + 2 * 0.7


def test_a_comb_states_its_ambiguity_and_keeps_to_the_ranges_before_it(rng):
    result, repeat_m = sensed(rng, PATTERNS[COMB](rng), [MOVER]), C / (2 * 4 * SPACING)
    assert [t.range_m for t in result.targets] == pytest.approx([MOVER.range_m], abs=0.1)
    assert not result.targets[0].is_ambiguous
    assert result.limits.max_range_m <= repeat_m
    first = result.ambiguities[0]
    assert (first.range_m, first.velocity_mps) == pytest.approx((repeat_m, 0), abs=0.1)
    assert first.level_db == pytest.approx(0, abs=0.01)
    assert any("ambiguities" in note for note in result.notes)


def test_an_alias_within_the_stated_range_is_no_sure_target(rng):
    pattern, repeat_m = PATTERNS[COMB](rng), C / (2 * 4 * SPACING)
    truth = MOVER._replace(range_m=MOVER.range_m + repeat_m, velocity_mps=2.0)
    result = sensed(rng, pattern, [truth], max_range_m=1.5 * repeat_m)
    (target,) = result.targets
    assert target.is_ambiguous and target.to_dict()["is_ambiguous"]
    assert abs(target.range_m - truth.range_m) < 2 * target.range_std_m


def test_a_diagonal_comb_is_ambiguous_in_range_and_velocity_at_once(rng):
    pattern = PATTERNS[DIAGONAL](rng)
    step = C / (2 * 4 * SPACING), C / (2 * pattern.frequencies.mean() * 4 * SYMBOL_S)
    stated = [
        (abs(each.range_m), abs(each.velocity_mps))
        for each in sensed(rng, pattern, [MOVER]).ambiguities
        if each.level_db > -0.1
    ]
    assert any(place == pytest.approx(step, rel=1e-3) for place in stated)


def test_tdd_states_the_level_of_its_doppler_lobe(rng):
    """Two neighbouring symbols in each 14 give |cos(π/14)|² at the slot rate."""
    pattern = PATTERNS["TDD, 2 of 14 symbols"](rng)
    first = sensed(rng, pattern, [MOVER]).ambiguities[0]
    slot_rate_mps = C / (2 * pattern.frequencies.mean() * 14 * SYMBOL_S)
    assert (first.range_m, abs(first.velocity_mps)) == pytest.approx((0, slot_rate_mps), abs=0.3)
    assert first.level_db == pytest.approx(20 * np.log10(np.cos(np.pi / 14)), abs=0.02)


@pytest.mark.parametrize(
    ("rows", "span"), [((2, 8, 16, 22), 24), ((1, 10, 13, 40, 61), 64), ((3, 143, 243, 383), 400)]
)
def test_an_alias_among_a_few_scattered_rows_is_no_sure_target(rng, rows, span):
    """The gaps have 2, 3 and 20 in common."""
    is_sent = np.isin(np.arange(span), rows)[:, None] & np.ones(64, bool)
    pattern = Pattern(is_sent, 28e9 + SPACING * np.arange(64), 2e-4 * np.arange(span))
    for velocity_mps in -11.1, 8.3:
        (target,) = sensed(rng, pattern, [Path(300, velocity_mps, 30)], remove="static").targets
        assert target.is_ambiguous
        assert abs(target.velocity_mps - velocity_mps) < 4 * target.velocity_std_mps


def test_a_flat_preamble_before_shaped_power_is_no_pattern_of_holes(rng):
    grid = (
        qpsk(rng, SMALL, power=shaped(rng, SMALL)) * np.where(np.arange(100) < 6, 1.1, 1)[:, None]
    )
    sent, received = frames_with_echoes(rng, SMALL, grid, [])
    pattern = dsp.radar.Integrator(dsp.radar.Processing(SMALL)).add(0, sent[0], received[0]).pattern
    assert pattern.is_separable and not pattern.has_blind_speeds


def test_a_full_grid_has_no_ambiguity(rng):
    assert sensed(rng, PATTERNS[FULL](rng), [MOVER]).ambiguities == ()


@pytest.mark.parametrize("name", [COMB, "Random blocks, 30%", "Packets at random times"])
def test_an_array_measures_azimuth_on_any_pattern(rng, name):
    pattern, azimuths = PATTERNS[name](rng), (-20, 35)
    paths = [Path(31.2, 6.0, 45), Path(77.7, -4.0, 30)]
    line = C / pattern.frequencies.mean() / 2 * np.arange(4)
    sent = grids(rng, pattern, paths)[0]
    d, t, f = np.ix_(line, pattern.times_s - pattern.times_s[[0, -1]].mean(), pattern.frequencies)
    received = complex_noise(rng, 4, *sent.shape).astype(complex)
    for path, azimuth in zip(paths, np.radians(azimuths), strict=True):
        length_m = 2 * (path.range_m + path.velocity_mps * t) - d * np.sin(azimuth)
        gain = 10 ** (path.snr_db / 20) / np.linalg.norm(sent)
        received += gain * sent * np.exp(-2j * np.pi * f * length_m / C)
    axes = pattern.frequencies, pattern.times_s
    result = isac.sense_grid(sent, received, *axes, antennas_m=line, frames=len(sent))
    assert [t.range_m for t in result.targets] == pytest.approx([31.2, 77.7], abs=0.2)
    assert [t.azimuth_deg for t in result.targets] == pytest.approx(azimuths, abs=1.5)


def test_a_channel_takes_nan_a_gap_and_uneven_times_as_holes(rng):
    pattern = PATTERNS["Packets at random times"](rng)
    movers = [Path(20.4, 3.0, 45), Path(51.0, -1.2, 30)]
    sent, received = grids(rng, pattern, movers)
    channel = received / sent
    channel[rng.random(channel.shape) < 0.1], channel[17] = np.nan, np.inf
    result = isac.sense_channel(channel, pattern.frequencies, times_s=pattern.times_s, frames=128)
    found = score(pattern, movers, result.targets)
    assert (len(found.errors), found.ghosts) == (2, 0)
    assert "snapshots left out as all zeros or not finite: 1" in result.notes


def test_maps_of_uneven_times_carry_their_own_times(rng):
    pattern = PATTERNS["Packets at random times"](rng)
    times_s, mover = 1e3 + pattern.times_s, Path(20.4, 3.0, 50)
    result = isac.sense_grid(*grids(rng, pattern, [mover]), pattern.frequencies, times_s, frames=32)
    middles = times_s.reshape(4, 32)[:, [0, -1]].mean(axis=1)
    assert [each.time_s for each in result] == pytest.approx(middles, abs=1e-6)
    ranges = mover.range_m + mover.velocity_mps * (middles - times_s[[0, -1]].mean())
    assert [t.range_m for t in result.targets] == pytest.approx(ranges, abs=0.03)


def test_a_background_is_subtracted_under_any_pattern(rng):
    pattern, wall, box = PATTERNS[DIAGONAL](rng), Path(50, 0, 60), Path(20, 0, 35)
    (sent, received), (same, empty) = (
        grids(np.random.default_rng(1), pattern, paths) for paths in ([wall, box], [wall])
    )
    received += complex_noise(rng, *sent.shape)
    axes = pattern.frequencies, pattern.times_s
    result = isac.sense_grid(same, received, *axes, background=empty, frames=len(sent))
    assert [t.range_m for t in result.targets] == pytest.approx([20], abs=0.1)


@pytest.mark.parametrize("name", [FULL, COMB, "TDD, 6 of 10 slots"])
def test_common_phase_noise_and_bursts_are_cleaned_up_on_a_grid(rng, name):
    pattern, mover = PATTERNS[name](rng), Path(60.3, 25.0, 28)
    sent, received = grids(rng, pattern, [mover, Path(0.1, 0, 85), Path(30, 0, 60)])
    received *= np.exp(1j * np.radians(2) * rng.standard_normal((len(sent), 1)))
    received[[9, 40, 41]] += 40 * complex_noise(rng, 3, sent.shape[1])
    grid, options = (sent, received, pattern.frequencies, pattern.times_s), {"remove": "static"}
    cleaned, raw = (
        isac.sense_grid(*grid, frames=len(sent), clean_up=each, **options) for each in (True, False)
    )
    found = score(pattern, [mover], cleaned.targets)
    assert (len(found.errors), found.ghosts) == (1, 0)
    assert cleaned[0].clean_up.burst_share > 0 and raw[0].clean_up is None
    found = score(pattern, [mover], raw.targets)
    assert (len(found.errors), found.ghosts) != (1, 0)


def test_samples_and_their_demodulated_grid_give_the_same_targets(rng):
    targets = [Target(10.3, 12.0, 45), Target(27.9, -25.0, 30)]
    sent, received = frames_with_echoes(rng, SMALL, qpsk(rng, SMALL), targets)
    modem = dsp.OfdmModem(SMALL)
    symbols = modem.demodulate(sent)[0], modem.demodulate(received)[0]
    of_grid = isac.sense_grid(*symbols, modem.frequencies, modem.times_s, frames=100).targets
    of_samples = isac.sense(sent, received, waveform=SMALL).targets
    assert_found(of_grid, targets)
    for ours, theirs in zip(of_grid, of_samples, strict=True):
        assert ours.time_s == pytest.approx(theirs.time_s, abs=1e-9)
        assert abs(ours.range_m - theirs.range_m) < 0.1 * theirs.range_std_m
        assert abs(ours.velocity_mps - theirs.velocity_mps) < 0.1 * theirs.velocity_std_mps


@pytest.mark.parametrize("frames", [1, 4])
@pytest.mark.parametrize("stagger", [0, 1])
def test_a_comb_of_pilots_in_samples_gives_one_target(rng, frames, stagger):
    m, k = np.ogrid[: SMALL.symbols_per_frame, : SMALL.active_subcarriers]
    grid, target = qpsk(rng, SMALL, frames) * ((k - stagger * m) % 4 == 0), Target(10.3, 12.0, 50)
    sent, received = frames_with_echoes(rng, SMALL, grid, [target])
    result = isac.sense(sent, received, waveform=SMALL, frames=frames)
    assert_found(result.targets, [target])
    assert result.ambiguities


def test_a_comb_through_the_x410_preset_shows_its_mover_alone(rng):
    waveform = isac.Waveform(fft_len=512, active_subcarriers=400, cp_len=128, symbols_per_frame=128)
    sent = frames_of(waveform, 2 * qpsk(rng, waveform) * (np.arange(400) % 2 == 0))
    sent *= 0.2 / np.std(sent)
    mover, modem = isac.PointTarget(12.3, 400, -55), dsp.OfdmModem(waveform)
    received = dsp.Scene(waveform, [mover], impairments="x410").receive_frames(sent)
    symbols = modem.demodulate(sent)[0] * (np.arange(400) % 2 == 0), modem.demodulate(received)[0]
    axes = modem.frequencies, modem.times_s
    result = isac.sense_grid(*symbols, *axes, frames=128, remove="static")
    assert_found(result.targets, [Target(12.3, 400, 0)], velocity_mps=5)


@pytest.mark.parametrize(
    "keeps",
    [
        lambda m, k, rng: (k - m) % 2 == 0,
        lambda m, k, rng: m % 16 < 10,
        lambda m, k, rng: rng.random((16, 32))[m // 8, k // 4] < 0.5,
        lambda m, k, rng: (rng.random(128) < 0.5)[m],
    ],
    ids=["staggered", "tdd", "blocks", "random times"],
)
def test_the_two_movers_of_a_measured_frame_with_holes(data, rng, keeps):
    channel = np.load(data / "two-movers" / "doppler_example_1.npy")[:, 0].conj()
    channel = np.where(keeps(*np.ogrid[:128, :128], rng), channel, np.nan)
    frequencies = 77e9 + 24e6 * np.arange(128)  # usual for its kind of radar; it names none
    result = isac.sense_channel(channel, frequencies, 1.8e-4, frames=128, remove="static")
    cells = result.limits.range_resolution_m, result.limits.velocity_resolution_mps
    strongest = sorted(result.objects, key=lambda each: -each.snr_db)[:2]
    first, second = sorted((o.velocity_mps / cells[1], o.range_m / cells[0]) for o in strongest)
    assert -10 < first[0] < -6 and second[0] == pytest.approx(7, abs=1)
    assert 58.5 < first[1] < 61.5 and 58.5 < second[1] < 61.5


GOOD = {
    "sent": np.ones((8, 16)),
    "received": np.ones((8, 16)),
    "frequencies": 28e9 + SPACING * np.arange(16),
    "times_s": SYMBOL_S * np.arange(8),
}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"sent": np.ones((16, 8))}, "16 frequencies along its last axis"),
        ({"sent": np.ones((2, 8, 16))}, r"sent must be \[symbol, subcarrier\]"),
        ({"sent": np.zeros((8, 16))}, "there is no signal"),
        ({"received": np.full((8, 16), np.nan)}, "there is no signal"),
        ({"received": np.ones((7, 16))}, "7 rows, but there are 8 times_s"),
        ({"received": np.ones((2, 8, 16))}, "a position for each antenna"),
        ({"received": np.full((8, 16), "a")}, "must hold numbers"),
        ({"times_s": np.r_[np.arange(7), 6]}, "ascending order, but 6.0 follows 6.0"),
        ({"times_s": np.r_[np.arange(7), np.nan]}, "times_s"),
        ({"frequencies": SPACING * np.arange(-8, 8)}, "add the carrier"),
        ({"background": np.ones((3, 16))}, "one row, or 8"),
    ],
)
def test_a_grid_that_cannot_be_read_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        isac.sense_grid(**GOOD | change)


def test_an_interval_and_times_exclude_each_other():
    with pytest.raises(ValueError, match="only one of them"):
        isac.sense_channel(GOOD["received"], GOOD["frequencies"], 1e-3, times_s=GOOD["times_s"])
