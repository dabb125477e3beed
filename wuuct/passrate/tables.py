"""The levels' features as numbers: a row for each level."""

import math
import statistics

import numpy as np
from numpy.typing import NDArray

from wuuct.errors import ConfigError
from wuuct.passrate.records import MEASURES, Bots, Features

Vector = NDArray[np.float64]


def feature_names(bots: Bots, extended: bool, measured: bool) -> list[str]:
    kinds = ["pass_rate", "mean_used", "median_used", *(["log_odds", "best_used"] * extended)]
    return [*(f"{kind}_{bot}" for bot in bots.simulations for kind in kinds), *MEASURES * measured]


def table_of(features: Features, extended: bool, measured: bool) -> Vector:
    rows: list[list[float]] = []
    for name, record in features.levels.items():
        row: list[float] = []
        rows.append(row)
        for bot in features.bots.simulations:
            used = [play.used for play in record.plays[bot]]
            row += (record.pass_rate(bot), statistics.fmean(used), statistics.median(used))
            if extended:
                passing = [play.used for play in record.plays[bot] if play.passed]
                odds = (len(passing) + 0.5) / (len(used) - len(passing) + 0.5)
                row += (math.log(odds), min(passing, default=1.0))
        if measured and name not in features.measures:
            raise ConfigError(
                f"the level {name!r} has no extended measures, which the model takes: "
                "repeat `wuuct passrate features` for it with --extended"
            )
        row += [features.measures[name][each] for each in MEASURES * measured]
    return np.array(rows).reshape(len(rows), len(feature_names(features.bots, extended, measured)))
