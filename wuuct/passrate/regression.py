"""From the bots' plays to the players' pass rate."""

import dataclasses
import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wuuct.contracts.validation import check_choice, check_number
from wuuct.errors import ConfigError
from wuuct.passrate import storage
from wuuct.passrate.fitting import Sample, apply, regress, weights_for
from wuuct.passrate.intervals import COVERAGE, Errors, Experience
from wuuct.passrate.matching import rows_for
from wuuct.passrate.records import MEASURES, POLICY, Bots, Features, first_difference
from wuuct.passrate.tables import Vector, feature_names, table_of

logger = logging.getLogger("wuuct")

_KIND, _FORMAT = "wuuct pass-rate model", 2
MIN_LEVELS = 10


@dataclass(frozen=True)
class Prediction:
    """Shares from 0 to 1. The interval should hold the true rate for 90% of levels."""

    rate: float
    low: float
    high: float
    unusual: bool = False
    """The level is unlike any that was fitted, so even the interval may be wrong."""


@dataclass(frozen=True, kw_only=True)
class PassRateModel:
    bots: Bots
    search: Mapping[str, Any]
    extended: bool
    coefficients: Mapping[str, float]
    """By feature, and `"intercept"`."""
    margin: float
    """The 90th percentile of the cross-validated errors."""
    levels: int
    _knowledge: tuple[Experience, Errors] | None = field(default=None, repr=False)

    def save(self, path: storage.File) -> None:
        content = dataclasses.asdict(self)
        if knowledge := content.pop("_knowledge"):
            content["experience"], content["errors"] = knowledge
        storage.save(path, _KIND, _FORMAT if knowledge else 1, content)

    @classmethod
    def load(cls, path: storage.File) -> "PassRateModel":
        def build(content: dict[str, Any]) -> "PassRateModel":
            if "experience" in content or "errors" in content:
                parts = content.pop("experience"), content.pop("errors")
                content["_knowledge"] = Experience(**parts[0]), Errors(**parts[1])
            model = cls(
                **{**content, "bots": Bots(**content["bots"]), "search": dict(content["search"])}
            )
            check_choice("extended", model.extended, (True, False))
            check_number("margin", model.margin, 0, 1)
            for name in _terms(model.bots, model.extended, _is_measured(model)):
                check_number(name, model.coefficients[name], -math.inf)
            names = feature_names(model.bots, model.extended, _is_measured(model))
            with np.errstate(all="raise", under="ignore"):
                predictions(model, np.ones((1, len(names))))  # Its lists must fit together.
            return model

        return storage.load(path, _KIND, _FORMAT, build)


def fit(features: Features, rates: Mapping[str, float], *, extended: bool = False) -> PassRateModel:
    """Regress the players' rates on the bots' features. Every level needs a rate from 0 to 1.

    `extended` takes all that the features hold, with a logit link and a tuned penalty. Where
    `rates` has attempts, as `read_rates` gives them, levels with few count for less.
    """
    return fit_sample(features, training_sample(features, rates, extended), extended)


def predict(model: PassRateModel, features: Features) -> dict[str, Prediction]:
    """The features must come from the same bots as the model's. Only the seed may differ."""
    ours, theirs = (
        {**x.search, **dataclasses.asdict(x.bots), "seed": 0, POLICY: None}
        for x in (model, features)
    )
    if difference := first_difference(ours, theirs):
        raise ConfigError(f"the model's bots played with {difference}: play the levels as they did")
    if len({x.search.get(POLICY) for x in (model, features)} - {None}) > 1:
        logger.warning(
            "The bots' policy has changed since the model was fitted, so these predictions may be "
            "wrong: play the released levels again, and fit a new model."
        )
    table = table_of(features, model.extended, _is_measured(model))
    return dict(zip(features.levels, predictions(model, table), strict=True))


def training_sample(
    features: Features,
    rates: Mapping[str, float],
    extended: bool,
    groups: Mapping[str, object] | None = None,
) -> Sample:
    rows = rows_for(features.levels, rates)
    needed = MIN_LEVELS if extended else max(MIN_LEVELS, 3 * len(features.bots.simulations) + 3)
    if len(rows) < needed:
        raise ConfigError(f"fitting needs at least {needed} levels with rates, not {len(rows)}")
    target = np.array([rates[row] for row in rows], float)
    attempts = getattr(rates, "attempts", {})
    counts = [check_number("attempts", attempts.get(row, 0), 0) for row in rows]
    numbers: dict[object, int] = {}
    members = list(range(len(rows)))
    if groups := groups or getattr(rates, "groups", None):
        for place, (level, row) in enumerate(zip(features.levels, rows, strict=True)):
            if (group := groups.get(level, groups.get(row))) is None:
                raise ConfigError(f"the level {level!r} is in no group: give it one, or its own")
            members[place] = numbers.setdefault(group, len(numbers))
    table = table_of(features, extended, extended and bool(features.measures))
    return Sample(table, target, weights_for(target, counts), np.array(members))


def fit_sample(features: Features, sample: Sample, extended: bool) -> PassRateModel:
    measured, experience = extended and bool(features.measures), Experience.of(sample.table)
    inputs = experience.with_squares(sample.table, len(MEASURES) * measured)
    coefficients, predicted = regress(sample._replace(table=inputs), extended)
    errors = np.sort(np.abs(predicted - sample.rates))
    rank = min(len(errors), math.ceil(COVERAGE * (len(errors) + 1)))
    names = _terms(features.bots, extended, measured)
    leverage = experience.leverage(sample.table)
    return PassRateModel(
        bots=features.bots,
        search=features.search,
        extended=extended,
        coefficients=dict(zip(names, coefficients.tolist(), strict=True)),
        margin=float(errors[rank - 1]),
        levels=len(errors),
        _knowledge=(experience, Errors.of(predicted, sample.rates, leverage / (1 - leverage))),
    )


def predictions(model: PassRateModel, table: Vector) -> list[Prediction]:
    measured = _is_measured(model)
    names = _terms(model.bots, model.extended, measured)
    coefficients = np.array([model.coefficients[name] for name in names])
    if model._knowledge is None:  # Of format 1.
        rates = apply(table, coefficients, model.extended)
        bounds = (rates - model.margin).clip(0), (rates + model.margin).clip(0, 1)
        return [Prediction(*each) for each in np.column_stack([rates, *bounds]).tolist()]
    experience, errors = model._knowledge
    inputs = experience.with_squares(table, len(MEASURES) * measured) if model.extended else table
    rates = apply(inputs, coefficients, model.extended)
    low, high = errors.bounds(rates, experience.leverage(table))
    columns = (each.tolist() for each in (rates, low, high, experience.is_unusual(table)))
    return [Prediction(*each) for each in zip(*columns, strict=True)]


def _is_measured(model: PassRateModel) -> bool:
    return model.extended and MEASURES[0] in model.coefficients


def _terms(bots: Bots, extended: bool, measured: bool) -> list[str]:
    squares = [f"{name}_squared" for name in MEASURES * measured]
    return ["intercept", *feature_names(bots, extended, measured), *squares]
