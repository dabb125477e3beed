"""Search over states, in which none is expanded twice: best first, and as a widening beam."""

import math
import weakref
from collections import deque
from collections.abc import Hashable
from heapq import heappop, heappush
from typing import Any

from wuuct.contracts.config import SearchConfig
from wuuct.planning.strategies.portfolio.standings import Entry, Standings
from wuuct.planning.strategies.portfolio.states import MAX_STATES, Arrival, Expanded, States
from wuuct.states.transport import Frozen
from wuuct.tasks.identity import same_snapshot
from wuuct.tree.store import ROOT, Tree

_STATES_ADOPTED_AT_ONCE = 200
_MAX_BEAM_WIDTH = 256
_FEW_OPEN = 16
_NO_LEADER = (-math.inf, 0), 0


class Sweep:
    """A state is closed when its expansion starts, as O counts a simulation from its start.

    Of two paths to one state in as many steps, only the richer goes on. So it is for a later
    path to the very same state. But where only the key is the same, it may have left out a step
    counter: that path is put last, and not dropped.
    """

    def __init__(self, tree: Tree, config: SearchConfig, standings: Standings, depth: int) -> None:
        self.states = States(tree.snapshot[ROOT])
        self.is_complete = True
        """Nothing was left out for want of depth, width or memory."""
        self.arrivals = self.expansions = self._last_headway = 0
        self.twins = self.cycles = 0
        """Arrivals at a known position: after as many steps, and after more."""
        self.has_bearings = False
        """Rewards on the way, or a policy's values, rank some states above others."""
        self._tree = weakref.proxy(tree)  # The tree's memory holds this sweep.
        self._discount = config.discount
        self._standings = standings
        self._max_depth = depth
        self._keys_are_whole = False
        self._closed = bytearray(1)
        self._open = 1
        self._in_flight = 0
        self._first_at: dict[Hashable, int] = {}
        self._promises: dict[int, float] = {}  # The first at each depth.
        self._timed: dict[Hashable, int] = {}
        self._by_gain: list[tuple[bool, float, int, int]] = [(False, 0.0, 0, 0)]
        self._by_depth: list[list[tuple[bool, float, int]]] = [[(False, 0.0, 0)]]
        self._beam_depth = self._beam_in_flight = 0
        self._beam_width = self._beam_left = 1
        self._to_adopt: deque[tuple[int, int]] = deque()
        self._earlier: Sweep | None = None
        self._leaders: dict[bool, tuple[tuple[float, int], int]] = {}

    @property
    def is_exhausted(self) -> bool:
        return not (self._open or self._in_flight or self._to_adopt)

    @property
    def is_adopting(self) -> bool:
        return bool(self._to_adopt)

    @property
    def has_work(self) -> bool:
        return bool(self._open) and not self._to_adopt and len(self.states) < MAX_STATES

    @property
    def beam_has_work(self) -> bool:
        """The next layer waits for this one. Meanwhile the workers do other things."""
        return self.has_work and (self._beam_left > 0 or not self._beam_in_flight)

    @property
    def is_greedy(self) -> bool:
        """The beam is on its first pass."""
        return self._beam_width == 1

    @property
    def only_repeats_are_left(self) -> bool:
        return bool(self._by_gain) and self._by_gain[0][0]

    @property
    def may_run_out(self) -> bool:
        """The states still open are not multiplying, so all may soon have been seen."""
        return self._open < _FEW_OPEN + self.expansions // 2

    def columns(self) -> list[Any]:
        """All that takes time to free."""
        return [*self.states.columns(), self._first_at, self._timed, self._by_gain, *self._by_depth]

    def inherit(self, earlier: "Sweep", top: int) -> None:
        """What an earlier sweep found below `top` costs no step again."""
        self._keys_are_whole = earlier._keys_are_whole
        self._beam_width = max(1, earlier._beam_width // 2)
        if earlier.states.child_count[top] >= 0:
            self._earlier = earlier
            self._close(0)
            self._to_adopt.append((top, 0))

    def adopt(self) -> None:
        """Copy a few inherited states: few enough not to hold up the event loop."""
        assert self._earlier is not None
        earlier, limit = self._earlier.states, len(self.states) + _STATES_ADOPTED_AT_ONCE
        while self._to_adopt and len(self.states) < limit:
            original, state = self._to_adopt.popleft()
            originals = earlier.children(original)
            self._add_children(state, [earlier.arrival(child) for child in originals])
            for old, new in zip(originals, self.states.children(state), strict=True):
                if earlier.child_count[old] >= 0 and not self._closed[new]:
                    self._close(new)
                    self._to_adopt.append((old, new))
        if not self._to_adopt:
            self._earlier = None

    def close(self) -> None:
        """What was not adopted counts as unexpanded, and each sweep would keep the last alive."""
        self._earlier = None

    def best_first(self, count: int) -> list[int]:
        """The states that have gained most, the nearest first."""
        # One at a time while that makes headway.
        count = min(count, 1 + (self.expansions - self._last_headway) // 8)
        taken: list[int] = []
        while self._by_gain and len(taken) < count:
            if not self._closed[state := heappop(self._by_gain)[-1]]:
                taken.append(self._close(state))
        self._in_flight += 1
        return taken

    def beam(self, count: int) -> list[int]:
        """The best of one depth. Each pass through the depths is wider than the last."""
        taken: list[int] = []
        while not taken:
            if self._beam_left <= 0:
                self._beam_depth = (self._beam_depth + 1) % len(self._by_depth)
                if not self._beam_depth:
                    self._beam_width = min(2 * self._beam_width, _MAX_BEAM_WIDTH)
                self._beam_left = self._beam_width
            layer = self._by_depth[self._beam_depth]
            while layer and len(taken) < min(count, self._beam_left):
                if not self._closed[state := heappop(layer)[-1]]:
                    taken.append(self._close(state))
            self._beam_left = self._beam_left - len(taken) if layer else 0
        self._in_flight += 1
        self._beam_in_flight += 1
        return taken

    def absorb(
        self, taken: list[int], answers: list[Expanded], keys_are_whole: bool, by_beam: bool
    ) -> None:
        self._in_flight -= 1
        self._beam_in_flight -= by_beam
        self._keys_are_whole = keys_are_whole
        self.expansions += len(taken)
        for state, (arrivals, snapshot, is_complete) in zip(taken, answers, strict=True):
            self.is_complete = self.is_complete and is_complete
            if snapshot is not None and self._tree.admit(snapshot):
                self.states.snapshot[state] = snapshot
            self._add_children(state, arrivals)

    def news(self) -> list[Entry]:
        """The best end and the best other state, each if it has changed since the last call."""
        states, entries = self.states, []
        for ended, (rank, state) in self._leaders.items():
            if state:
                entries.append(self._standings.judge(states.line(state), states.value[state]))
                self._leaders[ended] = rank, 0
        return entries

    def _add_children(self, parent: int, arrivals: list[Arrival]) -> None:
        states, state = self.states, len(self.states) - 1
        depth = states.depth[parent] + 1
        states.add_children(parent, arrivals, weight := self._discount ** (depth - 1))
        if not arrivals:
            self._note_leader(True, (states.gain[parent], -depth), parent)
        self._closed += b"\1" * len(arrivals)
        if depth == len(self._by_depth):
            self._by_depth.append([])
        weight *= self._discount
        usual_guess = self._standings.guess_at(depth, None)
        bar = self._leaders.get(False, _NO_LEADER)[0][0] - 1e-9
        for _, _, ended, position, counts, snapshot, value in arrivals:
            gain = states.gain[state := state + 1]
            if ended:
                self._note_leader(True, (gain, -depth if gain > 0 else depth), state)
                continue
            self.arrivals += 1
            first = self._first_at.setdefault(position, state)
            is_repeat = first != state and self._meet(first, state, snapshot)
            if is_repeat is None:
                continue
            promise = gain + weight * value if value else gain
            if not self.has_bearings and self._promises.setdefault(depth, promise) != promise:
                self.has_bearings = True
            guess = usual_guess if value is None else self._standings.guess_at(depth, value)
            if (hope := gain + weight * guess) >= bar and not is_repeat:
                self._note_leader(False, (round(hope, 9), 0 if gain > 0 else depth), state)
            if depth >= self._max_depth:
                self.is_complete = False
                continue
            if snapshot is not None and self._tree.admit(snapshot):
                states.snapshot[state] = snapshot
            self._closed[state] = False
            self._open += 1
            heappush(
                self._by_gain, (is_repeat, -promise, depth if value is None else -depth, state)
            )
            # Where a count of steps is known, it may be a stage, at which any position is new.
            heappush(self._by_depth[depth], (is_repeat and counts is None, -promise, state))

    def _meet(self, first: int, state: int, snapshot: Frozen | None) -> bool | None:
        """`state` has the position of `first`. None drops it, and True puts it last."""
        states = self.states
        gain, depth, position = states.gain[state], states.depth[state], states.position[state]
        first_gain, first_depth = states.gain[first], states.depth[first]
        if gain > first_gain and depth <= first_depth:
            self._first_at[position] = state
        is_repeat = gain <= first_gain and depth >= first_depth
        self.cycles += is_repeat and depth > first_depth
        if is_repeat and self._is_same_state(first, state, snapshot):
            self.twins += depth == first_depth
            return None
        # Only positions that came twice need to be told apart by their time.
        self._timed.setdefault((position, states.counts[first], first_depth), first)
        twin = self._timed.setdefault(timed := (position, states.counts[state], depth), state)
        if twin != state:
            self.twins += 1
            if gain <= states.gain[twin]:
                return None
            self._timed[timed] = state
            self._close(twin)
        return is_repeat and depth > first_depth

    def _is_same_state(self, first: int, state: int, snapshot: Frozen | None) -> bool:
        if self._discount < 1 or self.states.counts[first] != self.states.counts[state]:
            return False  # With a discount, it pays to put off a loss.
        return self._keys_are_whole or same_snapshot(self.states.snapshot[first], snapshot)

    def _close(self, state: int) -> int:
        self._open -= not self._closed[state]
        self._closed[state] = True
        return state

    def _note_leader(self, ended: bool, rank: tuple[float, int], state: int) -> None:
        if rank > self._leaders.get(ended, _NO_LEADER)[0]:
            self._leaders[ended] = rank, state
            self._last_headway = self.expansions
