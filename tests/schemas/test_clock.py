import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from schemas.clock import Clock

DAY = 86400
CLOCKS = {
    "2024-03-31 12:00:00": Clock(datetime(2024, 3, 30, 12)),
    "2024-03-31 13:00:00+02:00": Clock(datetime(2024, 3, 30, 12, tzinfo=ZoneInfo("Europe/Rome"))),
    "2024-03-31 13:00:00+01:00": Clock(datetime(2024, 3, 30, 12, tzinfo=UTC), ((46800, 3600),)),
}


@pytest.mark.parametrize("label", CLOCKS)
def test_a_day_later_is_24_hours_later(label):
    clock, moment = CLOCKS[label], datetime.fromisoformat(label)
    assert clock.labels(np.array([DAY])) == [label]
    assert clock.seconds(moment) == DAY
    assert clock.column(np.array([DAY])).to_pylist() == [moment]


@pytest.mark.parametrize("clock", [Clock(), *CLOCKS.values()])
def test_a_clock_survives_storage(clock):
    stored = Clock.from_dict(json.loads(json.dumps(clock.to_dict())))
    assert stored.labels(np.array([0, DAY])) == clock.labels(np.array([0, DAY]))
