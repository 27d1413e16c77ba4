"""The model linearised over all epochs, and scaled so that its noise is white."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular

from hydraulics.arrays import Floats, Ints
from hydraulics.inference.derivatives import StepResponses, differentiated
from hydraulics.inference.gaussian import whitener
from hydraulics.inference.hypothesis import Hypothesis
from hydraulics.inference.measurement import MeasurementModel
from hydraulics.inference.noise import VarianceComponents, first_noise
from hydraulics.inference.prediction import OperatingPoint
from hydraulics.inference.snapshots import Snapshots
from hydraulics.inference.unknowns.catalogue import LASTING, Unknowns, Values
from hydraulics.inference.unknowns.demands import GroupDemand, NodeDemand
from hydraulics.inference.unknowns.friction import (
    FRICTION_PER_CAPACITY,
)
from hydraulics.inference.unknowns.kind import Derivatives, Kind
from hydraulics.inference.unknowns.sensors import Drift
from hydraulics.inference.unknowns.sources import SourceHead
from hydraulics.inference.unknowns.valves import ValveSetting
from hydraulics.sensors import BOUND_IN_DEVIATIONS
from hydraulics.solver.states import States

UNREAD = 1e12
"""The variance of a missing reading, in bounds squared."""
ERRATIC_SHARE = 0.2
"""Of a faulty sensor's error, what is taken to be erratic: few faults are a clean offset."""


def first_hypothesis(unknowns: Unknowns) -> Hypothesis:
    """Before any reading."""
    model = unknowns.model
    supplies = len(model.network.nodes) - model.network.junction_count + len(model.valves)
    effects = {"channels": len(model), "loads": len(model), "areas": model.areas.shape[1]}
    noise = first_noise(effects | {"supply": supplies})
    spans, levels = np.zeros((0, 2), dtype=np.int64), np.zeros((0, model.groups.shape[1]))
    return Hypothesis(unknowns.none(), noise, (), spans, levels)


@dataclass(frozen=True, eq=False)
class Observations:
    """The readings of all epochs, which stay as they are while the hypothesis changes.

    Every epoch has as many views as the fullest; those added to fill it up hold no readings.
    """

    unknowns: Unknowns
    snapshots: Snapshots
    epochs: Ints
    """Of each snapshot."""
    values: Floats
    """(snapshots, channels)."""
    weights: Mapping[str, float | Floats] = field(default_factory=dict)
    """By kind, a factor on the prior standard deviations against these readings."""
    trust: Floats | None = None
    """(epochs,) what the standard deviations of each one's noise are divided by; None for 1."""

    @classmethod
    def of(cls, unknowns: Unknowns, hypothesis: Hypothesis) -> Self:
        parts, views = hypothesis.epochs, np.arange(max(map(len, hypothesis.epochs)))
        snapshots = Snapshots.concatenate(
            [part[np.minimum(views, len(part) - 1)] for part in parts]
        )
        real = np.concatenate([views < len(part) for part in parts])
        epochs = np.repeat(np.arange(len(parts)), len(views))
        predicted = OperatingPoint.of(unknowns, hypothesis, epochs).predict(snapshots)
        values = snapshots.residuals + predicted
        counts = snapshots.counts * real[:, None] * ~np.isnan(values)
        return cls(unknowns, replace(snapshots, counts=counts), epochs, np.nan_to_num(values))

    @property
    def model(self) -> MeasurementModel:
        return self.unknowns.model

    @property
    def shape(self) -> tuple[int, int, int]:
        """Epochs, views and channels."""
        epochs = int(self.epochs[-1]) + 1
        return epochs, len(self.epochs) // epochs, len(self.model)

    def residuals(self, hypothesis: Hypothesis, near: States | None = None) -> Floats:
        """(snapshots, channels); NaN where the model cannot say."""
        point = OperatingPoint.of(self.unknowns, hypothesis, self.epochs)
        return self.values - point.predict(self.snapshots, near)

    def anchored(self, hypothesis: Hypothesis, near: States) -> Hypothesis:
        """The hypothesis with its epochs' residuals brought up to date."""
        rows, views = self.snapshots.with_residuals(self.residuals(hypothesis, near)), self.shape[1]
        epochs = (
            rows[e * views : e * views + len(part)] for e, part in enumerate(hypothesis.epochs)
        )
        return replace(hypothesis, epochs=tuple(epochs))


@dataclass(frozen=True, eq=False)
class Subspace:
    """The part of a kind's lasting errors that is fitted, in prior standard deviations."""

    kind: Kind
    deviations: Floats
    free: Ints
    basis: Floats | None
    """(coordinates, free) orthonormal rows: the combinations that the sensors see best."""

    @classmethod
    def of(
        cls, kind: Kind, values: Floats, slopes: Floats, weight: float | Floats
    ) -> tuple[Self, Floats]:
        """And the (snapshots, channels, coordinates) slopes."""
        deviations = weight * kind.prior(values)
        free = np.flatnonzero(deviations)
        if (count := kind.rank * len(kind.model) + 10) >= len(free):
            return cls(kind, deviations, free, None), slopes[:, :, free] * deviations[free]
        basis, along = _leading(slopes, deviations, kind.model.usual_bounds, int(count))
        return cls(kind, deviations, free, basis[:, free]), along

    def __len__(self) -> int:
        return len(self.free if self.basis is None else self.basis)

    def standardised(self, values: Floats) -> Floats:
        return values[self.free] / self.deviations[self.free]

    def coordinates(self, values: Floats) -> Floats:
        scaled = self.standardised(values)
        return scaled if self.basis is None else self.basis @ scaled

    def moved(self, values: Floats, step: Floats) -> Floats:
        moved, step = values.copy(), step if self.basis is None else step @ self.basis
        moved[self.free] += self.deviations[self.free] * step
        return np.clip(moved, *self.kind.limits)


@dataclass(frozen=True, eq=False)
class Linearisation:
    observations: Observations
    point: OperatingPoint
    subspaces: Mapping[str, Subspace]
    components: VarianceComponents
    whitener: Floats
    """(epochs, rows, rows): the inverse of the Cholesky factor of each epoch's noise."""
    design: Floats
    """(epochs, rows, coordinates) the whitened response to the calibration."""
    steps: StepResponses

    @property
    def states(self) -> States:
        return self.derivatives.states

    @property
    def derivatives(self) -> Derivatives:
        return self.steps.derivatives

    @cached_property
    def information(self) -> Floats:
        """(coordinates, coordinates) of the readings and the prior together."""
        flat = self.design.reshape(-1, self.design.shape[-1])
        return flat.T @ flat + np.eye(flat.shape[1])

    def weighted(self, weights: Floats) -> Self:
        """With each epoch's noise divided by its (epochs,) weight."""
        scales = weights[:, None, None]
        return replace(
            self,
            observations=replace(self.observations, trust=self.trust * weights),
            whitener=scales * self.whitener,
            design=scales * self.design,
        )

    @property
    def trust(self) -> Floats:
        trust = self.observations.trust
        return np.ones(len(self.whitener)) if trust is None else trust

    def whiten(self, values: Floats) -> Floats:
        """(epochs, rows, columns) from (snapshots, channels, columns)."""
        return self.whitener @ values.reshape(*self.whitener.shape[:2], values.shape[-1])

    def responses(self, places: Ints) -> Floats:
        """(snapshots, channels, places) to a step of unit size."""
        responses = np.empty((*self.observations.values.shape, len(places)))
        spans = self.point.unknowns.spans.values()
        for span, slopes in (
            zip(spans, self.steps.slopes.values(), strict=True) if len(places) else ()
        ):
            chosen = (places >= span.start) & (places < span.stop)
            responses[:, :, chosen] = slopes[:, :, places[chosen] - span.start]
        return responses

    def signatures(self, places: Ints) -> Floats:
        return self.whiten(self.responses(places))

    def coordinates(self, calibration: Values) -> Floats:
        return np.concatenate([s.coordinates(calibration[n]) for n, s in self.subspaces.items()])

    def prior_cost(self, calibration: Values) -> float:
        """Twice the negative log prior, whether or not the calibration lies in the subspaces."""
        parts = (s.standardised(calibration[name]) for name, s in self.subspaces.items())
        return float(sum(part @ part for part in parts))

    def moved(self, calibration: Values, coordinates: Floats) -> Values:
        """To some `coordinates`, as far as the physical limits allow."""
        steps = self.by_kind(coordinates - self.coordinates(calibration))
        moved = {n: s.moved(calibration[n], steps[n]) for n, s in self.subspaces.items()}
        return {**calibration, **moved}

    def by_kind(self, coordinates: Floats) -> Values:
        ends = np.cumsum([len(subspace) for subspace in self.subspaces.values()])
        return dict(zip(self.subspaces, np.split(coordinates, ends[:-1]), strict=True))


def linearise(observations: Observations, hypothesis: Hypothesis) -> Linearisation:
    unknowns, model = observations.unknowns, observations.model
    point = OperatingPoint.of(unknowns, hypothesis, observations.epochs)
    at, subspaces, columns = differentiated(point, observations.snapshots), {}, {}
    for name in (kind.name for kind in LASTING):
        kind, values = unknowns.kinds[name], hypothesis.calibration[name]
        if kind.prior(values).any() or kind.name == NodeDemand.name:
            slopes = kind.slopes(at, point.values[name])
            subspaces[name], columns[name] = Subspace.of(
                kind, values, slopes, observations.weights.get(name, 1.0)
            )
            del slopes  # In a city, each such table is hundreds of megabytes.

    def slopes_by(kind: type[Kind]) -> Floats:
        return unknowns.kinds[kind.name].slopes(at, point.values[kind.name])

    groups, supply = slopes_by(GroupDemand), (SourceHead, ValveSetting)
    loads = np.abs(at.inputs.drawn).sum(axis=1, keepdims=True)
    loads = (loads / max(loads.mean(), 1e-12)) ** np.where(
        model.of_heads, FRICTION_PER_CAPACITY, 1.0
    )
    responses = {
        "loads": np.diag(model.usual_bounds) * loads[:, None, :],
        "nodes": columns[NodeDemand.name] / subspaces[NodeDemand.name].deviations.max(initial=1e-9),
        "groups": groups,
        "total": groups.sum(axis=-1, keepdims=True),
        "areas": at.by_shares(model.areas),
        "channels": np.diag(model.usual_bounds) + np.zeros((len(groups), 1, 1)),
        "supply": np.concatenate(
            [slopes_by(kind) * unknowns.kinds[kind.name].deviations for kind in supply], axis=-1
        ),
    }
    shape, usual = observations.shape, at.inputs.unmetered @ model.groups
    unusual = observations.snapshots.unusual / np.where(usual > 0, usual, np.inf)
    known = _known_covariance(observations, hypothesis, at, slopes_by(Drift))
    responses["unusual"] = groups * unusual[:, None]
    known += responses["unusual"] @ responses["unusual"].mT
    components = VarianceComponents(
        {name: table.reshape(*shape, table.shape[-1]) for name, table in responses.items()},
        known.reshape(*shape, -1),
        observations.snapshots.seconds.reshape(shape[:2]),
        hypothesis.spans[-1, 1] - hypothesis.middles,
    )
    white = np.stack([whitener(block) for block in components.covariance(hypothesis.noise)])
    white *= 1.0 if observations.trust is None else observations.trust[:, None, None]
    design = np.concatenate(list(columns.values()), axis=-1)
    design = white @ design.reshape(*white.shape[:2], design.shape[-1])
    steps = StepResponses.of(point, at)
    return Linearisation(observations, point, subspaces, components, white, design, steps)


def input_errors(
    at: Derivatives, model: MeasurementModel, drifts: Floats, frames: Floats
) -> Floats:
    """(snapshots, channels, errors) the standard deviation of what the inputs' errors do to a mean
    of so many `frames`. `drifts` is the response to each sensor's error."""
    snapshots = at.inputs.snapshots
    read = np.concatenate([model.levels, model.driven, np.setdiff1d(model.dials, model.columns)])
    noise = model.input_bounds[read] / BOUND_IN_DEVIATIONS / np.sqrt(frames)[:, None]
    heads = at.by.heads * snapshots.head_errors[:, None, :]
    settings = at.by_settings(model, model.valves) * snapshots.setting_errors[:, None, :]
    return np.concatenate([drifts[:, :, read] * noise[:, None, :], heads, settings], axis=-1)


def _known_covariance(
    observations: Observations, hypothesis: Hypothesis, at: Derivatives, drifts: Floats
) -> Floats:
    """(snapshots, channels, channels)."""
    model, unknowns, snapshots = observations.model, observations.unknowns, observations.snapshots
    faulty = unknowns.are(Drift, hypothesis.places)
    errors = np.abs(hypothesis.sizes[:, faulty])
    # An epoch in which an error fell has some views from before the fall, and some from after.
    falls = np.maximum(-np.diff(errors, axis=0, prepend=0.0), 0.0) * (errors > 0)
    erratic = drifts[:, :, hypothesis.places[faulty] - unknowns.spans[Drift.name].start]
    erratic = erratic * (ERRATIC_SHARE * errors + falls / 2)[observations.epochs, None, :]
    effects = np.concatenate([input_errors(at, model, drifts, snapshots.frames), erratic], axis=-1)
    steps = snapshots.seconds / snapshots.frames
    variances = model.variances(observations.values, snapshots.counts, steps)
    variances = np.where(snapshots.counts > 0, variances, UNREAD * model.usual_bounds**2)
    return np.asarray(effects @ effects.mT + variances[:, :, None] * np.eye(len(model)))


def _leading(
    slopes: Floats, deviations: Floats, bounds: Floats, count: int
) -> tuple[Floats, Floats]:
    """Orthonormal rows that span most of (snapshots, channels, causes), and the slopes along them.

    This is the randomised range finder of Halko, Martinsson and Tropp (2011).
    """
    flat = slopes.reshape(-1, slopes.shape[-1]).astype(np.float32, copy=False)
    scales = np.tile(1 / bounds, len(slopes)).astype(np.float32)
    sketch = ((_random_rows(count, len(flat)) * scales) @ flat) * deviations
    gram = sketch @ sketch.T
    gram += (1e-12 * np.trace(gram) + 1e-30) * np.eye(count)
    basis = solve_triangular(cholesky(gram, lower=True), sketch, lower=True)
    along = flat @ (basis * deviations).T.astype(np.float32)
    return basis, along.reshape(*slopes.shape[:2], count).astype(np.float64)


@lru_cache(maxsize=8)
def _random_rows(rows: int, columns: int) -> NDArray[np.float32]:
    return np.random.default_rng(0).standard_normal((rows, columns), dtype=np.float32)
