"""The statistics of a comparison."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from wuuct.errors import import_extra
from wuuct.experiments.episode_log import Played

SIGNIFICANCE = 0.05


class Entry(NamedTuple):
    env: str
    parallelism: int
    algorithm: str
    episodes: Sequence[Played]
    """In the order of the seeds, which all entries share."""


@dataclass(frozen=True, kw_only=True)
class Row:
    """One algorithm, against the first that was named, at the same parallelism."""

    env: str
    parallelism: int
    algorithm: str
    episodes: int
    mean: float
    deviation: float | None
    low: float | None
    """With `high`, the mean's 95% confidence interval. None for a single episode."""
    high: float | None
    seconds_per_move: float
    steps_per_move: float
    reference: str
    difference: float | None
    p_value: float | None
    """By two-sided paired t-test. None where there is no test to make."""
    corrected_p_value: float | None
    """Times the number of tests in the comparison (Bonferroni), up to 1."""
    significant: bool
    scores: list[float]


def scipy_stats() -> Any:
    return import_extra("scipy.stats", "analysis")


def compare(entries: Sequence[Entry]) -> list[Row]:
    references: dict[tuple[str, int], Entry] = {}
    pairs = [(e, references.setdefault((e.env, e.parallelism), e)) for e in entries]
    p_values = [_paired_p_value(_scores(entry), _scores(first)) for entry, first in pairs]
    tests = sum(p is not None for p in p_values)
    return [_row(*pair, p, tests) for pair, p in zip(pairs, p_values, strict=True)]


def _scores(entry: Entry) -> list[float]:
    return [episode.score for episode in entry.episodes]


def _paired_p_value(scores: list[float], reference: list[float]) -> float | None:
    differences = [a - b for a, b in zip(scores, reference, strict=True)]
    if len(differences) < 2 or not any(differences):
        return None
    error = statistics.stdev(differences) / math.sqrt(len(differences))
    t = abs(statistics.mean(differences)) / error if error else math.inf
    return float(2 * scipy_stats().t.sf(t, len(differences) - 1))


def _row(entry: Entry, reference: Entry, p_value: float | None, tests: int) -> Row:
    scores = _scores(entry)
    mean, count = statistics.mean(scores), len(scores)
    deviation = low = high = None
    if count > 1:
        deviation = statistics.stdev(scores)
        quantile = float(scipy_stats().t.isf(SIGNIFICANCE / 2, count - 1))
        margin = quantile * deviation / math.sqrt(count)
        low, high = mean - margin, mean + margin
    moves = sum(episode.moves for episode in entry.episodes)
    corrected = None if p_value is None else min(1.0, p_value * tests)
    return Row(
        env=entry.env,
        parallelism=entry.parallelism,
        algorithm=entry.algorithm,
        episodes=count,
        mean=mean,
        deviation=deviation,
        low=low,
        high=high,
        seconds_per_move=sum(episode.seconds for episode in entry.episodes) / moves,
        steps_per_move=sum(episode.env_steps for episode in entry.episodes) / moves,
        reference=reference.algorithm,
        difference=None if entry is reference else mean - statistics.mean(_scores(reference)),
        p_value=p_value,
        corrected_p_value=corrected,
        significant=corrected is not None and corrected < SIGNIFICANCE,
        scores=scores,
    )
