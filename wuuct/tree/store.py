"""The tree's storage: one row a node, one column a field.

Columns keep a large tree out of the garbage collector's way, whose passes over millions of
node objects would stall the host's event loop.

Where the reward is one number, all returns are player 0's, and `sign` turns them into the mover's.
Where each player has a reward, `reward`, `exact`, `means` and `values` hold a number for each;
`value` is then that of the player who chose the node's action, and `mean` to `high` the mover's.
"""

import math
from array import array
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Return
from wuuct.contracts.sampling import DRAW
from wuuct.states.transport import Frozen

_Column = TypeVar("_Column")

ROOT = 0

# Kinds of node.
RESERVED = 0  # Its action is taken, but no worker has described its state.
STATE = 1
END = 2  # The episode is over, or no action is legal.
CHANCE = 3  # An action of a stochastic environment. Its children are the outcomes.

_ROWS_AT_ONCE = 64
"""Lengthening every column takes as long as a cheap simulation, so it is done ahead of need."""


class Rows(NamedTuple):
    """The children of a worker's tree, to become those of a node in the planner's."""

    actions: list[Action]
    ends: list[bool]
    statistics: list[Any]


class Tree:
    def __init__(
        self,
        *,
        stochastic: bool,
        max_snapshot_bytes: int,
        has_opponent: bool = False,
        players: int = 0,
        holds: bool = False,
    ) -> None:
        self.stochastic = stochastic
        self.has_opponent = has_opponent
        self.players = players  # Not 0 where each has a reward.
        self.max_snapshot_bytes = max_snapshot_bytes
        self.snapshot_bytes = 0
        self.full = False
        self.never_replays = False  # A full tree then ends the search.
        self.has_ended = False  # Has a simulation reached an end of the episode?
        self.size = 1
        self.discarded = 0  # Rows of draws that repeated a sibling's action.

        # For the search that resumes this one.
        self.origin: Any = None  # Whose environment, policy and settings the statistics describe.
        self.memory: Any = None
        self.worth_keeping: set[int] | None = None  # None keeps the children of every node.
        self.own_columns: dict[str, tuple[Any, Any]] = {}

        self.draws_started: dict[int, int] = {}  # Of sampled actions, by state, repeats included.
        self.transposition_of: dict[int, int] = {}  # These nodes share another's children.
        self.passed_over: dict[int, int] = {}  # By node, a proven child left for a worse one.

        self._blanks: list[tuple[Any, Any]] = []
        self.kind = self._column(array("b", [RESERVED]))
        self.children: list[tuple[int, ...]] = self._column([()])
        self.untried: list[tuple[Action, ...]] = self._column([()])
        self.priors: list[dict[Action, float] | None] = self._column([None])
        self.mover = self._column(array("h", [0]))  # At a chance node, who chose its action.
        self.key: list[Hashable] = self._column([None])
        self.snapshot: list[Frozen | None] = self._column([None])

        # The decision that leads to the node.
        self.action: list[Action] = self._column([None])
        self.reward = self._returns()
        self.discount = self._numbers(1.0)
        self.held: list[tuple[Return, ...]] | None = self._column([()]) if holds else None
        self.seed = self._counts()  # Replays an outcome of chance.
        self.draws = self._counts()  # Times an outcome was drawn; at a chance node, their sum.
        self.drawing = self._counts()  # Tasks in flight that draw an outcome or action here.

        self.visits = self._counts()  # N
        self.pending = self._counts()  # O
        # Selection reads these two for every child, and reads a list in half the time.
        self.inv_sqrt_visits = self._column([0.0])  # 1 / sqrt(N + O); 0 once proven.
        self.value = self._column([0.0])  # V, with the reward of the step into the node.

        # The returns from the node onwards.
        self.mean = self._numbers(0.0)
        self.squares = self._numbers(0.0)
        self.low = self._numbers(math.inf)
        self.high = self._numbers(-math.inf)
        self.proven = self._column(array("b", [False]))
        self.exact = self._returns()  # Once proven.
        self.proof_moves = self._counts()  # From the node to the end, by best play.

        self._statistics: list[Any] = [
            *(self.mover, self.reward, self.discount, self.visits, self.inv_sqrt_visits),
            *(self.value, self.mean, self.squares, self.low, self.high),
            *(self.proven, self.exact, self.proof_moves),
            *([] if self.held is None else [self.held]),
        ]
        if players:
            self.chooser = self._column(array("h", [0]))
            self.means, self.values = self._returns(), self._returns()
            self._statistics += [self.chooser, self.means, self.values]

    def __len__(self) -> int:
        return self.size

    def sign(self, node: int) -> int:
        """Turns the node's `mean` and its children's `value` into what its mover gets."""
        return -1 if self.mover[node] and not self.players else 1

    def is_known(self, node: int) -> bool:
        """Its return needs no simulation."""
        return self.kind[node] == END or bool(self.proven[node])

    def is_being_expanded(self, node: int) -> bool:
        return self.kind[node] == RESERVED and self.pending[node] > 0

    def owner(self, node: int) -> int:
        """The node that holds its children and untried actions: mostly itself."""
        return self.transposition_of.get(node, node)

    def child_for(self, node: int, action: Action) -> int | None:
        children = self.children[self.owner(node)]
        return next((child for child in children if self.action[child] == action), None)

    def columns(self) -> list[Any]:
        """They may be longer than the tree."""
        return [column for column, _ in self._blanks]

    def own_column(self, name: str, blank: _Column) -> _Column:
        """A column that only one strategy needs. It is copied with the subtree."""
        if name not in self.own_columns:
            column: Any = self._column(blank)
            column *= len(self.kind)
            self.own_columns[name] = column, blank
        found: _Column = self.own_columns[name][0]
        return found

    def add(self, parent: int, kind: int, action: Action) -> int:
        """A row for a child, which the caller must enter among the parent's."""
        node = self.size
        if node == len(self.kind):
            self.make_room(min(node, _ROWS_AT_ONCE))
        self.size, self.kind[node], self.action[node] = node + 1, kind, action
        if self.has_opponent:
            self.mover[node] = self.mover[parent]
            if self.players:
                self.chooser[node] = self.mover[parent]
        return node

    def reserve(self, parent: int) -> int:
        """Give the next untried action a child, so that no other simulation takes it."""
        parent = self.transposition_of.get(parent, parent)
        untried = self.untried[parent]
        self.untried[parent] = untried[1:]
        child = self.add(parent, CHANCE if self.stochastic else RESERVED, untried[0])
        self.children[parent] += (child,)
        return child

    def start_draw(self, parent: int) -> int:
        """A node that is no child yet: its action may turn out to be a sibling's."""
        self.draws_started[self.owner(parent)] = self.draws_of(parent) + 1
        self.drawing[self.owner(parent)] += 1
        return self.add(parent, CHANCE if self.stochastic else RESERVED, DRAW)

    def draws_of(self, state: int) -> int:
        state = self.owner(state)
        return self.draws_started.get(state, len(self.children[state]))

    def describe(
        self,
        node: int,
        actions: tuple[Action, ...],
        mover: int,
        key: Hashable,
        priors: tuple[float, ...] | None = None,
    ) -> None:
        """Fill in a reserved node. `actions` are in the order in which to try them."""
        self.kind[node] = STATE if actions else END
        self.untried[node], self.mover[node], self.key[node] = actions, mover, key
        if priors is not None:
            self.priors[node] = dict(zip(actions, priors, strict=True))
        if self.players and node == ROOT:
            self.chooser[ROOT] = mover

    def set_decision(self, node: int, reward: Return, discount: float, held: Any) -> None:
        self.reward[node], self.discount[node] = reward, discount
        if self.held is not None:
            self.held[node] = held

    def keep_snapshot(self, node: int, snapshot: Frozen | None) -> None:
        """Store the snapshot if it fits within the limit."""
        if snapshot is not None and (self.admit(snapshot) or self.never_replays):
            self.snapshot[node] = snapshot

    def admit(self, snapshot: Frozen) -> bool:
        """Count a snapshot against the limit, unless it would pass it."""
        if self.snapshot_bytes + len(snapshot) > self.max_snapshot_bytes:
            self.full = True
            return False
        self.snapshot_bytes += len(snapshot)
        return True

    def as_outcome(self, node: int) -> tuple[Hashable, bool, int]:
        """Its key, whether it ends, and for how many steps chance let the action be held."""
        return self.key[node], self.kind[node] == END, len(self.held[node]) if self.held else 0

    def outcome(self, chance: int, key: Hashable, ended: bool, held: int = 0) -> int:
        """The child of a chance node for this outcome; a reserved one if it is new."""
        for child in self.children[chance]:
            if self.key[child] == key and self.as_outcome(child)[1:] == (ended, held):
                return child
        child = self.add(chance, RESERVED, self.action[chance])
        self.children[chance] += (child,)
        return child

    def count_draw(self, chance: int, outcome: int, reward: Return) -> None:
        self.draws[chance] += 1
        self.draws[outcome] += 1
        self.reward[outcome] += (reward - self.reward[outcome]) / self.draws[outcome]

    def route(self, path: Sequence[int]) -> tuple[Frozen, tuple[tuple[Action, int], ...]]:
        """The last snapshot on `path`, and the (action, seed) steps from it to the path's end."""
        steps: list[tuple[Action, int]] = []
        for node in reversed(path):
            snapshot = self.snapshot[node]
            if snapshot is not None:
                return snapshot, tuple(reversed(steps))
            if self.kind[node] != CHANCE:
                steps.append((self.action[node], self.seed[node]))
        raise AssertionError("the root always has a snapshot")

    def root_rows(self) -> Rows:
        children = self.children[ROOT]
        statistics = [column[:0] for column in self._statistics]
        for picked, column in zip(statistics, self._statistics, strict=True):
            picked.extend([column[child] for child in children])
        ends = [self.kind[child] == END for child in children]
        return Rows([self.action[child] for child in children], ends, statistics)

    def graft(self, node: int, rows: Rows) -> None:
        """The new children stay reserved: most are never selected, and the rest grow anew."""
        tried, untried = set(rows.actions), self.untried[node]
        others = [action for action in untried if action not in tried]
        # Another task may have come back first, or with `max_width` have drawn other actions.
        if node in self.transposition_of or self.children[node] or not tried <= set(untried):
            return
        self.untried[node], first = (*rows.actions, *others), self.size
        for is_end in rows.ends:
            child = self.reserve(node)
            if is_end:
                self.kind[child] = END
        for column, picked in zip(self._statistics, rows.statistics, strict=True):
            column[first : self.size] = picked

    def make_room(self, rows: int) -> None:
        if (missing := self.size + rows - len(self.kind)) > 0:
            for column, blank in self._blanks:
                column += blank * missing

    def _column(self, blank: _Column) -> _Column:
        """A new column, with the root's row."""
        column: _Column = blank[:]  # type: ignore[index]
        self._blanks.append((column, blank))
        return column

    def _numbers(self, blank: float) -> "array[float]":
        return self._column(array("d", [blank]))

    def _counts(self) -> "array[int]":
        return self._column(array("q", [0]))

    def _returns(self) -> Any:
        return self._column([0.0]) if self.players else self._numbers(0.0)
