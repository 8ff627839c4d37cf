import numpy as np
import pytest

from twin.statistics.blending import share_explained

# Traffic reaches each of three detectors an interval after the one before.
FILLING = 100.0 * np.tri(6, 3)


def test_a_fit_is_credited_for_roads_that_fill_at_different_times():
    assert share_explained(FILLING, FILLING) == 1
    assert 0.5 < share_explained(FILLING, FILLING + 5) < 1
    assert share_explained(FILLING, FILLING[::-1]) == 0


def test_a_rise_that_all_detectors_share_earns_the_fit_nothing():
    together = np.outer(np.arange(1.0, 7), [10, 20, 30])
    assert share_explained(together, together + 1) == 0


@pytest.mark.parametrize("count", [0.0, np.nan])
def test_empty_roads_and_silent_detectors_earn_it_nothing(count):
    assert share_explained(np.full((6, 3), count), np.zeros((6, 3))) == 0


def test_a_detector_with_a_gap_is_left_out():
    with_gap = np.column_stack([FILLING, [np.nan, 1, 2, 3, 4, 5]])
    assert share_explained(with_gap, np.column_stack([FILLING, np.full(6, 500)])) == 1
