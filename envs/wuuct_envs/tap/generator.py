"""Levels from a seed."""

import statistics
from random import Random

from wuuct.extend import check_number
from wuuct_envs.tap import board as cells
from wuuct_envs.tap.board import GOAL_SYMBOLS, SIDE
from wuuct_envs.tap.game import TapGame
from wuuct_envs.tap.level import Boss, Level

_CALIBRATION_PLAYS = 7
_OUT_OF_REACH = 10_000

# Each takes the distances from the middle row and column, and says whether the cell exists.
_SHAPES = (
    lambda down, across: True,
    lambda down, across: down + across <= 6,
    lambda down, across: down <= 2 or across <= 2,
    lambda down, across: down > 1 or across > 1,
    lambda down, across: across <= 3,
    lambda down, across: across <= down + 2,
)


def generate_level(seed: int, difficulty: float = 0.5) -> Level:
    """From 0, with 15 taps and colour goals, to 1, with 52 taps and every kind of object.

    The goals are set by what a simulated greedy player collects within the taps.
    """
    check_number("difficulty", difficulty, 0, 1)
    rng = Random(seed)
    colours = 5 if rng.random() < difficulty - 0.4 else 4
    kinds = rng.sample(
        ["balloon", "cat", "crate", "stone"], min(3, int(4 * difficulty + rng.random() * 0.9))
    )
    boss = None
    if rng.random() < difficulty - 0.35:
        boss = Boss(
            rng.choice(["balloon", "crate"]), every=rng.randint(3, 5), objects=rng.randint(2, 3)
        )
    names = rng.sample(list(GOAL_SYMBOLS)[:colours], 1 if len(kinds) > 1 else 2)
    names += [kind for kind in kinds if kind != "stone"]
    draft = Level(
        board=_layout(rng, kinds),
        taps=round(15 + 37 * difficulty),
        goals=tuple((name, _OUT_OF_REACH) for name in names),
        colours=colours,
        balloon_chance=0.04 if "balloon" in kinds else 0.0,
        boss=boss,
    )
    plays = [_greedy_haul(draft, rng) for _ in range(_CALIBRATION_PLAYS)]
    share = 0.85 + 0.15 * difficulty
    counts = [int(share * statistics.median(haul)) for haul in zip(*plays, strict=True)]
    return draft._replace(goals=tuple(goal for goal in zip(names, counts, strict=True) if goal[1]))


def _layout(rng: Random, kinds: list[str]) -> bytes:
    """Mirrored left to right. Cats start high, and obstacles low."""
    exists, middle = rng.choice(_SHAPES), SIDE // 2
    rows = [
        bytearray(
            b"?."[not exists(abs(row - middle), abs(column - middle))] for column in range(SIDE)
        )
        for row in range(SIDE)
    ]
    for kind in kinds:
        heights = {"cat": range(3), "balloon": range(SIDE)}.get(kind, range(middle, SIDE))
        free = [
            (r, c) for r in heights for c in range(middle + 1) if rows[r][c] == cells.ANY_COLOUR
        ]
        pairs = {"cat": 2, "stone": 2, "balloon": 3, "crate": 5}[kind]
        for row, column in rng.sample(free, min(pairs, len(free))):
            rows[row][column] = rows[row][-1 - column] = GOAL_SYMBOLS[kind]
    return cells.from_rows([bytes(row) for row in rows])


def _greedy_haul(level: Level, rng: Random) -> list[int]:
    game = TapGame(level)
    game.reset(rng.getrandbits(31))
    while legal := game.legal_actions():
        gains = game.observe()[:, 2:5].sum(1).reshape(SIDE, SIDE)
        game.step(max(legal, key=lambda action: gains[action] + rng.random()))
    return [_OUT_OF_REACH - left for left in game.wanted]


class RandomLevels(TapGame):
    """A new level at every reset, for training. `difficulty=None` varies that too."""

    def __init__(self, difficulty: float | None = None) -> None:
        self._difficulty = difficulty
        super().__init__(generate_level(0, difficulty or 0), "tap/random")

    def reset(self, seed: int | None = None) -> None:
        rng = Random(None if seed is None else int(seed))
        difficulty = rng.random() if self._difficulty is None else self._difficulty
        self.level = generate_level(rng.getrandbits(63), difficulty)
        super().reset(seed)
