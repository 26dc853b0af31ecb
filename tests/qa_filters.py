"""The matched, reciprocal and regularised filters on QAM."""

import numpy as np
import pytest
from gnuradio import isac
from gnuradio.isac.dsp.radar import Detector, Integrator, Processing
from radar_echoes import SMALL, Target, assert_found, detect, scene

CELLS_DB = 10 * np.log10(100 * 200)
RECIPROCAL = {"filter": "reciprocal", "regularisation": 1e-6}
REGULARISED = {"filter": "regularised"}


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def points_of(count):
    levels = np.arange(1 - count**0.5, count**0.5, 2)
    return np.add.outer(levels, 1j * levels).ravel() / np.sqrt(2 * np.mean(levels**2))


def qam_scene(rng, count, targets):
    return scene(rng, SMALL, rng.choice(points_of(count), (1, 100, 200)), targets)


def measured(signals, **settings):
    return Integrator(Processing(SMALL, **settings)).add(0, *(x[0] for x in signals))


def floor_under_peak_db(signals, **settings):
    power = measured(signals, window="hamming", **settings).power
    return 10 * np.log10(np.median(power) / power.max())


@pytest.mark.parametrize(("count", "rise_db"), [(16, 2.76), (64, 4.29), (256, 5.36)])
def test_the_reciprocal_filter_raises_the_noise_as_published(rng, count, rise_db):
    rises = []
    for _ in range(8):
        signals = qam_scene(rng, count, [Target(15, 13, 29)])
        rises += [floor_under_peak_db(signals, **RECIPROCAL) - floor_under_peak_db(signals)]
    pedestal = 10 ** ((29 - CELLS_DB) / 10) * (np.mean(np.abs(points_of(count)) ** 4) - 1)
    assert np.mean(rises) == pytest.approx(rise_db - 10 * np.log10(1 + pedestal), abs=0.3)


@pytest.mark.parametrize("count", [16, 64, 256])
@pytest.mark.parametrize("snr_db", [-8, 5, 15, 25])
def test_the_regularised_filter_has_the_lowest_floor_at_any_snr(rng, count, snr_db):
    signals = qam_scene(rng, count, [Target(15, 5, snr_db + CELLS_DB), Target(0, 0, 90)])
    transform = measured(signals, **REGULARISED).transform
    snr = 10 ** (snr_db / 10)  # of which the weights' own sidelobes and the noise make the floor

    def floor(regularisation):
        powers = np.abs(points_of(count)) ** 2
        gains = powers / (powers + regularisation)
        return (np.var(gains) + np.mean(gains**2 / powers) / snr) / np.mean(gains) ** 2

    assert floor(transform.regularisation) < 1.05 * min(map(floor, np.logspace(-6, 6, 200)))
    others = [floor_under_peak_db(signals, **settings) for settings in ({}, RECIPROCAL)]
    assert floor_under_peak_db(signals, **REGULARISED) < min(others) + 0.3


def test_clutter_that_stays_in_the_map_costs_the_movers_no_snr(rng):
    mover, wall = Target(25.2, 14, 18), Target(10.3, 0, 75)
    for _ in range(5):
        signals = qam_scene(rng, 256, [mover, wall])
        result = isac.sense(*(x[0] for x in signals), waveform=SMALL, max_range_m=37, **REGULARISED)
        assert_found(result.targets, [mover, wall], range_m=0.2, velocity_mps=1)


def test_plain_cfar_sees_past_a_strong_mover_only_with_the_regularised_filter(rng):
    weak = Target(30.2, -30, 25)
    signals, plain = qam_scene(rng, 16, [Target(8, 9, 68), weak]), Detector(cfar_only=True)
    for settings, is_seen in ({}, False), (REGULARISED, True):
        targets = detect(SMALL, *signals, detector=plain, **settings).targets
        assert any(abs(each.range_m - weak.range_m) < 0.5 for each in targets) == is_seen


@pytest.mark.parametrize("count", [16, 256])
@pytest.mark.parametrize("snr_db", [25, 65])
def test_stated_deviations_hold_in_clutter(rng, count, snr_db):
    errors = []
    for _ in range(12):
        target = Target(rng.uniform(3, 34), rng.uniform(9, 20), snr_db)
        signals = qam_scene(
            rng, count, [target, Target(0, 0, 90), Target(rng.uniform(2, 30), 0, 70)]
        )
        for settings in {}, RECIPROCAL, REGULARISED:
            (found,) = detect(SMALL, *signals, **settings).targets
            errors += [(found.range_m - target.range_at(found.time_s)) / found.range_std_m]
            errors += [(found.velocity_mps - target.velocity_mps) / found.velocity_std_mps]
    spreads = np.sqrt(np.mean(np.reshape(errors, (12, 3, 2)) ** 2, axis=(0, 2)))
    assert np.all((spreads > 1 / 1.5) & (spreads < 1.5))


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_frame_without_signal_gives_no_target(rng, value):
    sent, received = qam_scene(rng, 16, [])
    assert not detect(SMALL, sent, np.full_like(received, value), **REGULARISED).targets
