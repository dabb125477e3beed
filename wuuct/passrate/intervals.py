"""How much a model knows about a level: the width of its interval, and whether it is unusual."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wuuct.passrate.tables import Vector

COVERAGE = 0.9
_SHARE_OF_MISSES_BELOW = 0.3
"""A level that is harder than its interval says is the costlier surprise."""
_LEAST_DEVIATION = 0.02
_FAR = 1.5
"""Times the distance of the remotest level that was fitted."""
_BEYOND = 1.0
"""Standard deviations outside a feature's range."""


@dataclass(frozen=True)
class Experience:
    """The features that a model was fitted on. Each list has a number for each."""

    lows: list[float]
    highs: list[float]
    centres: list[float]
    deviations: list[float]
    precision: list[list[float]]
    reach: float
    """The largest leverage that a fitted level has on the others."""

    @classmethod
    def of(cls, table: Vector) -> "Experience":
        centres, deviations = table.mean(0), np.maximum(table.std(0), _LEAST_DEVIATION)
        standard = (table - centres) / deviations
        precision = np.linalg.inv(standard.T @ standard + np.eye(table.shape[1]))
        most = float(((standard @ precision) * standard).sum(1).max())
        lists = (
            each.tolist() for each in (table.min(0), table.max(0), centres, deviations, precision)
        )
        return cls(*lists, most / (1 - most))  # type: ignore[call-arg]

    def leverage(self, table: Vector) -> Vector:
        standard = (table - self.centres) / self.deviations
        return np.asarray(((standard @ np.array(self.precision)) * standard).sum(1).clip(0))

    def is_unusual(self, table: Vector) -> NDArray[np.bool_]:
        beyond = np.abs(table - table.clip(self.lows, self.highs)) / self.deviations
        return np.asarray(
            (beyond > _BEYOND).any(1) | (self.leverage(table) > _FAR * self.reach + 1e-9)
        )

    def with_squares(self, table: Vector, count: int) -> Vector:
        """Of the last `count` features. Curves are not followed beyond what was seen."""
        within = table.clip(self.lows, self.highs)
        return np.column_stack(
            [within, ((within - self.centres) ** 2)[:, table.shape[1] - count :]]
        )


@dataclass(frozen=True)
class Errors:
    """The cross-validated errors, as multiples of the size that is usual at a predicted rate."""

    usual: list[float]
    """The weights of 1, p and p(1 − p)."""
    least: float
    below: float
    above: float

    @classmethod
    def of(cls, predicted: Vector, real: Vector, leverage: Vector) -> "Errors":
        errors = (real - predicted) / np.sqrt(1 + leverage)
        mean, terms = float(np.abs(errors).mean()), _terms(predicted)
        # Few levels cannot tell how the size varies, so it is drawn to their mean.
        slopes = np.linalg.solve(
            terms.T @ terms + 0.02 * np.eye(3), terms.T @ (np.abs(errors) - mean)
        )
        usual, least = slopes + np.array([mean, 0, 0]), max(0.3 * mean, 1e-12)
        scores = np.sort(errors / np.maximum(terms @ usual, least))
        misses = math.floor((1 - COVERAGE) * (len(scores) + 1) + 1e-9)
        if misses < 2:
            return cls(usual.tolist(), least, *[float(np.abs(scores).max())] * 2)
        low = max(1, round(_SHARE_OF_MISSES_BELOW * misses))
        below, above = -float(scores[low - 1]), float(scores[low - misses])
        return cls(usual.tolist(), least, max(0.0, below), max(0.0, above))

    def bounds(self, predicted: Vector, leverage: Vector) -> tuple[Any, Any]:
        size = np.maximum(_terms(predicted) @ self.usual, self.least) * np.sqrt(1 + leverage)
        return (predicted - self.below * size).clip(0), (predicted + self.above * size).clip(0, 1)


def _terms(predicted: Vector) -> Vector:
    return np.column_stack([np.ones(len(predicted)), predicted, predicted * (1 - predicted)])
