"""The warning that every command gives of the readings that it did not believe."""

from collections.abc import Sequence

import numpy as np

from hydraulics.arrays import Ints
from hydraulics.errors import Problem, warn_of_input

_NAMED = 10


def warn_of_left_out(ids: Sequence[str], counts: Ints) -> None:
    """`counts` are how many readings of each sensor."""
    if counts.any():
        cause = "readings that are impossible, or that the others contradict, were left out"
        warn_of_most(cause, ids, counts)


def warn_of_most(cause: str, ids: Sequence[str], counts: Ints) -> None:
    """Name the IDs that it happened to most often."""
    worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    named = ", ".join(f"{ids[k]} ({counts[k]:,})" for k in worst[:_NAMED])
    more = f" and {len(worst) - _NAMED:,} more" if len(worst) > _NAMED else ""
    problem = Problem(f"{cause}: {named}{more}", ids=tuple(ids[k] for k in worst))
    warn_of_input(problem)
