"""Reading `wuuct solve`'s own output back, as a hint."""

import ast
import json
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from wuuct.contracts.environment import Action, Environment
from wuuct.contracts.sampling import Box, Sampled, is_inside
from wuuct.contracts.text import printable
from wuuct.errors import FileFormatError
from wuuct.planning.episode import Episode
from wuuct.support.textfiles import read_text
from wuuct.tasks.stepping import any_actions
from wuuct.tree.formats import plain_action

MAX_BYTES = 2**26
_HEADING = re.compile(r"^.* seed \d+: .* search steps in .*$", re.MULTILINE)
_BETWEEN = re.compile(r"[,\s]*")
_ITEM = re.compile(r"\[[^]]*\]|\([^)]*\)|[^,\n]+")
_USE_JSON = "save the plan with wuuct solve --json"


async def read_hint(path: Path, env: Environment) -> list[Action]:
    """It plays the plan in `env`, since only that tells which action a name stands for."""
    text, episode, hint = read_text(path, MAX_BYTES).strip(), Episode(env, None), list[Action]()
    values, place = _json_line(path, text), 0
    text = _as_shown(text)
    if values is None and (heading := _HEADING.search(text)):
        text = text[heading.end() :].partition("\nsettings:")[0].strip()
    while place < len(text if values is None else values):
        legal = () if episode.over else any_actions(env)
        if values is None:
            written, found = _by_name(env, legal, text, place)
            place = _BETWEEN.match(text, place + len(written)).end()  # type: ignore[union-attr]
        else:
            written, found = json.dumps(values[place]), _by_value(legal, values[place])
            place += 1
        if len(found) != 1:
            cause = _cause(env, legal, found)
            raise FileFormatError(f"{path}: action {len(hint) + 1}, {written[:40]!r}, {cause}")
        hint += found
        async for _ in episode.steps(found[0], 1):
            pass
    if not hint:
        raise FileFormatError(f"{path} holds no action: give it the output of wuuct solve")
    return hint


def _json_line(path: Path, text: str) -> list[Any] | None:
    """None for a file of names, which may begin with a bracket too."""
    try:
        plan = json.loads(text)
    except (ValueError, RecursionError) as error:
        if re.match(r'\{\s*"', text):
            raise FileFormatError(f"{path} is not whole JSON ({error}): {_USE_JSON}") from None
        return None
    if isinstance(plan, dict) and not isinstance(plan := plan.get("line"), list):
        raise FileFormatError(f'{path} has no list called "line": {_USE_JSON}')
    return plan if isinstance(plan, list) else None


def _by_value(legal: Sequence[Action] | Sampled, value: Any) -> list[Action]:
    if isinstance(legal, Box):
        with suppress(TypeError, ValueError):
            return [legal.fit(value)] * is_inside(legal, value, as_given=False)
        return []
    if isinstance(legal, Sampled):
        return [value]
    values = {action: plain_action(action) for action in legal}
    same = [action for action, own in values.items() if own == value]
    return same or [
        a for a, own in values.items() if _as_shown(repr(own)) == _as_shown(repr(value))
    ]


def _as_shown(text: str) -> str:
    """An editor may save accents and spaces in another form."""
    return unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")


def _by_name(
    env: Environment, legal: Sequence[Action] | Sampled, text: str, place: int
) -> tuple[str, list[Action]]:
    """A name may have commas in it, so the longest that fits is taken."""
    item = found[0].strip() if (found := _ITEM.match(text, place)) else text[place]
    if isinstance(legal, Sampled):
        with suppress(ValueError, SyntaxError, RecursionError):
            spaced = re.sub(r"(?<=[\d.])\s+(?=[-\d.])", ",", item)  # As NumPy prints.
            return item, _by_value(legal, ast.literal_eval(spaced))
        return item, []
    named: dict[str, list[Action]] = {}
    for action in dict.fromkeys(legal):
        name = _as_shown(printable(env.action_name(action))).strip()
        after = text[place + len(name) : place + len(name) + 80].lstrip(" \t")[:1]
        if name and text.startswith(name, place) and after in ("", ",", "\n"):
            named.setdefault(name, []).append(action)
    return max(named.items(), key=lambda pair: len(pair[0]), default=(item, []))


def _cause(env: Environment, legal: Sequence[Action] | Sampled, found: list[Action]) -> str:
    if not legal:
        return "comes after the episode's end: leave it out"
    if found or isinstance(legal, Sampled):
        return f"does not tell one legal action: {_USE_JSON}"
    names = [printable(env.action_name(action))[:30] for action in legal[:8]]
    return f"is not legal there: use one of {', '.join(names)}" + ", …" * (len(legal) > 8)
