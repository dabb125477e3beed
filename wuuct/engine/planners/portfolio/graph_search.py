"""Search over states, in which none is expanded twice: best first, and as a widening beam."""

import math
from collections import deque
from collections.abc import Hashable
from heapq import heappop, heappush
from typing import Any, NamedTuple

from wuuct.engine.planners.portfolio.ranking import PortfolioLines
from wuuct.engine.planners.portfolio.states import MAX_STATES, Expanded, States, Transition
from wuuct.engine.strategy import Context
from wuuct.states.transport import Frozen
from wuuct.tasks.identity import same_snapshot
from wuuct.tree.lines import Scored
from wuuct.tree.store import ROOT
from wuuct.tree.transpositions import TranspositionTable

_STATES_ADOPTED_AT_ONCE = 200
_MOVES_REMEMBERED = 24
"""Each search copies what it keeps, so a graph must not grow for ever. Untuned."""
_MAX_BEAM_WIDTH = 256
_FEW_OPEN = 16
_NO_LEADER = (-math.inf, 0), 0


class GraphState(NamedTuple):
    states: States
    keys_are_whole: bool
    beam_width: int
    twins: dict[int, int]
    """Through these, the next search also keeps what it reaches by undoing moves."""


class GraphSearch:
    """A state is closed when its expansion starts, as O counts a simulation from its start.

    Of two paths to one state in as many steps, only the richer goes on. So it is for a later
    path to the very same state. But where only the key is the same, it may have left out a step
    counter: that path is put last, and not dropped.
    """

    def __init__(self, context: Context, lines: PortfolioLines, depth: int) -> None:
        self.states = States(context.tree.snapshot[ROOT])
        self.is_complete = True
        """Nothing was left out for want of depth, width or memory."""
        self.transitions = self.expansions = self._last_headway = 0
        self.transpositions = self.cycles = 0
        """Transitions to a known position: after as many steps, and after more."""
        self.may_loop = False
        """A state has come again after more steps, so an episode may go on for ever."""
        self.has_heuristic = False
        """Rewards on the way, or a policy's values, rank some states above others."""
        self._tree, self._discount = context.tree, context.plan.config.discount
        self._awaits, self._progress = context.budget.workers.awaits, context.budget.progress
        self._lines = lines
        self._max_depth = depth
        self._keys_are_whole = False
        self._closed = bytearray(1)
        self._open = 1
        self._in_flight = 0
        self._first_at: dict[Hashable, int] = {}
        self._richest_at: dict[Hashable, int] = {}  # Where that takes more steps than the first.
        self._promises: dict[int, float] = {}  # The first at each depth.
        self._table = TranspositionTable[int]()
        self._by_gain: list[tuple[bool, float, int, int]] = [(False, 0.0, 0, 0)]
        self._by_depth: list[list[tuple[bool, float, int]]] = [[(False, 0.0, 0)]]
        self._beam_depth = self._beam_in_flight = 0
        self._beam_width = self._beam_left = 1
        self._to_adopt: deque[tuple[int, int]] = deque()
        self._adopted: set[int] = set()
        self._earlier: GraphState | None = None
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
        return self._beam_width == 1 and bool(self.has_work or self._in_flight)

    @property
    def only_repeats_are_left(self) -> bool:
        return bool(self._by_gain) and self._by_gain[0][0]

    @property
    def has_seen_every_position(self) -> bool:
        """And some of them more than once."""
        is_done = self.is_exhausted or (self.only_repeats_are_left and not self._in_flight)
        return is_done and bool(self.cycles) and not self._to_adopt

    @property
    def may_run_out(self) -> bool:
        """The states still open are not multiplying, so all may soon have been seen."""
        return self._open < _FEW_OPEN + self.expansions // 2

    def columns(self) -> list[Any]:
        """All that takes time to free, beside the states."""
        tables = self._first_at, self._richest_at, self._table.entries
        return [*tables, self._by_gain, *self._by_depth]

    def state(self) -> GraphState:
        """What was not adopted counts as unexpanded."""
        is_small = len(self.states) < _MOVES_REMEMBERED * self._progress.env_steps
        twins = self.states.twins if is_small else {}
        return GraphState(self.states, self._keys_are_whole, self._beam_width, twins)

    def inherit(self, earlier: GraphState, top: int) -> None:
        """What an earlier search found from `top` on costs no step again."""
        self._keys_are_whole = earlier.keys_are_whole
        self._beam_width = max(1, earlier.beam_width // 2)
        if earlier.states.child_count[top] >= 0:
            self._earlier = earlier
            self._close(0)
            self._adopted.add(top)
            self._to_adopt.append((top, 0))

    def adopt(self) -> list[Scored]:
        """Copy a few inherited states: few enough not to hold up the event loop."""
        assert self._earlier is not None
        earlier, limit = self._earlier.states, len(self.states) + _STATES_ADOPTED_AT_ONCE
        while self._to_adopt and len(self.states) < limit:
            original, state = self._to_adopt.popleft()
            originals = earlier.children(original)
            if original in earlier.dead_ends:
                self.states.dead_ends[state] = earlier.dead_ends[original]
            self._add_children(state, [earlier.transition(child) for child in originals])
            for old, new in zip(originals, self.states.children(state), strict=True):
                old = self._earlier.twins.get(old, old)
                # Twins lead round in circles.
                is_new = not (self._closed[new] or old in self._adopted)
                if earlier.child_count[old] >= 0 and is_new:
                    self._adopted.add(old)
                    self._close(new)
                    self._to_adopt.append((old, new))
        if not self._to_adopt:
            self._earlier = None
        return self._news()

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
        self, taken: list[int], answer: tuple[list[Expanded], bool], by_beam: bool
    ) -> list[Scored]:
        self._in_flight -= 1
        self._beam_in_flight -= by_beam
        answers, self._keys_are_whole = answer
        state = dived_to = 0
        for place, (transitions, snapshot, is_complete, end, followed) in enumerate(answers):
            if place < len(taken):
                state = taken[place]
            elif self._closed[dived_to]:  # The worker could not know that it had been seen.
                break
            else:
                state = self._close(dived_to)
                self._beam_depth = self.states.depth[state]
            self.expansions, dived_to = self.expansions + 1, len(self.states) + followed
            if end:
                self.states.dead_ends[state] = end
            if snapshot is not None and self._tree.admit(snapshot):
                self.states.snapshot[state] = snapshot
            if transitions or is_complete:
                self._add_children(state, transitions)
            if not is_complete:  # The next search takes it for unexpanded.
                self.is_complete, self.states.child_count[state] = False, -1
        return self._news()

    def _news(self) -> list[Scored]:
        """The best end and the best other state, each if it has changed since the last call."""
        states, entries = self.states, []
        for ended, (rank, state) in self._leaders.items():
            if state:
                entries.append(
                    self._lines.judge(states.line(state, self._awaits), states.value[state])
                )
                self._leaders[ended] = rank, 0
        return entries

    def _add_children(self, parent: int, transitions: list[Transition]) -> None:
        states, state = self.states, len(self.states) - 1
        depth = states.depth[parent] + 1
        states.add_children(parent, transitions, self._discount ** states.steps[parent])
        if not transitions:
            self._note_end(states.dead_ends.get(parent, ()), -depth, parent)
        self._closed += b"\1" * len(transitions)
        if depth == len(self._by_depth):
            self._by_depth.append([])
        usual_weight = self._discount**depth
        usual_guess = self._lines.guess_at(depth, None)
        bar = self._leaders.get(False, _NO_LEADER)[0][0] - 1e-9
        for _, _, held, ended, position, counts, snapshot, value in transitions:
            gain = states.gain[state := state + 1]
            weight = self._discount ** states.steps[state] if held else usual_weight
            if self._awaits and snapshot is not None and self._tree.admit(snapshot):
                states.snapshot[state], snapshot = snapshot, None
            if ended:
                self._note_end(position, -depth if gain > 0 else depth, state)
                continue
            self.transitions += 1
            first = self._first_at.setdefault(position, state)
            is_repeat = first != state and self._meet(
                first, state, snapshot or states.snapshot[state]
            )
            if is_repeat is None:
                continue
            promise = gain + weight * value if value else gain
            if not self.has_heuristic and self._promises.setdefault(depth, promise) != promise:
                self.has_heuristic = True
            guess = usual_guess if value is None else self._lines.guess_at(depth, value)
            may_lead = depth >= self._lines.horizon if self._lines.full_depth else not is_repeat
            if (hope := gain + weight * guess) >= bar and may_lead:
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
        gain, depth, position = states.gain[state], states.steps[state], states.position[state]
        if gain > states.gain[first] and depth <= states.steps[first]:
            self._first_at[position] = state
        elif gain > states.gain[first]:  # Or a cycle that costs nothing would never be noticed.
            first = self._richest_at.get(position, first)
            if gain > states.gain[first]:
                self._richest_at[position] = state
        first_gain, first_depth = states.gain[first], states.steps[first]
        is_repeat = gain <= first_gain and depth >= first_depth
        self.cycles += is_repeat and depth > first_depth
        if is_repeat and self._is_same_state(first, state, snapshot):
            states.twins[state] = first
            self.transpositions += depth == first_depth
            self.may_loop = self.may_loop or depth > first_depth
            return None
        # Only positions that came twice need to be told apart by their time.
        self._table.enter(first_depth, (position, states.counts[first]), first, first_gain)
        other = self._table.enter(depth, (position, states.counts[state]), state, gain)
        if other is not None:
            self.transpositions += 1
            if gain <= states.gain[other]:
                return None
            self._close(other)
        return is_repeat and depth > first_depth

    def _is_same_state(self, first: int, state: int, snapshot: Frozen | None) -> bool:
        # With a discount, it pays to put off a loss.
        is_timed = self._discount < 1 or self._lines.full_depth
        if is_timed or self.states.counts[first] != self.states.counts[state]:
            return False
        return self._keys_are_whole or same_snapshot(self.states.snapshot[first], snapshot)

    def _close(self, state: int) -> int:
        self._open -= not self._closed[state]
        self._closed[state] = True
        return state

    def _note_end(self, end: Hashable, tie_break: int, state: int) -> None:
        gain, lines = self.states.gain[state], self._lines
        self._note_leader(True, (gain, tie_break), state)
        if lines.top.wants(end, gain, whole=True):
            lines.top.offer(lines.judge(self.states.line(state, self._awaits)))

    def _note_leader(self, ended: bool, rank: tuple[float, int], state: int) -> None:
        if rank > self._leaders.get(ended, _NO_LEADER)[0]:
            self._leaders[ended] = rank, state
            self._last_headway = self.expansions
