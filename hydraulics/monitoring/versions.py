"""Saved states of earlier versions, brought up to the present one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hydraulics.network.model import Network

STATE_VERSION = 2
"""Version 1 did not calibrate pumps, test a leak's absence or remember closed alarms."""


def upgraded(state: Mapping[str, Any], network: Network) -> Mapping[str, Any]:
    if state["version"] == STATE_VERSION:
        return state
    suspects = range(int(state["inquiry.belief.suspects"]))
    return {
        **state,
        **{f"inquiry.belief.suspects.{index}.absence": 0.0 for index in suspects},
        "inquiry.belief.calibration.speeds": np.zeros(len(network.pumps)),
        "ledger.closed": 0,
    }
