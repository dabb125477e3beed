"""Reading `wuuct solve`'s own output back, as a hint."""

import ast
import json
import re
import sys
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from numbers import Real
from pathlib import Path
from random import Random
from typing import Any

from wuuct.contracts.environment import Action, AsyncEnvironment, Environment
from wuuct.contracts.sampling import Box, Sampled, is_inside
from wuuct.contracts.text import printable
from wuuct.errors import FileFormatError
from wuuct.planning.episode import Episode
from wuuct.states.views import is_array
from wuuct.support.textfiles import read_text
from wuuct.tasks.stepping import any_actions
from wuuct.tree.formats import plain_action

MAX_BYTES = 2**26
_HEADING = re.compile(r"^.* seed \d+: .* search steps in .*$", re.MULTILINE)
_BETWEEN = re.compile(r"[,\s]*")
_WORD = re.compile(r"\w+|\W")
_ITEM = re.compile(r"\[[^]]*\]|\([^)]*\)|[^,\n]+")
_USE_JSON = "save the plan with wuuct solve --json"
_USE_PLAIN_VALUES = "let actions be numbers, texts or tuples of those, or pass hint= in Python"
_DRAWS_TO_SEE_TYPES = 64


async def read_hint(path: Path, env: Environment) -> list[Action]:
    """It plays the plan in `env`, since only that tells which action a name stands for."""
    text, episode, hint = read_text(path, MAX_BYTES).strip(), Episode(env, None), list[Action]()
    (values, names), place = _json_line(path, text), 0
    text = _as_shown(text)
    if values is None and len(parts := _HEADING.split(text)) > 1:
        if len(parts) > 2:
            raise FileFormatError(f"{path} holds {len(parts) - 1} plans: keep one")
        text = parts[1].partition("\nsettings:")[0].strip()
    while place < len(text if values is None else values):
        legal = () if episode.over else any_actions(env)
        if values is None:
            written, found = _by_name(env, legal, text, place)
            place = _BETWEEN.match(text, place + len(written)).end()  # type: ignore[union-attr]
        else:
            written, name = json.dumps(values[place]), "".join(map(str, names[place : place + 1]))
            found = _by_value(env, legal, values[place], name)
            if not found and isinstance(name := values[place], str):
                fitted, found = _by_name(env, legal, _as_shown(name) or " ", 0)
                found *= fitted == _as_shown(name)
            place += 1
        if len(found) != 1:
            cause = _cause(env, legal, found, _USE_JSON if values is None else _USE_PLAIN_VALUES)
            raise FileFormatError(f"{path}: action {len(hint) + 1}, {written[:40]!r}, {cause}")
        hint += found
        async for _ in episode.steps(found[0], 1):
            pass
    if not hint:
        raise FileFormatError(f"{path} holds no action: give it the output of wuuct solve")
    return hint


def _json_line(path: Path, text: str) -> tuple[list[Any] | None, list[Any]]:
    """Its actions and their names. None for a file of names, which may begin with a bracket too."""
    try:
        plan = json.loads(text)
    except (ValueError, RecursionError) as error:
        if re.match(r'\{\s*"', text):
            raise FileFormatError(f"{path} is not whole JSON ({error}): {_USE_JSON}") from None
        return None, []
    if not isinstance(plan, dict):
        return plan if isinstance(plan, list) else None, []
    if not isinstance(plan.get("line"), list):
        raise FileFormatError(f'{path} has no list called "line": {_USE_JSON}')
    return plan["line"], plan["names"] if isinstance(plan.get("names"), list) else []


def _by_value(
    env: Environment, legal: Sequence[Action] | Sampled, value: Any, name: str
) -> list[Action]:
    if isinstance(legal, Sampled):  # Its name may show the types that JSON has lost.
        return _as_drawn(
            env, legal, [v for v in _literal(name) if plain_action(v) == value] + [value]
        )
    values = {action: plain_action(action) for action in legal}
    same = [action for action, own in values.items() if own == value]
    shown = _as_shown(repr(value))
    return same or [action for action, own in values.items() if _reads_as(repr(own), shown)]


def _as_drawn(env: Environment, legal: Sampled, readings: list[Any]) -> list[Action]:
    """The first that has the types of the environment's own draws, unless those are paid calls."""
    if isinstance(legal, Box):
        with suppress(TypeError, ValueError):
            return [legal.fit(readings[0])] * is_inside(legal, readings[0], as_given=False)
        return []
    if isinstance(env, AsyncEnvironment):
        return readings[:1]
    draws = [legal.draw(Random(seed)) for seed in range(_DRAWS_TO_SEE_TYPES)]
    known = set().union(*map(_types, draws))
    for array in list(filter(is_array, draws))[:1]:
        with suppress(TypeError, ValueError):
            readings.append(sys.modules["numpy"].array(readings[0], array.dtype))
    return [each for each in readings if _types(each) <= known][:1]


def _types(value: Any) -> set[type]:
    if isinstance(value, dict | list | tuple | set | frozenset):
        parts = [*value, *value.values()] if isinstance(value, dict) else value
        return {type(value)}.union(*map(_types, parts))
    return {float if isinstance(value, Real) else str if isinstance(value, str) else type(value)}


def _literal(text: str) -> list[Any]:
    with suppress(ValueError, SyntaxError, TypeError, RecursionError):
        return [ast.literal_eval(re.sub(r"(?<=[\d.])\s+(?=[-\d.])", ",", text))]  # As NumPy prints.
    return []


def _as_shown(text: str) -> str:
    """An editor may save accents and spaces in another form."""
    return unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")


def _reads_as(name: str, written: str) -> bool:
    """Another process prints a set's members in another order."""
    if (name := _as_shown(name)) == written or "{" not in name:
        return name == written
    return sorted(_WORD.findall(name)) == sorted(_WORD.findall(written))


def _by_name(
    env: Environment, legal: Sequence[Action] | Sampled, text: str, place: int
) -> tuple[str, list[Action]]:
    """A name may have commas in it, so the longest that fits is taken."""
    item = found[0].strip() if (found := _ITEM.match(text, place)) else text[place]
    if isinstance(legal, Sampled):
        # Text that is no literal may have commas of its own, so only JSON can hold it.
        return item, _as_drawn(env, legal, [*read, item]) if (read := _literal(item)) else []
    named: dict[str, list[Action]] = {}
    for action in dict.fromkeys(legal):
        named.setdefault(_as_shown(printable(env.action_name(action))).strip(), []).append(action)

    def fits(name: str) -> bool:
        after = text[place + len(name) : place + len(name) + 80].lstrip(" \t")[:1]
        is_there = _reads_as(name, text[place : place + len(name)])
        return bool(name) and is_there and after in ("", ",", "\n")

    if not (fitting := sorted(filter(fits, named), key=len)):
        return item, []
    if (name := text[place : place + len(fitting[-1])]) not in named:
        return name, [action for n in fitting if len(n) == len(name) for action in named[n]]
    # An empty name leaves no trace, and two names side by side may look like a third.
    parts = name.split(", ")
    rivals = named[parts[0]] if parts[1:] and named.keys() >= {*parts} else named.get("", [])
    return name, named[name] + rivals


def _cause(
    env: Environment, legal: Sequence[Action] | Sampled, found: list[Action], remedy: str
) -> str:
    if not legal:
        return "comes after the episode's end: leave it out"
    if found or isinstance(legal, Sampled):
        return f"does not tell one legal action: {remedy}"
    names = [printable(env.action_name(action))[:30] for action in legal[:8]]
    return f"is not legal there: use one of {', '.join(names)}" + ", …" * (len(legal) > 8)
