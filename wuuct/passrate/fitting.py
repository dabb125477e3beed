"""The regression itself: weighted, and with a logit link regularised by cross-validation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wuuct.passrate.tables import Vector

FOLDS = 10
_PENALTIES = np.logspace(0, -5, 11)
"""For each level, on standardised features."""
_NEWTON_STEPS = 25


class Sample(NamedTuple):
    """Levels to learn from."""

    table: Vector
    rates: Vector
    weights: Vector
    groups: NDArray[np.int64]

    def where(self, rows: NDArray[np.bool_]) -> "Sample":
        return Sample(self.table[rows], self.rates[rows], self.weights[rows], self.groups[rows])


def weights_for(rates: Vector, attempts: Sequence[float]) -> Vector:
    """The inverse of a level's variance: its sampling error, and half of that between levels."""
    counts = np.array(attempts, float)
    if not counts.any():
        return np.ones(len(rates))
    counts[counts == 0] = np.median(counts[counts > 0])
    average = float(np.average(rates, weights=counts))
    between = float(np.average((rates - average) ** 2, weights=counts))
    weights = 1 / (max(between / 2, 1e-4) + average * (1 - average) / counts)
    return np.asarray(weights / weights.mean())


def folds(groups: NDArray[np.int64]) -> list[NDArray[np.bool_]]:
    """Which levels each fold holds out. A group stays together. The same for every run."""
    _, members, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    if len(sizes) in (1, len(groups)):
        # The legacy generator's stream is fixed across NumPy's versions.
        assigned = np.random.RandomState(0).permutation(len(groups)) % FOLDS
    else:
        fold_of, loads = np.empty_like(sizes), np.zeros(FOLDS)
        for group in np.argsort(-sizes, kind="stable"):
            fold_of[group] = loads.argmin()
            loads[fold_of[group]] += sizes[group]
        assigned = fold_of[members]
    return [assigned == fold for fold in np.unique(assigned)]


def apply(table: Vector, coefficients: Vector, logit: bool) -> Vector:
    """The intercept comes first."""
    linear = coefficients[0] + table @ coefficients[1:]
    return _sigmoid(linear) if logit else np.asarray(linear.clip(0, 1))


def _sigmoid(logits: Vector) -> Vector:
    """By tanh, which cannot overflow."""
    return np.asarray((1 + np.tanh(logits / 2)) / 2)


def regress(sample: Sample, logit: bool) -> tuple[Vector, Vector]:
    """The coefficients, and each level's prediction by a fit that has not seen it."""
    path = _logit_path if logit else _least_squares
    whole = path(sample)
    predicted = np.empty((len(whole), len(sample.rates)))
    for held_out in folds(sample.groups):
        for row, coefficients in zip(predicted, path(sample.where(~held_out)), strict=True):
            row[held_out] = apply(sample.table[held_out], coefficients, logit)
    best = int((np.abs(predicted - sample.rates) @ sample.weights).argmin())
    return whole[best], predicted[best]


def _least_squares(sample: Sample) -> list[Vector]:
    """The paper's. A feature that never varies gets no weight."""
    table = np.column_stack([np.ones(len(sample.rates)), sample.table])
    varying = np.ptp(table, axis=0) > 1e-12
    varying[0] = True
    coefficients, roots = np.zeros(table.shape[1]), np.sqrt(sample.weights)
    inputs = table[:, varying] * roots[:, None]
    coefficients[varying] = np.linalg.lstsq(inputs, sample.rates * roots)[0]
    return [coefficients]


def _logit_path(sample: Sample) -> list[Vector]:
    """A fit for each penalty, each starting from the last."""
    table, target, weights, _ = sample
    centres, deviations = table.mean(0), table.std(0)
    deviations[deviations < 1e-9] = np.inf
    inputs = np.column_stack([np.ones(len(target)), (table - centres) / deviations])
    own, path = np.zeros(inputs.shape[1]), []
    for strength in _PENALTIES * weights.sum():
        penalty = np.diag([1e-6, *[strength] * table.shape[1]])
        for _ in range(_NEWTON_STEPS):
            rates = _sigmoid(inputs @ own)
            curvature = inputs.T @ (inputs * (weights * rates * (1 - rates))[:, None]) + penalty
            slope = inputs.T @ (weights * (target - rates)) - penalty @ own
            own = own + (step := np.linalg.solve(curvature, slope).clip(-2, 2))
            if np.abs(step).max() < 1e-3:
                break
        raw = own[1:] / deviations
        path.append(np.array([own[0] - raw @ centres, *raw]))
    return path
