"""A few simulated campaigns. bench/campaign_file.py runs enough of them to measure coverage."""

import numpy as np
import pytest

from tests.campaign import simulation

pytestmark = pytest.mark.usefixtures("unsynced")


def test_cohorts_correct_for_a_pilot(path):
    """At 95% coverage, under 14 of 20 cover once in 30,000 seeds. At 30% without cohorts, over 13 do once in 4,000."""
    covers, warns, width, plain_covers, plain_width = np.sum([simulation.run(path, "pilot", s) for s in range(20)], 0)
    assert covers >= 14 > plain_covers
    assert warns <= 3
    assert plain_width < width < 1.8 * plain_width


def test_labeling_that_stops_warns(path):
    assert all(simulation.run(path, "stopped", seed)[1] for seed in range(3))
