"""The tree's storage: one row a node, one column a field.

Columns keep a large tree out of the garbage collector's way, whose passes over millions of
node objects would stall the host's event loop. Returns are stored as player 0 sees them.
"""

import math
from array import array
from collections.abc import Hashable
from typing import Any

from wuuct.contracts.environment import Action
from wuuct.contracts.pickling import Frozen

ROOT = 0

# Kinds of node.
RESERVED = 0  # Its action is taken, but no worker has described its state yet.
STATE = 1
END = 2  # The episode is over, or no action is legal.
CHANCE = 3  # An action of a stochastic environment. Its children are the outcomes.


class Tree:
    def __init__(self, *, stochastic: bool, max_snapshot_bytes: int, owner: object = None) -> None:
        self.owner = owner  # Whose environment, policy and settings the statistics describe.
        self.stochastic = stochastic
        self.max_snapshot_bytes = max_snapshot_bytes
        self.snapshot_bytes = 0
        self.full = False
        self.generation = 0  # Earlier searches that it continues.

        self.kind = array("b")
        self.children: list[tuple[int, ...]] = []
        self.untried: list[tuple[Action, ...]] = []
        self.sign = array("b")  # 1 where player 0 moves, -1 where player 1 does.
        self.key: list[Hashable] = []
        self.snapshot: list[Frozen | None] = []

        # The step into the node.
        self.action: list[Action] = []
        self.reward = array("d")
        self.discount = array("d")
        self.seed = array("q")  # Replays an outcome of chance.
        self.draws = array("q")  # Times an outcome was drawn; at a chance node, their sum.
        self.drawing = array("q")  # Tasks in flight that draw an outcome here.

        self.visits = array("q")  # N
        self.pending = array("q")  # O
        self.value = array("d")  # V, with the reward of the step into the node.

        # The returns from the node onwards.
        self.mean = array("d")
        self.squares = array("d")
        self.low = array("d")
        self.high = array("d")

        self.add(RESERVED, None)

    def __len__(self) -> int:
        return len(self.kind)

    def columns(self) -> list[Any]:
        return [column for column in vars(self).values() if isinstance(column, array | list)]

    def add(self, kind: int, action: Action) -> int:
        self.kind.append(kind)
        self.children.append(())
        self.untried.append(())
        self.sign.append(1)
        self.key.append(None)
        self.snapshot.append(None)
        self.action.append(action)
        self.reward.append(0.0)
        self.discount.append(1.0)
        self.seed.append(0)
        self.draws.append(0)
        self.drawing.append(0)
        self.visits.append(0)
        self.pending.append(0)
        self.value.append(0.0)
        self.mean.append(0.0)
        self.squares.append(0.0)
        self.low.append(math.inf)
        self.high.append(-math.inf)
        return len(self.kind) - 1

    def reserve(self, parent: int) -> int:
        """Give the next untried action a child, so that no other simulation takes it."""
        untried = self.untried[parent]
        self.untried[parent] = untried[1:]
        child = self.add(CHANCE if self.stochastic else RESERVED, untried[0])
        self.children[parent] += (child,)
        return child

    def describe(self, node: int, actions: tuple[Action, ...], player: int, key: Hashable) -> None:
        """Fill in a reserved node. `actions` are in the order in which to try them."""
        self.kind[node] = STATE if actions else END
        self.untried[node] = actions
        self.sign[node] = -1 if player else 1
        self.key[node] = key

    def keep_snapshot(self, node: int, snapshot: Frozen | None) -> None:
        """Store the snapshot if it fits within the limit."""
        if snapshot is None:
            return
        if self.snapshot_bytes + len(snapshot) > self.max_snapshot_bytes:
            self.full = True
        else:
            self.snapshot[node] = snapshot
            self.snapshot_bytes += len(snapshot)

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
