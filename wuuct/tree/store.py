"""The tree's storage: one row a node, one column a field.

Columns keep a large tree out of the garbage collector's way, whose passes over millions of
node objects would stall the host's event loop. Returns are stored as player 0 sees them.
"""

import math
from array import array
from collections.abc import Hashable
from typing import Any, TypeVar

from wuuct.contracts.environment import Action
from wuuct.contracts.sampling import DRAW
from wuuct.states.transport import Frozen

_Column = TypeVar("_Column")

ROOT = 0

# Kinds of node.
RESERVED = 0  # Its action is taken, but no worker has described its state.
STATE = 1
END = 2  # The episode is over, or no action is legal.
CHANCE = 3  # An action of a stochastic environment. Its children are the outcomes.


class Tree:
    def __init__(
        self,
        *,
        stochastic: bool,
        max_snapshot_bytes: int,
        has_opponent: bool = False,
        owner: object = None,
    ) -> None:
        self.owner = owner  # Whose environment, policy and settings the statistics describe.
        self.stochastic = stochastic
        self.has_opponent = has_opponent
        self.solitary = not (stochastic or has_opponent)  # So a line can be played as it was found.
        self.max_snapshot_bytes = max_snapshot_bytes
        self.snapshot_bytes = 0
        self.full = False
        self.only_proofs_matter = False  # Selection then never returns to a proven node.
        self.has_ended = False  # Has a simulation reached an end of the episode?
        self.spare_rows = 0  # Made ahead of need, at the end.
        self.generation = 0  # Earlier searches that it continues.

        # Left by a strategy, for the search that resumes this one.
        self.worth_keeping: set[int] | None = None
        self.memory: dict[str, Any] = {}
        self.inherited: dict[str, Any] = {}  # That of the search before, while this one runs.
        self.default_action: tuple[Action, ...] = ()  # To play if there is no time to search.
        self.own_columns: dict[str, tuple[Any, Any]] = {}

        # Sampled actions.
        self.samples = False
        self.draws_started: dict[int, int] = {}  # By state: those in flight and repeats included.
        self.box: Any = None  # The root's actions, if they are a `Box`.

        self.root_player = 0
        self.players = 0  # Not 0 where each has a reward. V is then that of the one who moved.

        # Transpositions: these nodes have no children of their own, and share another's.
        self.homes: dict[int, int] = {}

        self._blanks: list[tuple[Any, Any]] = []
        self.kind = self._column(array("b", [RESERVED]))
        self.children: list[tuple[int, ...]] = self._column([()])
        self.untried: list[tuple[Action, ...]] = self._column([()])
        self.priors: list[dict[Action, float] | None] = self._column([None])
        self.sign = self._column(array("b", [1]))  # 1 where player 0 moves, -1 where 1 does.
        self.key: list[Hashable] = self._column([None])
        self.snapshot: list[Frozen | None] = self._column([None])

        # The step into the node.
        self.action: list[Action] = self._column([None])
        self.reward = self._numbers(0.0)
        self.discount = self._numbers(1.0)
        self.seed = self._counts()  # Replays an outcome of chance.
        self.draws = self._counts()  # Times an outcome was drawn; at a chance node, their sum.
        self.drawing = self._counts()  # Tasks in flight that draw an outcome here.

        self.visits = self._counts()  # N
        self.pending = self._counts()  # O
        # Selection reads these two for every child, and reads a list in half the time.
        self.doubt = self._column([0.0])  # 1 / sqrt(N + O); 0 once proven.
        self.value = self._column([0.0])  # V, with the reward of the step into the node.

        # The returns from the node onwards.
        self.mean = self._numbers(0.0)
        self.squares = self._numbers(0.0)
        self.low = self._numbers(math.inf)
        self.high = self._numbers(-math.inf)
        self.proven = self._column(array("b", [False]))
        self.exact = self._numbers(0.0)  # Once proven.
        self.proof_moves = self._counts()  # From the node to the end, by best play.

    def __len__(self) -> int:
        return len(self.kind)

    def columns(self) -> list[Any]:
        return [column for column, _ in self._blanks]

    def own_column(self, name: str, blank: _Column) -> _Column:
        """A column that only one strategy needs. It is copied with the subtree."""
        if name not in self.own_columns:
            column: Any = self._column(blank)
            column *= len(self)
            self.own_columns[name] = column, blank
        found: _Column = self.own_columns[name][0]
        return found

    def add(self, kind: int, action: Action) -> int:
        node = self.new_rows(1)
        self.kind[node], self.action[node] = kind, action
        return node

    def reserve(self, parent: int) -> int:
        """Give the next untried action a child, so that no other simulation takes it."""
        parent = self.homes.get(parent, parent)
        untried = self.untried[parent]
        self.untried[parent] = untried[1:]
        child = self.add(CHANCE if self.stochastic else RESERVED, untried[0])
        self.children[parent] += (child,)
        return child

    def start_draw(self, parent: int) -> int:
        """A node that is no child yet: its action may turn out to be a sibling's."""
        self.draws_started[parent] = self.draws_of(parent) + 1
        return self.add(CHANCE if self.stochastic else RESERVED, DRAW)

    def is_being_expanded(self, node: int) -> bool:
        return self.kind[node] == RESERVED and self.pending[node] > 0

    def draws_of(self, state: int) -> int:
        return self.draws_started.get(state, len(self.children[state]))

    def share_children(self, node: int, home: int) -> None:
        """Call it again to see the children or the proof that `home` has gained since."""
        self.homes[node] = home
        self.children[node], self.untried[node] = self.children[home], self.untried[home]
        if self.proven[home]:
            self.proven[node], self.exact[node] = True, self.exact[home]
            self.proof_moves[node] = self.proof_moves[home]

    def reserve_many(self, parent: int, count: int) -> range:
        untried, first = self.untried[parent], self.new_rows(count)
        children = range(first, first + count)
        self.untried[parent] = untried[count:]
        self.action[first : first + count] = untried[:count]
        if self.stochastic:
            self.kind[first : first + count] = array("b", [CHANCE]) * count
        self.children[parent] += tuple(children)
        return children

    def describe(
        self,
        node: int,
        actions: tuple[Action, ...],
        player: int,
        key: Hashable,
        priors: tuple[float, ...] | None = None,
    ) -> None:
        """Fill in a reserved node. `actions` are in the order in which to try them."""
        self.kind[node] = STATE if actions else END
        self.untried[node] = actions
        self.sign[node] = -1 if player else 1
        self.key[node] = key
        if priors is not None:
            self.priors[node] = dict(zip(actions, priors, strict=True))

    def keep_snapshot(self, node: int, snapshot: Frozen | None) -> None:
        """Store the snapshot if it fits within the limit."""
        if snapshot is not None and self.admit(snapshot):
            self.snapshot[node] = snapshot

    def admit(self, snapshot: Frozen) -> bool:
        """Count a snapshot against the limit, unless it would pass it."""
        if self.snapshot_bytes + len(snapshot) > self.max_snapshot_bytes:
            self.full = True
            return False
        self.snapshot_bytes += len(snapshot)
        return True

    def outcome(self, chance: int, key: Hashable, ended: bool) -> int:
        """The child of a chance node for this outcome; a reserved one if it is new."""
        for child in self.children[chance]:
            if self.key[child] == key and (self.kind[child] == END) == ended:
                return child
        child = self.add(RESERVED, self.action[chance])
        self.children[chance] += (child,)
        return child

    def count_draw(self, chance: int, outcome: int, reward: float) -> None:
        self.draws[chance] += 1
        self.draws[outcome] += 1
        self.reward[outcome] += (reward - self.reward[outcome]) / self.draws[outcome]

    def route(self, path: list[int]) -> tuple[Frozen, tuple[tuple[Action, int], ...]]:
        """The last snapshot on `path`, and the (action, seed) steps from it to the path's end."""
        steps: list[tuple[Action, int]] = []
        for node in reversed(path):
            snapshot = self.snapshot[node]
            if snapshot is not None:
                return snapshot, tuple(reversed(steps))
            if self.kind[node] != CHANCE:
                steps.append((self.action[node], self.seed[node]))
        raise AssertionError("the root always has a snapshot")

    def new_rows(self, count: int) -> int:
        first = len(self.kind)
        for column, blank in self._blanks:
            column += blank if count == 1 else blank * count
        return first

    def _column(self, blank: _Column) -> _Column:
        """A new column, with the root's row."""
        column: _Column = blank[:]  # type: ignore[index]
        self._blanks.append((column, blank))
        return column

    def _numbers(self, blank: float) -> "array[float]":
        return self._column(array("d", [blank]))

    def _counts(self) -> "array[int]":
        return self._column(array("q", [0]))
