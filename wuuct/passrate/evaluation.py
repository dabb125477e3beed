"""How far predictions can be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from wuuct.errors import ConfigError, import_extra
from wuuct.passrate.fitting import folds
from wuuct.passrate.records import Features
from wuuct.passrate.regression import Prediction, fit_sample, predictions, training_sample
from wuuct.passrate.storage import File
from wuuct.passrate.tables import Vector
from wuuct.support.plotting import figure_file

NEAR = 0.2
_LEAST_TO_FIT = 5


@dataclass(frozen=True)
class BotComparison:
    """A bot's pass rates against the players', paired by level."""

    difference: float
    effect_size: float | None
    """Cohen's d of the differences. This and `p_value` are None if all are equal."""
    p_value: float | None


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """Errors are mean absolute errors by ten-fold cross-validation, as shares from 0 to 1."""

    error: float
    standard_error: float
    """Of `error`, over the levels."""
    error_of_mean: float
    error_of_median: float
    within_20_points: float
    bots: Mapping[int, BotComparison]
    predicted: Mapping[str, float] = field(repr=False)
    real: Mapping[str, float] = field(repr=False)
    hardest_error: float | None = None
    """On the fifth of the levels that the fewest players pass."""
    coverage: float | None = None
    """The share of levels whose 90% interval holds their rate."""
    hardest_coverage: float | None = None
    predictions: Mapping[str, Prediction] = field(default_factory=dict, repr=False)

    def plot(self, path: File) -> None:
        """Write the errors' histogram and predicted against real, as .png, .svg or .pdf."""
        predicted, real = (100 * np.array(list(v.values())) for v in (self.predicted, self.real))
        with figure_file(Path(path), 9, 4.2) as figure:
            errors, scatter = figure.subplots(1, 2)
            errors.hist(predicted - real, bins=25)
            errors.set(xlabel="predicted less real (points)", ylabel="levels")
            errors.set_title(f"Mean absolute error: {100 * self.error:.1f} points")
            scatter.plot([0, 100], [0, 100], color="grey", linewidth=1)
            scatter.scatter(real, predicted, s=12, alpha=0.5)
            scatter.set(xlabel="real pass rate (%)", ylabel="predicted (%)")
            scatter.set_title("Held-out levels")


def evaluate(
    features: Features,
    rates: Mapping[str, float],
    *,
    extended: bool = False,
    groups: Mapping[str, object] | None = None,
) -> Evaluation:
    """Each fold is predicted by a whole `fit` of the others, tuning and intervals included.

    Levels with one value in `groups`, or in the groups that `read_rates` gave, share a fold.
    """
    sample = training_sample(features, rates, extended, groups)
    real, names, sizes = (
        sample.rates,
        np.array(list(features.levels), object),
        np.bincount(sample.groups),
    )
    if len(real) - sizes.max() < _LEAST_TO_FIT:
        raise ConfigError(
            f"one group holds {sizes.max()} of the {len(real)} levels, which leaves too few to fit "
            "without it: split it"
        )
    guesses: dict[str, Prediction] = {}
    means, medians = np.empty_like(real), np.empty_like(real)
    for held_out in folds(sample.groups):
        model = fit_sample(features, sample.where(~held_out), extended)
        guesses.update(
            zip(names[held_out], predictions(model, sample.table[held_out]), strict=True)
        )
        means[held_out], medians[held_out] = real[~held_out].mean(), np.median(real[~held_out])
    guesses = {name: guesses[name] for name in features.levels}
    predicted, low, high = np.array(
        [(each.rate, each.low, each.high) for each in guesses.values()]
    ).T
    errors, inside = np.abs(predicted - real), (low - 1e-9 <= real) & (real <= high + 1e-9)
    hardest = np.argsort(real, kind="stable")[: len(real) // 5]
    return Evaluation(
        error=float(errors.mean()),
        standard_error=float(errors.std(ddof=1) / np.sqrt(len(errors))),
        error_of_mean=float(np.abs(means - real).mean()),
        error_of_median=float(np.abs(medians - real).mean()),
        within_20_points=float((errors <= NEAR).mean()),
        bots={
            bot: _compare(
                np.array([level.pass_rate(bot) for level in features.levels.values()]), real
            )
            for bot in features.bots.simulations
        },
        predicted=dict(zip(features.levels, predicted.tolist(), strict=True)),
        real=dict(zip(features.levels, real.tolist(), strict=True)),
        hardest_error=float(errors[hardest].mean()),
        coverage=float(inside.mean()),
        hardest_coverage=float(inside[hardest].mean()),
        predictions=guesses,
    )


def _compare(bot: Vector, players: Vector) -> BotComparison:
    differences = bot - players
    mean, deviation = float(differences.mean()), float(differences.std(ddof=1))
    if deviation < 1e-12:
        return BotComparison(mean, None, None)
    test = import_extra("scipy.stats", "analysis").ttest_rel(bot, players)
    return BotComparison(mean, mean / deviation, float(test.pvalue))
