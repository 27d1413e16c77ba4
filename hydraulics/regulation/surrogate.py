"""Neural networks that stand in for the hydraulics.

scikit-learn trains them. They are then kept as plain arrays, which any later version can read.
"""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.regulation.trend import Trend, unit_scales

HIDDEN_UNITS = 40
"""As in the paper."""
MEMBERS = 3
"""Networks from different starts err differently outside their data, so their mean errs less.
Side by side they are one wider network."""
ITERATIONS = 400
WEIGHT_DECAY = 0.01
LEAST_VARIANCE = 1e-5
"""The share of the inputs' variance below which a principal component is dropped."""
LEAST_TOTAL = 0.05
"""Of the greatest total flow."""
INPUT_SPREAD, OUTPUT_SPREAD = 0.5, 3.0
"""Standard deviations in training. Small inputs start the hidden units near their linear range."""


@dataclass(frozen=True, eq=False)
class Perceptron:
    """Principal components of the inputs, a hidden layer of tanh units, then linear outputs."""

    centre: Floats
    components: Floats
    hidden_weights: Floats
    hidden_biases: Floats
    output_weights: Floats
    output_biases: Floats

    @classmethod
    def fit(cls, inputs: Floats, outputs: Floats) -> Self:
        """The (rows, outputs) share one unit, so that each metre of error counts the same."""
        centre, components = inputs.mean(axis=0), _principal_components(inputs)
        means = outputs.mean(axis=0)
        scale = max(float((outputs - means).std()), 1e-12) / OUTPUT_SPREAD
        scores, targets = (inputs - centre) @ components, (outputs - means) / scale
        members = [_layers(scores, targets, seed) for seed in range(MEMBERS)]
        hidden, output, hidden_biases, biases = zip(*members, strict=True)
        return cls(
            centre,
            components,
            np.hstack(hidden),
            np.hstack(hidden_biases),
            scale * np.vstack(output) / MEMBERS,
            scale * np.mean(biases, axis=0) + means,
        )

    def __call__(self, inputs: Floats) -> Floats:
        scores = (inputs - self.centre) @ self.components
        hidden = np.tanh(scores @ self.hidden_weights + self.hidden_biases)
        return np.asarray(hidden @ self.output_weights + self.output_biases)


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The paper's network, from flows and settings to pressures, and one that feeds it.

    The paper tries new settings with the flows as they were read. But moving a valve moves the
    flows, and only their total stays. So a second network says how that total is shared out.
    """

    inlets: Floats
    """(meters,) 1 or -1 where a meter's flow is part of the total, or else 0."""
    least_total: float
    """[m3/s]. Flows are learnt as shares of the total, or of this if that is less."""
    trend: Trend
    to_pressures: Perceptron
    """What the trend leaves."""
    to_shares: Perceptron

    @classmethod
    def fit(
        cls, inlets: Floats, trend: Trend, flows: Floats, settings: Floats, pressures: Floats
    ) -> Self:
        totals = (flows @ inlets)[:, None]
        least = max(LEAST_TOTAL * float(np.abs(totals).max()), 1e-9)
        return cls(
            inlets,
            least,
            trend,
            Perceptron.fit(np.hstack([flows, settings]), pressures - trend(flows, settings)),
            Perceptron.fit(np.hstack([totals, settings]), flows / np.maximum(totals, least)),
        )

    def pressures(self, flows: Floats, settings: Floats) -> Floats:
        """(..., gauges) from (..., meters) flows and (..., valves) settings."""
        inputs = np.concatenate([flows, settings], axis=-1)
        return self.trend(flows, settings) + self.to_pressures(inputs)

    def flows(self, totals: Floats, settings: Floats) -> Floats:
        """(rows, trials, meters) from (rows,) total flows and (rows, trials, valves) settings."""
        repeated = np.broadcast_to(totals[:, None, None], (*settings.shape[:2], 1))
        shares = self.to_shares(np.concatenate([repeated, settings], axis=-1))
        return shares * np.maximum(repeated, self.least_total)


def _layers(inputs: Floats, targets: Floats, seed: int) -> list[Floats]:
    """The weights of the hidden and the output layer, then their biases."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

    network = MLPRegressor(
        hidden_layer_sizes=(HIDDEN_UNITS,),
        activation="tanh",
        solver="lbfgs",
        alpha=WEIGHT_DECAY,
        max_iter=ITERATIONS,
        tol=0.0,
        random_state=seed,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # It is meant to stop early.
        network.fit(inputs, targets.squeeze())
    return [*network.coefs_, *network.intercepts_]


def _principal_components(inputs: Floats) -> Floats:
    """(inputs, components), scaled so that each has INPUT_SPREAD. Constant inputs get no weight."""
    from sklearn.decomposition import PCA

    scales = unit_scales(inputs)
    if not scales.any():
        return np.zeros((inputs.shape[1], 1))
    found = PCA(svd_solver="full").fit(inputs * scales)
    kept = found.explained_variance_ratio_ > LEAST_VARIANCE
    whitened = found.components_[kept].T / np.sqrt(found.explained_variance_[kept])
    return np.asarray(INPUT_SPREAD * scales[:, None] * whitened)
