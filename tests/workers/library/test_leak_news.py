from pathlib import Path

from schemas.clock import Clock
from workers.library.leak_news import of_closed_alarms
from workers.library.monitor_files import tally


def event(number, change, kind="leak"):
    return {"number": number, "change": change, "kind": kind, "seconds": 7200, "pipes": ["P1"]}


def test_a_resumed_run_tells_new_alarms_from_earlier_ones():
    earlier = [event(1, "raised")]
    events = [*earlier, event(1, "closed"), event(2, "raised", "sensor")]
    assert tally(events, Path("out")) == "Wrote 1 leak alarm, 1 sensor alarm to out."
    assert tally(events, Path("out"), earlier) == (
        "Raised 0 new leak alarms, 1 new sensor alarm. "
        "Wrote the results to out, with 1 earlier alarm."
    )


def test_only_leak_alarms_that_stay_closed_are_told_as_closed():
    events = [event(1, "closed"), event(2, "closed"), event(2, "raised")]
    events += [event(3, "closed", "sensor")]
    told = ["Leak alarm 1, near pipe P1, closed at 7200."]
    assert list(of_closed_alarms(events, Clock(None))) == told
