"""From the bots' plays to the players' pass rate."""

import dataclasses
import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wuuct.contracts.validation import check_choice, check_number
from wuuct.errors import ConfigError
from wuuct.passrate import storage
from wuuct.passrate.rates import rates_for
from wuuct.passrate.records import Bots, Features, first_difference

_KIND, _FORMAT = "wuuct pass-rate model", 1
COVERAGE = 0.9
FOLDS = 10
MIN_LEVELS = 10
_RIDGE = 1e-3
_NEWTON_STEPS = 25

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class Prediction:
    """Shares from 0 to 1. The interval should hold the true rate for 90% of levels."""

    rate: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class PassRateModel:
    bots: Bots
    search: Mapping[str, Any]
    extended: bool
    coefficients: Mapping[str, float]
    """By feature, and `"intercept"`."""
    margin: float
    """Half the interval: the 90th percentile of the cross-validated errors."""
    levels: int

    def save(self, path: storage.File) -> None:
        storage.save(path, _KIND, _FORMAT, dataclasses.asdict(self))

    @classmethod
    def load(cls, path: storage.File) -> "PassRateModel":
        def build(content: dict[str, Any]) -> "PassRateModel":
            model = cls(
                **{**content, "bots": Bots(**content["bots"]), "search": dict(content["search"])}
            )
            check_choice("extended", model.extended, (True, False))
            check_number("margin", model.margin, 0, 1)
            for name in feature_names(model.bots, model.extended):
                check_number(name, model.coefficients[name], -math.inf)
            return model

        return storage.load(path, _KIND, _FORMAT, build)


def fit(features: Features, rates: Mapping[str, float], *, extended: bool = False) -> PassRateModel:
    """Regress the players' rates on the bots' features. Every level needs a rate from 0 to 1.

    `extended` adds each bot's log-odds of passing and its best run, and uses a logit link.
    """
    table, target = training_data(features, rates, extended)
    errors = np.sort(np.abs(cross_validate(table, target, extended) - target))
    rank = min(len(errors), math.ceil(COVERAGE * (len(errors) + 1)))
    weights = _solve(table, target, extended).tolist()
    return PassRateModel(
        bots=features.bots,
        search=features.search,
        extended=extended,
        coefficients=dict(zip(feature_names(features.bots, extended), weights, strict=True)),
        margin=float(errors[rank - 1]),
        levels=len(target),
    )


def predict(model: PassRateModel, features: Features) -> dict[str, Prediction]:
    """The features must come from the same bots as the model's. Only the seed may differ."""
    ours, theirs = (
        {**x.search, **dataclasses.asdict(x.bots), "seed": 0} for x in (model, features)
    )
    if difference := first_difference(ours, theirs):
        raise ConfigError(f"the model's bots played with {difference}: play the levels as they did")
    weights = np.array(
        [model.coefficients[name] for name in feature_names(model.bots, model.extended)]
    )
    rates = _apply(_table(features, model.extended), weights, model.extended).tolist()
    return {
        name: Prediction(rate, max(0.0, rate - model.margin), min(1.0, rate + model.margin))
        for name, rate in zip(features.levels, rates, strict=True)
    }


def feature_names(bots: Bots, extended: bool) -> list[str]:
    kinds = ["pass_rate", "mean_used", "median_used", *(["log_odds", "best_used"] * extended)]
    return ["intercept", *(f"{kind}_{bot}" for bot in bots.simulations for kind in kinds)]


def training_data(
    features: Features, rates: Mapping[str, float], extended: bool
) -> tuple[Vector, Vector]:
    target = np.array(rates_for(features.levels, rates))
    needed = max(MIN_LEVELS, len(feature_names(features.bots, extended)) + 2)
    if len(target) < needed:
        raise ConfigError(f"fitting needs at least {needed} levels with rates, not {len(target)}")
    return _table(features, extended), target


def folds(count: int) -> list[NDArray[np.bool_]]:
    """Which levels each fold holds out. The same for every run."""
    # The legacy generator's stream is fixed across NumPy's versions.
    assigned = np.random.RandomState(0).permutation(count) % FOLDS
    return [assigned == fold for fold in range(FOLDS)]


def cross_validate(table: Vector, target: Vector, extended: bool) -> Vector:
    """Each level's prediction by a model that has not seen it."""
    predicted = np.empty_like(target)
    for held_out in folds(len(target)):
        weights = _solve(table[~held_out], target[~held_out], extended)
        predicted[held_out] = _apply(table[held_out], weights, extended)
    return predicted


def _table(features: Features, extended: bool) -> Vector:
    rows = []
    for record in features.levels.values():
        rows.append(row := [1.0])
        for bot in features.bots.simulations:
            used = [play.used for play in record.plays[bot]]
            row += (record.pass_rate(bot), statistics.fmean(used), statistics.median(used))
            if extended:
                passing = [play.used for play in record.plays[bot] if play.passed]
                odds = (len(passing) + 0.5) / (len(used) - len(passing) + 0.5)
                row += (math.log(odds), min(passing, default=1.0))
    return np.array(rows).reshape(len(rows), len(feature_names(features.bots, extended)))


def _solve(table: Vector, target: Vector, logit: bool) -> Vector:
    """A feature that never varies gets no weight."""
    varying = np.ptp(table, axis=0) > 1e-12
    varying[0] = True
    inputs, weights = table[:, varying], np.zeros(table.shape[1])
    if not logit:
        weights[varying] = np.linalg.lstsq(inputs, target)[0]
        return weights
    penalty = _RIDGE * np.eye(inputs.shape[1])
    for _ in range(_NEWTON_STEPS):
        rates = _apply(table, weights, logit=True)
        curvature = inputs.T @ (inputs * (rates * (1 - rates))[:, None]) + penalty
        weights[varying] += np.linalg.solve(
            curvature, inputs.T @ (target - rates) - penalty @ weights[varying]
        )
    return weights


def _apply(table: Vector, weights: Vector, logit: bool) -> Vector:
    linear = table @ weights
    return np.asarray((1 + np.tanh(linear / 2)) / 2 if logit else linear.clip(0, 1))
