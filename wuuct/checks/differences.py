"""Where a replay parts from its walk, and whether that proves the copy wrong."""

import math
from collections import Counter
from typing import Any, NamedTuple

from wuuct.checks.walks import Portrait, Step, Summary, Timer, Walk, Walker, allows
from wuuct.contracts.lines import Trajectory
from wuuct.states.transport import Frozen

_ROUNDING = 1e-9
_DRIFT = 1e-2
"""Relative gaps. A restore may round a clock, and a physics engine's copy may lack its caches."""
_MAX_SAMPLES = 400
_MIN_SAMPLES = 40
_SAMPLING_SECONDS = 0.1
_MAX_NAMES = 4


class Difference(NamedTuple):
    made: int
    """The steps that went alike."""
    text: str
    gap: float = math.inf
    """Relative to the size of the numbers."""
    attributes: str = ""
    is_error: bool = False

    @property
    def is_large(self) -> bool:
        return self.gap >= _DRIFT


def first_difference(one: Walk, other: Walk) -> Difference | None:
    """`other` is the replay, which may be shorter."""
    paid = [each for step in one.steps for each in _numbers(step.reward)]
    spread = max(paid, default=0) - min(paid, default=0)
    for made, step in enumerate(one.steps):
        place = f"step {made + 1} (action {step.action!r:.40})"
        names = _differing(one, other, made)
        if made == len(other.steps):
            if other.error:
                return Difference(made, f"{place} raised {other.error}", math.inf, names, True)
            return None
        again = other.steps[made]
        if gap := _gap(step.reward, again.reward, _ROUNDING, spread):
            return Difference(made, f"{place} paid {step.reward}, then {again.reward}", gap, names)
        if (step.after is None) != (again.after is None):
            return Difference(made, f"{place} ended the episode only once", math.inf, names)
        if step.after and again.after and (gap := gap_between(step.after, again.after)) > 0:
            text = f"{place} led to other legal actions, player or observation"
            return Difference(made, text, gap, names)
    return None


def goes_as_planned(walk: Walk, line: Trajectory, allows_drift: bool) -> bool:
    """As far as the walk along the line had time to go."""
    rest, last = line.step_actions[len(walk.steps) :], walk.steps[-1:]
    if rest and last and not allows(last[0].after, rest[0]):
        return False
    paid = [_numbers(step.reward)[0] for step in walk.steps]
    gaps = [_gap(*pair, _ROUNDING) for pair in zip(paid, line.step_rewards, strict=False)]
    return max(gaps, default=0) <= _DRIFT * allows_drift


def gap_between(one: Portrait, other: Portrait) -> float:
    """0 if they are the same but for rounding, or one has no observation to compare."""
    return math.inf if one[:2] != other[:2] else _gap_in_sight(one.observation, other.observation)


def loose_view(one: Walk, other: Walk) -> str | None:
    """Its name. It may decide a reward that is too rare for any walk to meet."""
    for mine, theirs in zip(one.views, other.views, strict=False):
        for name, seen in mine.items():
            if _gap_in_sight(seen, theirs.get(name)) >= _DRIFT:
                return name
    return None


def _gap_in_sight(seen: Summary | None, again: Summary | None) -> float:
    if seen is None or again is None or seen == again:
        return 0.0
    if not (isinstance(seen, tuple) and isinstance(again, tuple)):
        return math.inf
    return _gap(seen, again, rounding=1e-6)  # Observations are mostly of single precision.


def is_proof(difference: Difference, walker: Walker, start: Frozen, walk: Walk) -> bool:
    """A slight gap is none. Nor, with chance, is an outcome that the copy can have too.

    A right copy may use its seed otherwise, as by choosing from a set that is in another order.
    """
    if difference.is_error or not (difference.is_large and walker.reseeds):
        return difference.is_large
    way, samples = walk._replace(steps=walk.steps[: difference.made + 1]), list[Step]()
    sampler = Walker(walker.problem, observed=False)
    timer, patience = Timer(_SAMPLING_SECONDS), Timer(10 * _SAMPLING_SECONDS)
    for seed in range(_MAX_SAMPLES):
        again = sampler.rewind(start).replay(way, seed + 1000, restores=True)
        samples += again.steps[difference.made :]
        if (timer if seed >= _MIN_SAMPLES else patience).is_up:
            break
    real = way.steps[-1]
    return len(samples) >= _MIN_SAMPLES and (
        _is_outside(real.reward, [step.reward for step in samples])
        or _is_outside(real.after and real.after[:2], [s.after and s.after[:2] for s in samples])
    )


def _is_outside(value: Any, samples: list[Any]) -> bool:
    counts = Counter(samples)
    if 1 not in counts.values():  # Where no outcome is rare, few are unseen (Good and Turing).
        return value not in counts
    if not isinstance(value, float) or tuple in map(type, samples):
        return False
    low, high = min(samples), max(samples)
    return not 2 * low - high <= value <= 2 * high - low


def _numbers(reward: Any) -> tuple[float, ...]:
    return reward if isinstance(reward, tuple) else (reward,)


def _gap(one: Any, other: Any, rounding: float, spread: float = 0.0) -> float:
    """Relative to the numbers, or to the spread of their like if that is less."""
    if one == other:
        return 0.0
    if len(ones := _numbers(one)) != len(others := _numbers(other)):
        return math.inf
    size: float = max(*map(abs, ones + others), 1e-3 * spread)
    gap: float = max(abs(a - b) for a, b in zip(ones, others, strict=True))
    return 0.0 if gap <= rounding * size else gap / min(size, max(spread or size, 1e-6 * size))


def _differing(one: Walk, other: Walk, made: int) -> str:
    """The attributes that differed before that step; or after it, where those are all private."""
    names: list[str] = []
    for mine, theirs in zip(one.parts[made : made + 2], other.parts[made : made + 2], strict=False):
        names += sorted(n for n in mine.keys() | theirs.keys() if mine.get(n) != theirs.get(n))
        if public := [name for name in names if not name.rpartition(".")[2].startswith("_")]:
            names = public
            break
    return ", ".join([*dict.fromkeys(names)][:_MAX_NAMES])
