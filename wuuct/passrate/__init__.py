"""Predicting the share of players who will pass a level, from how bots play it."""

from wuuct.passrate.collecting import features
from wuuct.passrate.evaluation import BotComparison, Evaluation, evaluate
from wuuct.passrate.rates import Rates, read_rates
from wuuct.passrate.records import Bots, Features
from wuuct.passrate.regression import PassRateModel, Prediction, fit, predict

__all__ = [
    "BotComparison",
    "Bots",
    "Evaluation",
    "Features",
    "PassRateModel",
    "Prediction",
    "Rates",
    "evaluate",
    "features",
    "fit",
    "predict",
    "read_rates",
]
