"""A level, as its designer describes it."""

from typing import NamedTuple


class Boss(NamedTuple):
    throws: str
    every: int
    """Taps between throws."""
    objects: int


class Level(NamedTuple):
    board: bytes
    taps: int
    goals: tuple[tuple[str, int], ...]
    colours: int = 4
    balloon_chance: float = 0.0
    """The chance that a new cell is a balloon."""
    boss: Boss | None = None
