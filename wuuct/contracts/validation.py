"""Checks of settings, whose errors name the field and its range."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real

from wuuct.errors import ConfigError


def check_integer(field: str, value: object, low: int, high: int | None = None) -> int:
    number = int(value) if isinstance(value, Integral) and not isinstance(value, bool) else None
    if number is None or number < low or (high is not None and number > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise ConfigError(f"{field} must be a whole number {span}, not {value!r}")
    return number


def check_number(
    field: str, value: object, low: float, high: float = math.inf, *, above: bool = False
) -> float:
    """`above` leaves `low` itself out of the range."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (math.isfinite(number) and low <= number <= high) or (above and number == low):
        span = f"above {low:g}" if above else f"of at least {low:g}"
        if high < math.inf:
            span += f" and at most {high:g}"
        raise ConfigError(f"{field} must be a finite number {span}, not {value!r}")
    return number


def check_choice(field: str, value: object, choices: Collection[object]) -> None:
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise ConfigError(f"{field} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence with the known names near `name`, or nothing."""
    family, _, bare = name.lower().rpartition("/")
    ranked = []
    for candidate in known:
        prefix, _, last = candidate.lower().rpartition("/")
        # A shared prefix says nothing about which of a family was meant.
        likeness = max(
            difflib.SequenceMatcher(None, bare, last).ratio(),
            difflib.SequenceMatcher(None, bare, last.rpartition("-v")[0]).ratio() - 0.01,
        )
        if family and difflib.SequenceMatcher(None, family, prefix).ratio() < 0.6:
            likeness -= 0.2
        ranked.append((-likeness, candidate))
    ranked.sort()
    near = [c for score, c in ranked[:3] if score <= -0.7 and score <= ranked[0][0] + 0.1]
    return f" Did you mean {' or '.join(near)}?" if near else ""
