"""The rules."""

import hashlib
from collections.abc import Hashable, Sequence
from functools import cache, lru_cache
from random import Random
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wuuct import ConfigError, EpisodeOverError, SearchConfig
from wuuct.extend import Adapter
from wuuct_envs.tap import board as cells
from wuuct_envs.tap import drawing
from wuuct_envs.tap.board import CAT, EMPTY, FIXED, GOAL_SYMBOLS, POSITIONS, SIDE, STRIDE, Cells
from wuuct_envs.tap.level import Boss, Level

ROCKET_GROUP = 6
BOMB_GROUP = 9
MAX_SHUFFLES = 100
FEATURES = 10

_ALL_ACTIONS = tuple((row, column) for row in range(SIDE) for column in range(SIDE))
_BREAKABLE = bytes((cells.BALLOON, cells.CRATE))
_NOT_FALLING = FIXED + bytes((EMPTY,))


class TapGame(Adapter):
    """An action is the (row, column) of a prop, or of a group's top cell in its leftmost column.

    A tap pays the share of the goals that it meets. Passing pays 1, plus the share of taps left.
    """

    stochastic = True
    policy_family = "tap"

    def __init__(self, level: Level, name: str = "tap") -> None:
        self.level = level
        self._name = name
        self.reset(0)

    def reset(self, seed: int | None = None) -> None:
        level = self.level
        self._chance = Random(None if seed is None else int(seed)).getrandbits(63)
        self.taps_left = level.taps
        self.wanted = tuple(count for _, count in level.goals)
        """What is left of each goal."""
        board = bytearray(level.board)
        self._colour_in(board, bytes((cells.ANY_COLOUR,)))
        self._settle_on(board)

    def legal_actions(self) -> Sequence[tuple[int, int]]:
        return [POSITIONS[index] for index in self._tappable()]

    def step(self, action: tuple[int, int]) -> tuple[float, bool]:
        index, group = self._find(action)
        before, level = self.board, self.level
        removed = _removed_by(before, index, group, cells.cells_of(before, _BREAKABLE))
        board = cells.without(before, removed)
        if before[index] in cells.COLOURS and (size := group.bit_count()) >= ROCKET_GROUP:
            board[index] = cells.BOMB if size >= BOMB_GROUP else cells.PROPS[self._draw()[0] % 2]
        gone = [
            before.count(symbol) - board.count(symbol)
            for symbol in (GOAL_SYMBOLS[name] for name, _ in level.goals)
        ]
        cats = self._fall(board)
        left_before = sum(self.wanted)
        self.wanted = tuple(
            max(0, left - (cats if name == "cat" else count))
            for left, count, (name, _) in zip(self.wanted, gone, level.goals, strict=True)
        )
        self.taps_left -= 1
        if level.boss and (level.taps - self.taps_left) % level.boss.every == 0:
            self._throw(board, GOAL_SYMBOLS[level.boss.throws], level.boss.objects)
        self._settle_on(board)
        reward = (left_before - sum(self.wanted)) / self._goal_total()
        if self.passed():
            return reward + 1 + self.taps_left / level.taps, True
        return reward, not self._tappable()

    def passed(self) -> bool:
        return not any(self.wanted)

    def move_limit(self) -> int:
        return self.level.taps

    def base_policy(self) -> str:
        return "tap"

    def snapshot(self) -> object:
        level = self.level
        return (*level[:-1], level.boss and tuple(level.boss)), self.key(), self._chance

    def restore(self, snapshot: Any) -> None:
        level, (self.board, self.wanted, self.taps_left), self._chance = snapshot
        if level != self.level:
            self.level = Level._make((*level[:-1], level[-1] and Boss(*level[-1])))
        self._groups: dict[int, Cells] | None = None

    def reseed(self, seed: int) -> None:
        self._chance = int(seed)

    def key(self) -> Hashable:
        return self.board, self.wanted, self.taps_left

    def all_actions(self) -> Sequence[tuple[int, int]]:
        return _ALL_ACTIONS

    def observe(self) -> NDArray[np.float32]:
        """A row for each of the 81 actions, which says what that tap would do. Zero if illegal."""
        board, level = self.board, self.level
        open_goals = [
            (
                cells.below_cats(board) if name == "cat" else cells.cells_of(board, _symbol(name)),
                left,
                name,
            )
            for (name, _), left in zip(level.goals, self.wanted, strict=True)
            if left
        ]
        colours = sum(where for where, _, name in open_goals if _symbol(name) in cells.COLOURS)
        objects = sum(
            where for where, _, name in open_goals if name in ("balloon", "crate", "stone")
        )
        under_cats = sum(where for where, _, name in open_goals if name == "cat")
        breakable = cells.cells_of(board, _BREAKABLE)
        total = self._goal_total()
        shared = (self.taps_left / level.taps, sum(self.wanted) / total, self.taps_left / 50)
        places, rows = [], list[float]()
        for index, group in self._tappable().items():
            removed = _removed_by(board, index, group, breakable)
            row, column = POSITIONS[index]
            places.append(row * SIDE + column)
            rows += (
                1,
                removed.bit_count(),
                (removed & colours).bit_count(),
                (removed & objects).bit_count(),
                (removed & under_cats).bit_count(),
                board[index] in cells.PROPS,
                group.bit_count() >= ROCKET_GROUP,
                *shared,
            )
        observation = np.zeros((SIDE * SIDE, FEATURES), np.float32)
        observation[places] = np.array(rows, np.float32).reshape(-1, FEATURES)
        return observation

    def render(self) -> NDArray[np.uint8]:
        return drawing.picture(self.board, self._status())

    def render_text(self) -> str:
        return "\n".join([self._status(), *(" ".join(row) for row in cells.to_rows(self.board))])

    def display_name(self) -> str:
        return self._name

    def recommended_config(self) -> SearchConfig:
        return SearchConfig(simulations=100, discount=0.95, rollout_steps=5, reuse_tree=False)

    def left_out_of_snapshots(self) -> dict[str, Any]:
        return {} if type(self) is TapGame else super().left_out_of_snapshots()

    def _status(self) -> str:
        goals = (
            f"{name} {left}" for (name, _), left in zip(self.level.goals, self.wanted, strict=True)
        )
        return f"taps {self.taps_left}: {', '.join(goals)}"

    def _goal_total(self) -> int:
        return sum(count for _, count in self.level.goals)

    def _tappable(self) -> dict[int, Cells]:
        if self._groups is None:
            self._groups = cells.groups(self.board) if self.taps_left and any(self.wanted) else {}
        return self._groups

    def _find(self, action: tuple[int, int]) -> tuple[int, Cells]:
        """The group with this cell, which need not be its first."""
        tappable = self._tappable()
        if not tappable:
            raise EpisodeOverError(f"the episode of {self._name} is over: reset it")
        if (
            isinstance(action, tuple)
            and len(action) == 2
            and 0 <= min(action) <= max(action) < SIDE
        ):
            index = cells.index_of(*action)
            if index in tappable:
                return index, tappable[index]
            for group in tappable.values():
                if group & cells.cell(index):
                    return index, group
        raise ConfigError(f"{action!r} is no (row, column) of a group or prop in {self._name}")

    def _fall(self, board: bytearray) -> int:
        """Drop and refill until all is at rest. Returns the cats that reached the floor."""
        cats = 0
        table = _refill_table(self.level.colours, self.level.balloon_chance)
        supply = b""
        while True:
            while (gap := board.find(EMPTY)) >= 0:
                top = gap - gap % STRIDE
                column = board[top : top + SIDE]
                missing = column.count(EMPTY)
                if len(supply) < missing:
                    supply = self._draw().translate(table)
                stack = supply[:missing] + column.translate(None, _NOT_FALLING)
                supply = supply[missing:]
                if len(stack) < SIDE:
                    falling = iter(stack)
                    stack = bytes(old if old in FIXED else next(falling) for old in column)
                board[top : top + SIDE] = stack
            landed = (
                [i for i in _floor(self.level.board) if board[i] == CAT] if CAT in board else []
            )
            if not landed:
                return cats
            cats += len(landed)
            for index in landed:
                board[index] = EMPTY

    def _throw(self, board: bytearray, symbol: int, objects: int) -> None:
        targets = list(cells.indexes(cells.cells_of(bytes(board), cells.COLOURS)))
        for index in Random(self._draw()).sample(targets, min(objects, len(targets))):
            board[index] = symbol

    def _settle_on(self, board: bytearray) -> None:
        """Take this board. If nothing on it can be tapped, deal its colours again."""
        for _ in range(MAX_SHUFFLES):
            self.board, self._groups = bytes(board), None
            if self._tappable() or not self.taps_left or self.passed():
                return
            self._colour_in(board, cells.COLOURS)

    def _colour_in(self, board: bytearray, symbols: bytes) -> None:
        colours = (self._draw() + self._draw()).translate(_refill_table(self.level.colours, 0.0))
        for index in cells.indexes(cells.cells_of(bytes(board), symbols)):
            board[index] = colours[index]

    def _draw(self) -> bytes:
        """56 random bytes. The generator's whole state is one integer, so snapshots stay small."""
        noise = hashlib.blake2b(b"%d" % self._chance).digest()
        self._chance = int.from_bytes(noise[:8])
        return noise[8:]


def _removed_by(board: bytes, index: int, group: Cells, breakable: Cells) -> Cells:
    if board[index] in cells.PROPS:
        return cells.blast(board, index)
    return group | cells.around(group) & breakable


@cache
def _symbol(goal: str) -> bytes:
    return bytes((GOAL_SYMBOLS[goal],))


@cache
def _refill_table(colours: int, balloon_chance: float) -> bytes:
    """Turns random bytes into new cells."""
    balloons = max(1, round(256 * balloon_chance)) if balloon_chance else 0
    return bytes(
        [cells.BALLOON] * balloons + [cells.COLOURS[n % colours] for n in range(256 - balloons)]
    )


@lru_cache(256)
def _floor(layout: bytes) -> tuple[int, ...]:
    """The lowest cell of each column."""
    columns = (
        (top, layout[top : top + SIDE].rstrip(bytes((cells.HOLE,))))
        for top in range(0, cells.LENGTH, STRIDE)
    )
    return tuple(top + len(column) - 1 for top, column in columns if column)
