"""A tap-to-eliminate puzzle game, with the mechanics that the WU-UCT paper describes."""

from functools import partial
from pathlib import Path
from typing import Any

from wuuct import Environment, Family
from wuuct.extend import call_factory
from wuuct_envs.tap.game import TapGame
from wuuct_envs.tap.generator import RandomLevels, generate_level
from wuuct_envs.tap.level_file import read_level

__all__ = ["TapGame", "generate_level", "read_level"]

_LEVELS = Path(__file__).parent / "levels"


def _ids() -> list[str]:
    return ["tap/random", *(f"tap/{path.stem}" for path in _LEVELS.glob("*.toml"))]


def _make(id: str, /, **options: Any) -> Environment | None:
    if id == "tap/random":
        factory: Any = RandomLevels
    elif id.lower().endswith(".toml"):
        factory = partial(_from_file, Path(id), id)
    elif id in _ids():
        factory = partial(_from_file, _LEVELS / f"{id.removeprefix('tap/')}.toml", id)
    else:
        return None
    env: Environment = call_factory(id, factory, options)
    return env


def _from_file(path: Path, name: str) -> TapGame:
    return TapGame(read_level(path), name)


FAMILY = Family(ids=_ids, make=_make)
