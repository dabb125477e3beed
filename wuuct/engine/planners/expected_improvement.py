"""For one player whose actions are sampled and expensive: draw where the most can be expected.

Every step becomes a node. A simulation is one step, if steps pay as they go, as when each improves
an answer. Otherwise it goes on to the end. Each node has a forecast of what a draw from it gains,
from its own draws and those of its like, and the next draw is from the node with the highest
expected improvement on the best line. So search goes wide or deep as either has paid.
"""

import math
from collections import defaultdict, deque
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

from wuuct.contracts.sampling import DRAW, are_drawn
from wuuct.engine.mcts.strategy import MCTS, Evaluator
from wuuct.engine.strategy import Choice, Context, Job, Simulation
from wuuct.tasks.evaluators import Evaluation
from wuuct.tree.backup import Returns
from wuuct.tree.lines import line_along
from wuuct.tree.store import END, RESERVED, ROOT, STATE

# All untuned.
_LEADERS = 12
_ANCESTORS = 6
_PRIOR_DRAWS = 3
_FADE = 0.97
_NORMAL = NormalDist()


@dataclass(slots=True)
class _Gains:
    count: int = 0
    total: float = 0.0
    squares: float = 0.0

    def add(self, gain: float) -> None:
        self.count += 1
        self.total += gain
        self.squares += gain**2

    def forecast(self, mean: float, variance: float) -> tuple[float, float]:
        """With a few draws' worth of this prior."""
        count = self.count + _PRIOR_DRAWS
        blended = (self.total + _PRIOR_DRAWS * mean) / count
        squares = (self.squares + _PRIOR_DRAWS * (variance + mean**2)) / count
        return blended, max(squares - blended**2, 0.0)


class _Forecast(NamedTuple):
    node: int
    chance: float = 0.0
    """That a draw from the node improves on the best line."""
    improvement: float = 0.0
    """The mean, with failures as 0."""


@dataclass(slots=True)
class _Record:
    """The improvements that draws below one first action were to bring, and brought."""

    expected: float = 0.0
    found: float = 0.0
    in_flight: float = 0.0

    def add(self, forecast: _Forecast, improvement: float) -> None:
        usual = forecast.improvement / forecast.chance
        self.in_flight -= forecast.chance
        self.expected = _FADE * self.expected + forecast.chance
        self.found = _FADE * self.found + min(2.0, improvement / usual)

    @property
    def trust(self) -> float:
        """A normal forecast goes on promising where answers have reached their ceiling."""
        return min(1.0, (1 + self.found) / (1 + self.expected + max(0.0, self.in_flight))) ** 3


@dataclass(slots=True)
class _Place:
    parent: int
    depth: int
    gain: float
    """The discounted rewards from the root."""
    weight: float
    value: float = 0.0
    """The policy's."""
    first: int = ROOT
    """The root's child above it."""

    @property
    def worth(self) -> float:
        return self.gain + self.weight * self.value


class ExpectedImprovement(MCTS):
    """It grows the tree by the same tasks as descent, and chooses the nodes otherwise."""

    def __init__(self, context: Context) -> None:
        super().__init__(context, Evaluator())
        self.rules = self.rules._replace(rollout_steps=0, wants_line=False)
        self.budget.usual_steps = 1
        self._places = {ROOT: _Place(ROOT, 0, 0.0, 1.0)}
        self._pays_early = False
        self._end_depth: int | None = None
        self._in_turn, self._turns_taken, self._is_stuck = deque([ROOT]), 0, False
        todo = [ROOT]
        for parent in todo:
            for child in self.tree.children[parent]:
                if self.tree.kind[child] in (STATE, END):
                    self._note(parent, child, 0.0)
                    todo.append(child)
        self._learn_afresh()

    def next_simulation(self) -> Simulation | None:
        if (forecast := self._most_promising()) is None:
            return None
        start = forecast.node
        self._records[self._places[start].first].in_flight += forecast.chance
        return self.start([*self._path_to(start), self._new_child(start)], note=forecast)

    def after_repeat(self, state: int, repeated: int) -> int:
        return repeated

    def go_on(self, simulation: Simulation, node: int, is_new: bool) -> None:
        self.lengthen(simulation, [node])

    def job(self, simulation: Simulation) -> Job:
        leaf = simulation.path[-1]
        self._is_stuck |= leaf in self._places and not self._is_open(leaf)
        if leaf not in self._places or self.tree.kind[leaf] == END:
            return super().job(simulation)
        if self._is_open(leaf):  # After a repeated draw too, so that each simulation adds a node.
            self.lengthen(simulation, [self._new_child(leaf)])
            return super().job(simulation)
        return Job(None, lambda _: self.complete(simulation, (self._places[leaf].value,), None))

    def observe(self, simulation: Simulation, evaluation: Evaluation) -> None:
        super().observe(simulation, evaluation)
        path, paid_early = simulation.path, self._pays_early
        if evaluation.expansion is not None and path[-1] not in self._places:
            self._note(path[-2], path[-1], evaluation.returns[0] if evaluation.returns else 0.0)
        if self._pays_early != paid_early:
            self._learn_afresh()
            simulation.note = None

    def complete(
        self, simulation: Simulation, returns: Returns, evaluation: Evaluation | None
    ) -> None:
        path, forecast = simulation.path, simulation.note
        depth = self._places[forecast.node if forecast else ROOT].depth
        is_near = len(path) - depth <= self.config.rollout_steps
        if not self._pays_early and is_near and self._is_open(path[-1]) and self.may_call():
            self.unfinished.append(simulation)  # It goes on to the end.
            return
        self.finish(simulation, returns)
        if forecast is None or path[-1] not in self._places:
            return
        start = self._places[forecast.node]
        best = max(map(self._promise, self._leaders), default=0.0)
        self._learn(path[start.depth :])
        if forecast.improvement > 0 and forecast.chance > 0:
            self._records[start.first].add(forecast, max(0.0, self._promise(path[-1]) - best))

    def choice(self) -> Choice:
        tree, places = self.tree, self._places
        ends = [node for node in places if tree.kind[node] == END]
        stops = [node for node in places if node and tree.visits[node]]
        if not self._pays_early:
            # Half a line would only have left out some costs, unless it has outlived every end.
            last = [n for n in stops if not any(tree.visits[child] for child in tree.children[n])]
            stops = [node for node in last if places[node].depth >= (self._end_depth or 0)]
        if not (ends or stops):
            return super().choice()
        sign = 1 if self._pays_early else -1

        def rank(node: int) -> tuple[float, bool, int]:
            return places[node].worth, tree.kind[node] == END, -sign * places[node].depth

        if self._is_exhausted(best := max(ends + stops, key=rank)):
            best = max(ends, key=rank)
        path, worth = self._path_to(best), places[best].worth
        if whole := self.final.whole_line_over(path, worth):
            choice = Choice.of(whole.line, whole.worth)
        else:
            choice = Choice.of(line_along(tree, path, self.budget.workers.awaits), worth)
        return choice._replace(
            stops_from=1 if self._pays_early else self._end_depth or len(path) - 1
        )

    def indifference(self) -> str | None:
        cause, depth = None if self._pays_early else super().indifference(), self.config.max_depth
        if cause and depth and self._end_depth is None:
            return f"no line was rewarded within max_depth={depth} moves: raise it"
        return cause

    def _note(self, parent: int, node: int, value: float) -> None:
        tree, above = self.tree, self._places[parent]
        gain, depth = above.gain + above.weight * tree.reward[node], above.depth + 1
        weight = above.weight * tree.discount[node]
        self._places[node] = _Place(parent, depth, gain, weight, value, above.first or node)
        self._in_turn.append(node)
        if tree.kind[node] == END:
            self._end_depth = max(self._end_depth or 0, above.depth + 1)
        elif tree.reward[node] > 0 or value:
            self._pays_early = True

    def _learn_afresh(self) -> None:
        self._gains: defaultdict[int, _Gains] = defaultdict(_Gains)
        self._usual: defaultdict[int, _Gains] = defaultdict(_Gains)
        self._records: defaultdict[int, _Record] = defaultdict(_Record)
        self._leaders: list[int] = []
        self._best_start = -math.inf
        for node, place in self._places.items():
            if node and self._pays_early:
                self._learn([place.parent, node])
            elif self.tree.kind[node] == END:
                self._learn(self._path_to(node))

    def _learn(self, steps: list[int]) -> None:
        """A draw from each of these nodes led to the last."""
        places, last = self._places, steps[-1]
        for node in steps[-2:-1] if self._pays_early else steps[:-1]:
            gain = places[last].worth - places[node].worth
            self._gains[node].add(gain)
            self._best_start = self._best_start if node else max(self._best_start, gain)
            self._usual[self._like(node)].add(gain)
        if last not in self._leaders:
            self._leaders.append(last)
            self._leaders.sort(key=self._promise, reverse=True)
            del self._leaders[_LEADERS:]

    def _like(self, node: int) -> int:
        """Nodes whose draws are alike have the same number."""
        depth = self._places[node].depth
        return min(depth, 1) if self._pays_early else depth

    def _still_to_come(self, depth: int) -> float:
        """Where each step pays and the episode ends, a shorter line has that much to catch up."""
        later = self._usual[1]
        if not (self._pays_early and self._end_depth and later.total > 0):
            return 0.0
        return later.total / later.count * max(0, self._end_depth - depth)

    def _promise(self, node: int) -> float:
        place = self._places[node]
        return place.worth + (self.tree.kind[node] != END) * self._still_to_come(place.depth)

    def _most_promising(self) -> _Forecast | None:
        """None if every action has been tried."""
        tree, places, first = self.tree, self._places, self._gains[ROOT]
        started = tree.visits[ROOT] + tree.pending[ROOT]
        if first.count < 2 or (
            are_drawn(tree.untried[ROOT]) and tree.draws_of(ROOT) < started**0.5
        ):
            return _Forecast(ROOT) if self._is_open(ROOT) else self._next_in_turn()
        # Forecasts can go on favouring a state that has nothing new, or one listed first action.
        if self._is_stuck or (not self._is_open(ROOT) and self._turns_taken < started**0.5):
            return self._next_in_turn()
        below_root = tree.pending[ROOT] - (tree.draws_of(ROOT) - first.count)
        if self._usual[1].count < _PRIOR_DRAWS and below_root > max(2, tree.pending[ROOT] / 4):
            # These will tell whether going deeper pays.
            return _Forecast(ROOT) if self._is_open(ROOT) else None
        for node in self._path_to(self._leaders[0]):
            # No forecast covers a listed action that is unlike the others.
            is_listed = self._is_open(node) and tree.untried[node][0] is not DRAW
            if is_listed and tree.draws_of(node) < started**0.5:
                return _Forecast(node)
        candidates = {ROOT: None} if self._is_open(ROOT) else {}
        for node in self._leaders:
            for _ in range(_ANCESTORS if self._pays_early else places[node].depth):
                if node not in candidates and self._is_open(node):
                    candidates[node] = None
                node = places[node].parent
        best, mean = max(map(self._promise, self._leaders)), first.total / first.count
        variance = max(first.squares / first.count - mean**2, 0.0) * (1 + 2 / first.count)
        usual = {0: (mean, variance)}

        def outlook(node: int) -> _Forecast:
            place = places[node]
            if (like := self._like(node)) not in usual:
                gains = self._usual[like]
                prior = 0.0 if self._pays_early or not gains.count else gains.total / gains.count
                usual[like] = gains.forecast(prior, variance)
            forecast = usual[like]
            if node:
                if self._pays_early and place.parent:
                    forecast = self._gains[place.parent].forecast(*forecast)
                forecast = self._gains[node].forecast(*forecast)
            lead = place.worth + forecast[0] + self._still_to_come(place.depth + 1) - best
            if not node and self._pays_early and self.budget.simulations_left() > started / 3:
                # While there is time, a better start can be improved as far as the best one was.
                lead = max(lead, mean - self._best_start)
            spread = math.sqrt(forecast[1]) or 1e-12
            chance = _NORMAL.cdf(lead / spread)
            return _Forecast(node, chance, lead * chance + spread * _NORMAL.pdf(lead / spread))

        return (
            max(map(outlook, candidates), key=self._urgency, default=None) or self._next_in_turn()
        )

    def _next_in_turn(self) -> _Forecast | None:
        """All the states that are open take turns."""
        self._is_stuck, self._turns_taken = False, self._turns_taken + 1
        while self._in_turn:
            if self._is_open(node := self._in_turn.popleft()):
                self._in_turn.append(node)
                return _Forecast(node)
        return None

    def _urgency(self, forecast: _Forecast) -> tuple[float, int]:
        """A draw in flight may bring the improvement first."""
        node, chance, improvement = forecast
        draws, trust = self.tree.draws_of(node), self._records[self._places[node].first].trust
        in_flight = max(0, draws - self._gains[node].count)
        return (trust if node else 1.0) * improvement / (1 + in_flight * chance), -draws

    def _is_open(self, node: int) -> bool:
        tree = self.tree
        is_shallow = node in self._places and self._places[node].depth < (
            self.config.max_depth or math.inf
        )
        return is_shallow and tree.kind[node] == STATE and bool(tree.untried[node])

    def _is_exhausted(self, top: int) -> bool:
        """Every way on has been played to the end, as far as draws that keep repeating show."""
        tree, todo = self.tree, [top]
        for node in todo:
            repeats = tree.draws_of(node) - tree.drawing[node] > 2 * len(tree.children[node]) > 0
            if tree.kind[node] == RESERVED or (tree.untried[node] and not repeats):
                return False
            todo += tree.children[node]
        return True

    def _new_child(self, node: int) -> int:
        tree = self.tree
        return tree.start_draw(node) if tree.untried[node][0] is DRAW else tree.reserve(node)

    def _path_to(self, node: int) -> list[int]:
        path = [node]
        while path[-1]:
            path.append(self._places[path[-1]].parent)
        return path[::-1]
