"""Floors that are not white, and the ghosts that one map can tell, on channels from formulas."""

import numpy as np
import pytest
from floor_trials import (
    COLUMNS,
    FLOORS,
    FREQUENCIES,
    INTERVAL_S,
    RANGE_CELL_M,
    ROWS,
    echo,
    noise,
    sense,
)
from gnuradio.isac.dsp.radar import RadarMap
from gnuradio.isac.dsp.radar.cpi.processing import GridCpi
from gnuradio.isac.dsp.radar.detection.floor import Floor

TIMES_S = INTERVAL_S * (np.arange(ROWS) - ROWS / 2)


@pytest.fixture
def rng():
    return np.random.default_rng(27)


def movers(radar_map):
    return [each for each in radar_map.objects if not each.is_static]


def ranges(objects):
    return pytest.approx([each.range_m for each in objects], abs=0.25)


def body(rng, range_m, velocity_mps, snr_db):
    """A torso, and eight limbs that are 12 dB fainter, at up to twice its speed."""
    parts = zip(rng.uniform(-0.2, 0.2, 8), rng.uniform(0.3, 2, 8), rng.random(8), strict=True)
    limbs = (
        echo(range_m + ahead, share * velocity_mps, snr_db - 12, np.exp(2j * np.pi * turn))
        for ahead, share, turn in parts
    )
    return echo(range_m, velocity_mps, snr_db) + sum(limbs)


@pytest.mark.parametrize("floor", FLOORS)
def test_where_nothing_moves_there_is_no_track_and_hardly_an_object(rng, floor):
    result = sense([FLOORS[floor](rng) for _ in range(16)])
    assert sum(len(movers(each)) for each in result) <= 0.25 * 16
    assert not result.tracks


@pytest.mark.parametrize("range_m", [2, 9, 17])
def test_on_a_slope_a_target_is_found_and_measured_against_its_own_floor(rng, range_m):
    floor_db = 19 * (1 - range_m / RANGE_CELL_M / COLUMNS)
    slope = FLOORS["Noise that falls by 19 dB over range"]
    result = sense([slope(rng) + echo(range_m, 1.5, floor_db + 22) for _ in range(6)])
    assert ranges(result.objects) == [range_m] * 6
    assert np.mean([each.snr_db for each in result.objects]) == pytest.approx(22, abs=1.5)


def test_a_mover_beside_the_leaves_in_doppler_is_found(rng):
    wind = FLOORS["Leaves in the wind, at all ranges"]
    result = sense([wind(rng) + echo(8, -1.6, 22) for _ in range(4)])
    assert ranges(result.objects) == [8] * 4


def test_a_wall_that_flickers_in_a_shadow_is_a_ghost_and_travels_in_the_message(rng):
    fading = 1 + 0.15 * TIMES_S / TIMES_S.max()
    walls = echo(9, 0, 60, fading) + sum(echo(range_m, 0, 50) for range_m in (6, 12, 15))
    (result,) = sense([noise(rng) + body(rng, 3, 1, 45) + walls])
    assert ranges(movers(result)) == [3]
    assert ranges(result.ghosts) == [9]
    assert RadarMap.from_pdu(*result.to_pdu()).ghosts == result.ghosts


def test_someone_who_sits_and_sways_among_steady_walls_is_an_object(rng):
    swaying = np.exp(4j * np.pi * 0.01 * TIMES_S / 5e-3)  # 1 cm/s, at 5 mm
    walls = sum(echo(range_m, 0, 50) for range_m in (6, 12, 15))
    (result,) = sense([noise(rng) + echo(2, 0, 55, swaying) + walls])
    assert ranges(movers(result)) == [2]


@pytest.mark.parametrize(("shortfall_db", "is_ghost"), [(0, False), (9, False), (26, True)])
def test_only_what_is_far_too_faint_for_a_body_in_step_is_a_ghost(rng, shortfall_db, is_ghost):
    later = body(rng, 4, 1, 70 - 40 * np.log10(4 / 2.5) - shortfall_db)
    (result,) = sense([noise(rng) + body(rng, 2.5, 1, 70) + later])
    assert ranges(movers(result)) == [2.5, 4][: 2 - is_ghost]
    assert ranges(result.ghosts) == [4] * is_ghost


@pytest.mark.parametrize(("rows", "is_spread"), [(ROWS, True), (5, False)])
def test_in_coarse_cells_what_lies_to_both_sides_may_be_walkers(rng, rows, is_spread):
    times_s = tuple(INTERVAL_S * np.arange(rows))  # cells of 0.1 m/s, or of 1.25
    cpi = GridCpi(frequencies=tuple(FREQUENCIES), times_s=times_s, frames=rows)
    power = rng.exponential(size=(cpi.rate_axis.count, cpi.delay_axis.count)).astype(np.float32)
    power[rows // 2 - 1 : rows // 2 + 2 : 2, 30:60] *= 1000
    floor = Floor.of(power, cpi, (cpi.delay_axis, cpi.rate_axis))
    assert (floor.cells[rows // 2 + 1, 45] > 100) == is_spread
