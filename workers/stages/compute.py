"""The stages that compute: `scenarios`, `noise`, `estimator` and `confidence`.

Each is handed only the columns that it names, so labels and truth ride past the estimator unseen.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.scenarios.faults import corrupt, draw_faults, typical_readings
from hydraulics.scenarios.plans import as_leaks
from hydraulics.solver.states import Scenarios
from hydraulics.telemetry import add_noise
from schemas.columns import ESTIMATED, batch_columns, check_batch
from schemas.dataset import rows_per_file
from schemas.events import Batch, Columns, EventError, Stage
from workers.stages.context import Context

if TYPE_CHECKING:
    from hydraulics.estimation.estimator import Frames


def process(context: Context, batch: Batch) -> list[Batch]:
    """Run the stage that a batch is waiting for. The same batch always gives the same result."""
    if batch.stage not in _STAGES:
        raise EventError(f"the batch is for the {batch.stage} stage")
    if len(batch) > rows_per_file(context.run):
        raise EventError(f"{len(batch)} scenarios are too many for one batch")
    check_batch(context.run, batch)
    stage, inputs = _STAGES[batch.stage]
    offered = {**batch.columns, "scenario": np.arange(batch.start, batch.stop)}
    columns = {**batch.columns, **stage(context, *(offered[name] for name in inputs))}
    columns["converged"] = columns["converged"] & offered.get("converged", True)
    following = context.route[context.route.index(batch.stage) + 1]
    passed_on = {
        name: columns[name].astype(column.type, copy=False)
        for name, column in batch_columns(context.run, following).items()
    }
    return [replace(batch, stage=following, columns=passed_on)]


def scenarios(context: Context, numbers: Ints) -> Columns:
    """Simulate the truth."""
    run, base = context.run, context.base
    cases = run.plan.cases(numbers)
    batch = Scenarios(
        base,
        cases.hours,
        run.reality.demands(base.demands, cases.hours, numbers),
        as_leaks(cases.pipes[:, None], cases.sizes[:, None], run.holes),
        run.reality.pipework(numbers),
    )
    seen = context.sampler.sample(batch, with_states="truth" in run.settings.keep)
    truth = (
        {"true_heads": seen.states.heads, "true_flows": seen.states.flows} if seen.states else {}
    )
    return {
        "time": base.times[cases.hours],
        "leak_pipe": cases.pipes,
        "leak_flow": seen.leak_flows[:, 0],
        "leak_diameter": cases.sizes,
        "converged": seen.converged,
        "iterations": seen.iterations,
        "negative_pressure": seen.lowest_pressures < 0,
        "lowest_pressure": seen.lowest_pressures,
        "exact_readings": seen.readings,
        **truth,
    }


def noise(context: Context, numbers: Ints, exact: Floats) -> Columns:
    """Turn exact values into what the sensors report."""
    run, seed, rate = context.run, context.run.settings.seed, context.run.settings.fault_rate
    readings = add_noise(run.sensors, exact, seed, numbers)
    if not rate:
        return {"readings": readings}
    normal = context.base_readings
    faults = draw_faults(
        run.sensors, typical_readings(normal), run.fault_kinds, rate, seed, numbers
    )
    # A snapshot has no past: a stuck sensor repeats its normal value of some hour.
    held = np.take_along_axis(normal, (faults.onsets * len(normal)).astype(np.int64), axis=0)
    readings = corrupt(readings, faults.kinds, faults.sizes, faults.lengths, held)
    return {"readings": readings, "faults": faults.kinds}


def estimator(context: Context, times: Ints, readings: Floats) -> Columns:
    """Estimate the state from the readings and the model."""
    estimates = context.estimator.estimate(_frames(context, times, readings))
    return {
        "heads": estimates.states.heads,
        "flows": estimates.states.flows,
        "demand_changes": estimates.demand_changes,
        "corrections": estimates.corrections,
        "converged": estimates.converged,
        "iterations": estimates.iterations,
    }


def confidence(
    context: Context, times: Ints, readings: Floats, corrections: Floats, *estimates: Floats
) -> Columns:
    """Put limits around the estimates."""
    level = 0.95 if context.run.settings.limits == "95%" else None
    margins = context.estimator.limits(_frames(context, times, readings), corrections, level)
    widths = (margins.heads, margins.flows, margins.demands)
    limits = {}
    for name, estimate, width in zip(ESTIMATED, estimates, widths, strict=True):
        limits[f"{name}_lower"], limits[f"{name}_upper"] = estimate - width, estimate + width
    return limits


def _frames(context: Context, times: Ints, readings: Floats) -> "Frames":
    from hydraulics.estimation.estimator import Frames

    return Frames(Scenarios(context.base, rows=times // 3600), readings)


_STAGES: dict[Stage, tuple[Callable[..., Columns], tuple[str, ...]]] = {
    Stage.SCENARIOS: (scenarios, ("scenario",)),
    Stage.NOISE: (noise, ("scenario", "exact_readings")),
    Stage.ESTIMATOR: (estimator, ("time", "readings")),
    Stage.CONFIDENCE: (confidence, ("time", "readings", "corrections", *ESTIMATED)),
}
