"""Echoes from beyond the prefix, on NR."""

import pytest
from qa_sense_nr import MODEM, assert_found, pair, sense


@pytest.mark.parametrize("start", [0, 9000])
def test_a_far_drone_keeps_its_snr_beside_a_strong_far_wall(start):
    def drone(range_m, walls):
        targets = [*walls, (range_m, 12, -55)]
        x, y = pair(targets=targets, content="16qam", tdd="DDDSU")
        found = sense(x[start:], y[start:], max_range_m=1100).targets
        assert_found(found, targets, start / MODEM.sample_rate)
        return min(target.snr_db for target in found)

    assert drone(900, [(600, 0, -20)]) > drone(60, []) - 2
