import numpy as np

from hydraulics.districts.comparison import Excess
from hydraulics.districts.losses import Losses


def test_a_loss_that_one_review_finds_and_rules_out_is_never_told_of():
    found = Losses().begun(np.array([True]), 0, Excess(4e-4, 1e-4), np.nan)
    assert [loss.flow for loss in found.reported(3600, known=0)[1]] == [4e-4]
    losses, findings = found.grown(1, -4e-4, 1e-4).reported(3600, known=0)
    assert (losses.running, findings) == ((), [])
