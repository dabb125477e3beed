"""Finding the played levels in the players' table."""

import logging
import re
from collections.abc import Iterable, Mapping
from itertools import islice

from wuuct.contracts.validation import check_number, suggest
from wuuct.errors import ConfigError
from wuuct.passrate.sheets import clean

logger = logging.getLogger("wuuct")


def rows_for(levels: Iterable[str], rates: Mapping[str, float]) -> list[str]:
    """Match names whatever their case and spacing, and with or without folder, prefix and .toml."""
    levels = list(levels)
    loose: dict[str, list[str]] = {_key(level): [] for level in levels if level not in rates}
    for name in rates if loose else ():
        loose.get(_key(name), []).append(name)
    matched, missing = [], []
    for level in levels:
        candidates = [level] if level in rates else loose[_key(level)]
        if len({rates[name] for name in candidates}) > 1:
            raise ConfigError(f"several rows could be the level {level!r}: spell one exactly so")
        if candidates:
            check_number(f"the rate of {level!r}", rates[candidates[0]], 0, 1)
            matched.append(candidates[0])
        else:
            missing.append(level)
    if missing:
        others = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        hint = (
            "" if missing[0].isascii() else " If the names look garbled, give the file's encoding."
        )
        raise ConfigError(
            f"there is no rate for the level {missing[0]!r}{others}: add it, or leave the level "
            f"out.{suggest(missing[0], list(map(str, islice(rates, 10_000))))}{hint}"
        )
    used = set(matched)
    if unused := len(rates) - len(used):
        first = next(name for name in rates if name not in used)
        logger.warning(
            "Left out %d rated levels that the bots did not play, such as %r.", unused, first
        )
    return matched


def _key(name: str) -> str:
    return re.sub(r"^.*[a-z][/\\]|\.toml$", "", clean(str(name)).lstrip("'").casefold())
