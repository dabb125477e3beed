"""Looking for forced wins and losses at the root, one move deeper at a time.

Random rollouts are blind to a short combination among many moves, which this finds in a few
thousand steps. Each line of inquiry is a generator that yields the positions it must see.
"""

from collections import deque
from collections.abc import Generator
from typing import NamedTuple, TypeAlias

from wuuct.contracts.environment import Action
from wuuct.states.transport import Frozen, freeze, thaw
from wuuct.tasks.messages import Stop
from wuuct.tasks.rewinding import rewinder
from wuuct.tasks.runner import Runner
from wuuct.tasks.stepping import distinct_actions

MAX_REPLIES = 200_000
MAX_DEPTH = 9

Route: TypeAlias = tuple[Action, ...]
Reply: TypeAlias = tuple[Action, float, int]
"""An action, its reward for player 0, and the sign of the next mover: 0 at the end."""


class Forced(NamedTuple):
    """A way to a winning end that the loser cannot avoid."""

    line: Route
    """Against the longest defence."""
    score: float
    """The least that the winner gains on the way."""


Inquiry: TypeAlias = Generator[Route, list[Reply], Forced | None]


def try_all(runner: Runner, stop: Stop, root: Frozen, route: Route) -> list[Reply]:
    """An `Errand`: the actions at the end of `route`, up to the first that wins on the spot."""
    env = runner.env
    env.restore(thaw(root))
    for action in route:
        runner.hold(action, stop)
    rewind, mover = rewinder(env, freeze(env.snapshot())), runner.player()
    replies: list[Reply] = []
    for action in distinct_actions(env):
        if replies:
            rewind()
        reward, _, ended = runner.hold(action, stop, mover)
        replies.append((action, reward, 0 if ended else 1 - 2 * runner.player()))
        if route and ended and (-reward if mover else reward) > 0:
            break
    return replies


class Tactics:
    def __init__(self, sign: int) -> None:
        self.verdicts: dict[Action, tuple[int, Forced]] = {}
        """By root action: the winner's sign, and how."""
        self.depth = 0
        self._sign = sign
        self._known: dict[Route, list[Reply]] = {}
        self._replies = 0
        self._waiting: deque[tuple[Inquiry, Route]] = deque()
        self.in_flight = 0
        self._is_open = True  # Did a line of this depth stop short of an end?
        self._advance(self._look_at_root(), None)

    def next(self) -> tuple[Inquiry, Route] | None:
        while not (self._waiting or self.in_flight) and self._goes_deeper():
            self.depth, self._is_open = self.depth + 1, False
            for reply in self._known[()]:
                if reply[0] not in self.verdicts:
                    self._advance(self._judge(reply), None)
        if not self._waiting or self._replies >= MAX_REPLIES:
            return None
        self.in_flight += 1
        # Finishing one inquiry before the next gives verdicts soonest.
        return self._waiting.pop()

    def answer(self, inquiry: Inquiry, route: Route, replies: list[Reply]) -> None:
        self.in_flight -= 1
        self._known[route] = replies
        self._replies += len(replies)
        self._advance(inquiry, replies)

    def _goes_deeper(self) -> bool:
        has_won = any(winner == self._sign for winner, _ in self.verdicts.values())
        return self._is_open and self.depth < MAX_DEPTH and not has_won

    def _advance(self, inquiry: Inquiry, replies: list[Reply] | None) -> None:
        try:
            route = next(inquiry) if replies is None else inquiry.send(replies)
        except StopIteration:
            return
        self._waiting.append((inquiry, route))

    def _look_at_root(self) -> Inquiry:
        yield ()
        return None

    def _judge(self, reply: Reply) -> Inquiry:
        for winner in (self._sign, -self._sign):
            if forced := (yield from self._after((), reply, winner, self.depth)):
                self.verdicts[reply[0]] = winner, forced
                break
        return None

    def _after(self, route: Route, reply: Reply, winner: int, depth: int) -> Inquiry:
        """Does this reply lead to a forced win within `depth` moves, itself included?"""
        action, reward, mover = reply
        if not mover:
            return Forced((action,), winner * reward) if winner * reward > 0 else None
        # A last move by the loser seldom decides, and the next depth looks at it.
        if depth == 1 or (depth == 2 and mover != winner):
            self._is_open = True
            return None
        rest = yield from self._wins((*route, action), mover, winner, depth - 1)
        return rest and Forced((action, *rest.line), winner * reward + rest.score)

    def _wins(self, route: Route, mover: int, winner: int, depth: int) -> Inquiry:
        replies = self._known[route] if route in self._known else (yield route)
        ways = []
        for reply in sorted(replies, key=lambda reply: bool(reply[2])):  # Ends first.
            forced = yield from self._after(route, reply, winner, depth)
            if (mover == winner) == bool(forced):
                return forced
            if forced:
                ways.append(forced)
        if not ways:
            return None
        return Forced(max((way.line for way in ways), key=len), min(way.score for way in ways))
