"""When to look hard: at a steady pace, sooner after something new, and at once on a surprise."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from hydraulics.leaks.belief import Belief
from hydraulics.leaks.channels import Channels
from hydraulics.leaks.epochs import extended, shortened
from hydraulics.leaks.linear import Record
from hydraulics.leaks.review import calibrate, review
from hydraulics.leaks.snapshots import Snapshots
from hydraulics.monitoring.settings import DAY, MonitorSettings
from hydraulics.monitoring.yardstick import Yardstick

PACE = 2 * DAY
"""[s] between reviews when nothing happens. Whole days, so that daily rhythms cancel."""
LESSONS = 7
"""Reviews in the learning period, after the first few."""
SURPRISE = 1e-7
"""The chance of a residual that counts as a surprise."""
BACK_OFF, RELAX = 1.25, 0.9
"""On the threshold of surprise, after a false one and after a review that came in its own time."""


@dataclass(frozen=True, eq=False)
class Inquiry:
    belief: Belief
    began: int
    due: int
    """The time of the next review, unless there is a surprise."""
    waiting: Snapshots | None = None
    """Since the last review: a snapshot for each period and set of open links."""
    yardstick: Yardstick | None = None
    threshold: float = 1.0
    """On the chi-square that is a surprise."""
    learning: bool = True


def advanced(
    channels: Channels,
    settings: MonitorSettings,
    inquiry: Inquiry,
    frames: Snapshots,
    alarmed: set[int],
) -> Inquiry:
    """After one more period. `alarmed` are the numbers of the suspects with an alarm."""
    frames = frames[frames.counts.any(axis=1)]
    if not len(frames):
        return inquiry
    waiting, now = frames.by_switching(), int(frames.times[-1])
    waiting = waiting[np.argsort(waiting.times)]
    if inquiry.waiting is not None:
        waiting = Snapshots.concatenate([inquiry.waiting, waiting])
    change = None if inquiry.learning else _surprise(channels, inquiry, waiting)
    if change is None and now < inquiry.due:
        return replace(inquiry, waiting=waiting)

    belief = inquiry.belief
    for part in (waiting[:change], waiting[change:]) if change else (waiting,):
        belief = extended(channels, belief, part)
    belief = shortened(channels, belief)
    record, threshold = Record.of(channels, belief), inquiry.threshold
    if inquiry.learning:
        linear, belief = calibrate(record, belief)
    else:
        urgent = {suspect.number for suspect in belief.suspects} - alarmed
        linear, belief, changes = review(record, belief, urgent)
        threshold *= RELAX if change is None else 1.0 if changes else BACK_OFF
    learning = now - inquiry.began < settings.learning
    if learning:
        left = inquiry.began + settings.learning - now
        wait = min(now - inquiry.began, max(settings.learning // LESSONS, DAY // 2), PACE, left)
    else:
        wait = _wait(belief, alarmed)
    yardstick = Yardstick.of(linear, belief)
    return Inquiry(
        belief, inquiry.began, now + wait, None, yardstick, max(threshold, 1.0), learning
    )


def _surprise(channels: Channels, inquiry: Inquiry, waiting: Snapshots) -> int | None:
    """The row of `waiting` from which the readings are not as predicted, if they are not."""
    if inquiry.yardstick is None:
        return None
    firsts = np.maximum(len(waiting) - 3 ** np.arange(4), 0)
    misfit = inquiry.yardstick.misfits(channels, waiting, firsts, lasting=True).max()
    if misfit <= inquiry.threshold * chdtri(len(channels), SURPRISE):
        return None
    firsts = np.arange(len(waiting))
    return int(np.argmax(inquiry.yardstick.misfits(channels, waiting, firsts, lasting=False)))


def _wait(belief: Belief, alarmed: set[int]) -> int:
    """What is known of a young suspect doubles in as long as it has run."""
    now = int(belief.spans[-1, 1])
    waits = [
        (now - suspect.onset) * (3.0 if suspect.number in alarmed else 0.7)
        for suspect in belief.suspects
        if suspect.sizes[-1] != 0
    ]
    return int(min(waits + [PACE]))
