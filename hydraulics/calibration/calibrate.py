"""Fitting a model, and its sensors' offsets, to a record of readings."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.calibration.export import fitted_network, local_errors, sensor_offsets
from hydraulics.calibration.fitting import fit_model, learn_normal, sample, with_closures_confirmed
from hydraulics.durations import HOUR
from hydraulics.errors import InputError
from hydraulics.estimation.estimator import Estimator
from hydraulics.inference.blas import one_blas_thread
from hydraulics.inference.measurement import MeasurementModel
from hydraulics.inference.prediction import as_snapshots
from hydraulics.inference.screening import screened, still_meters
from hydraulics.inference.tracking import Track, frames_at
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.inference.unknowns.catalogue import Unknowns
from hydraulics.inference.unknowns.pumps import PumpSpeed
from hydraulics.inference.unknowns.sensors import Offset
from hydraulics.inference.unknowns.sources import SourceHead
from hydraulics.inference.unknowns.valves import ValveSetting
from hydraulics.network.controls import Status
from hydraulics.network.model import Network
from hydraulics.sensors import BOUND_IN_DEVIATIONS, Sensors
from hydraulics.solver.solver import Solver

MOMENTS = 96
"""That the pipes are fitted to. More are mostly the same hours again."""
MOST_VALUES = 8_000_000
"""Heads and flows held while the patterns are learnt. A longer record is sampled."""
MOST_STEPS = 40
ONLY_IF_CLEAR = (Offset, ValveSetting, SourceHead, PumpSpeed)
"""These are facts that an engineer can go and check, so they change only if the readings insist."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """A model and its sensors, fitted to readings."""

    network: Network
    """The model with its fitted roughness, demands and their patterns, pump curves, valve settings
    and reservoir heads, and with the `shut` pipes closed."""
    offsets: Floats
    """(sensors,) by how much each reads too high."""
    frame_count: int
    """How many of the frames the pipes were fitted to."""
    converged: bool = True
    shut: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The pipes that seem shut."""
    left_out: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """(sensors,) how many of each one's readings were impossible, or contradicted by the others."""
    local_errors: Floats = field(default_factory=lambda: np.zeros(0))
    """(sensors,) for `Sensors.local_errors`, so that limits allow for what could not be fitted."""
    roughness_error: float = 0.0
    """For `Sensors.roughness_error`: how far the pipes proved to be from the model, if that is
    further than was stated."""


def calibrate(
    solver: Solver,
    sensors: Sensors,
    times: Ints,
    readings: Floats,
    on_step: Callable[[], None] = lambda: None,
    uncertainty: Uncertainty | None = None,
) -> Calibration:
    """Fit the model to (times, sensors) readings from a period without new leaks."""
    model, network = MeasurementModel(solver, sensors), solver.network
    unknowns, kept = Unknowns(model, uncertainty or Uncertainty()), screened(model, times, readings)
    kept[:, still := still_meters(model, kept)] = np.nan
    most = max(MOST_VALUES // (len(network.nodes) + len(network.links)), MOMENTS)
    rows = sample(~np.isnan(model.values(kept)), most)
    if not len(rows):
        raise InputError(
            "there is nothing to calibrate against: no pressure, head or flow inside the network "
            "has a reading"
        )
    estimator, frames = Estimator(solver, sensors), frames_at(solver, sensors, times, kept, rows)
    if (refuted := estimator.refuted_inputs(frames, kept[np.maximum(rows - 1, 0)])).any():
        kept[rows] = np.where(refuted, np.nan, kept[rows])
        frames = frames_at(solver, sensors, times, kept, rows)
    if not (solved := frames.prior.base.converged).any():
        raise InputError("the model cannot be solved at any time of the readings; run cotree check")
    frames, rows = estimator.settled(frames[solved]), rows[solved]
    assert frames.drift is not None

    steps = np.diff(times[rows]) if len(rows) > 1 else [HOUR]
    seconds, values = np.full(len(rows), min(np.median(steps), HOUR)), model.values(kept[rows])
    run, learnt = (
        Track(frames.prior.base, frames.drift),
        np.zeros((len(rows), model.groups.shape[1])),
    )
    record = as_snapshots(unknowns, run, kept[rows], seconds, learnt).with_residuals(0 * values)
    with one_blas_thread():
        fit = fit_model(
            unknowns,
            record,
            values,
            unknowns.none(),
            moments=MOMENTS,
            steps=MOST_STEPS,
            on_step=on_step,
        )
        fit = with_closures_confirmed(fit)
        local = local_errors(model, fit.calibration, record.counts.sum(axis=0) > 0)
        clear = fit.regression.pruned(ONLY_IF_CLEAR, BOUND_IN_DEVIATIONS * fit.redundancy**0.5)
        fit = replace(fit, regression=replace(fit.regression, hypothesis=clear))
        normal, _, blamed = learn_normal(fit, record, values)
    left_out = (np.isnan(kept) & ~np.isnan(readings)).sum(axis=0)
    left_out[model.columns] += blamed.sum(axis=0)
    fitted = fitted_network(unknowns, fit.calibration, normal.demands, record)
    shut = (fitted.links.statuses == Status.CLOSED) & (network.links.statuses != Status.CLOSED)
    left_out[still] *= ~shut[sensors.elements[still]]
    offsets = sensor_offsets(unknowns, fit.calibration)
    closed = np.flatnonzero(shut)
    return Calibration(
        fitted, offsets, len(fit.rows), fit.converged, closed, left_out, local, fit.roughness_error
    )
