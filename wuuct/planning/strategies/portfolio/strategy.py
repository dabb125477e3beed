"""Rollouts, best-first search and a beam take turns, and share their best line."""

from collections.abc import Iterator
from operator import attrgetter
from time import perf_counter
from typing import Any, NamedTuple

from wuuct.contracts.lines import Line
from wuuct.errors import ConfigError
from wuuct.planning.disposal import free_gradually
from wuuct.planning.strategies.auto.findings import Findings
from wuuct.planning.strategies.auto.survey import USUAL_REACH
from wuuct.planning.strategies.base import Scene, Simulation, Strategy, cause_of_indifference
from wuuct.planning.strategies.best_lines import KEPT, Kept
from wuuct.planning.strategies.portfolio.climbing import Climber
from wuuct.planning.strategies.portfolio.record import record
from wuuct.planning.strategies.portfolio.standings import Standings, is_tie
from wuuct.planning.strategies.portfolio.states import expand
from wuuct.planning.strategies.portfolio.sweeping import Sweep
from wuuct.planning.strategies.portfolio.turns import Turns
from wuuct.planning.tally import Choice
from wuuct.tasks.messages import Errand, Report, Rules
from wuuct.tree.store import ROOT
from wuuct.tree.updates import Returns, complete_update, incomplete_update

ROLLOUTS, BEST_FIRST, BEAM = "rollouts", "best first", "beam"
_MEMORY = "portfolio"
_MIN_STEPS_PER_SIMULATION = 32
_MAX_STEPS_PER_TASK = 128
_OPENING_ROLLOUTS = 32
_LEAST_SHARE = 0.025
_CREDIT_KEPT = 0.8
_LINES_SHOWN_IN_FULL = 256
_WORTH = attrgetter("worth")


class _Memory(NamedTuple):
    line: Line
    value: float | None
    climber: Climber
    sweep: Sweep
    credits: dict[str, float]
    was_solved: bool


class _Work(NamedTuple):
    rival: str
    errand: Errand | None
    detail: Any = None


class Portfolio(Strategy):
    """A simulation is a rollout, or as many steps of the sweep as a rollout takes."""

    def __init__(self, scene: Scene, findings: Findings) -> None:
        super().__init__(scene)
        config, tree = self.config, self.tree
        if config.action_repeat > 1 or config.life_penalty is not None or not config.rollout_steps:
            raise ConfigError(
                "selection='portfolio' takes no action_repeat or life_penalty, and needs "
                "rollout_steps of at least 1: use selection='ucb'"
            )
        self.config = config = config.replace(backup="best", final_choice="line")
        self._likeness = findings.likeness
        self._standings = standings = Standings(config, findings)
        kept: Kept | None = tree.inherited.get(KEPT)
        earlier: _Memory | None = tree.inherited.get(_MEMORY) if kept else None
        self._climber = Climber(
            tree, config, standings, self.rng, earlier.climber if earlier else None
        )
        depth = standings.horizon if standings.pays else max(findings.reach, USUAL_REACH)
        self._sweep = Sweep(tree, config, standings, max(depth, standings.horizon))
        self._credits = (
            dict(earlier.credits) if earlier else {ROLLOUTS: 0.5, BEST_FIRST: 0.0, BEAM: 0.0}
        )
        self._turns = Turns(dict.fromkeys(self._credits, 1.0), config)
        # Steps differ in cost, but timing must not change a result that is to repeat.
        self._pays_in_time = (
            bool(config.seconds)
            and not config.reproducible
            and not (config.env_steps or config.simulations)
        )
        lengths = [min(len(line.actions), standings.horizon) for line in findings.lines]
        self._steps_per_simulation = max(_MIN_STEPS_PER_SIMULATION, sum(lengths) // len(lengths))
        self._sweep_steps = 0.0  # Not yet counted as a simulation.
        self._firsts = list(reversed(tree.untried[ROOT]))
        self._is_adopting = self._was_solved = False
        if kept is not None:
            self._resume(kept, earlier)
        if findings.generation == tree.generation:
            for line in findings.lines:
                standings.offer(
                    standings.judge(
                        standings.at_its_peak(
                            line.before(len(line.actions) if line.whole else standings.horizon)
                        )
                    )
                )
        if (best := standings.best) is not None:
            self._climber.begin(best)
        self._share_out()

    def _resume(self, kept: Kept, earlier: _Memory | None) -> None:
        if kept.line.actions:
            self._standings.promise(
                kept.line, earlier.value if earlier and kept.moved is not None else None
            )
        if earlier is None or kept.moved is None:
            return
        self._was_solved = earlier.was_solved and kept.line.whole
        moves = earlier.line.actions[: kept.moved]
        self._climber.go_on_from(earlier.climber, moves)
        top = earlier.sweep.states.follow(moves)
        if top is not None:
            self._sweep.inherit(earlier.sweep, top)

    def select(self) -> Iterator[Simulation]:
        sweep = self._sweep
        for _ in range(self.budget.free_slots()):
            ready = [ROLLOUTS]
            if not self._is_opening():
                if sweep.has_work or (sweep.is_adopting and not self._is_adopting):
                    ready.append(BEST_FIRST)
                if sweep.beam_has_work:
                    ready.append(BEAM)
            rival = self._turns.take(ready)
            yield self._rollout() if rival == ROLLOUTS else self._sweeping(rival)

    def request(self, simulation: Simulation) -> Errand | None:
        work: _Work = simulation.note
        return work.errand

    def absorb(self, simulation: Simulation, answer: Report | None) -> float | Returns:
        work: _Work = simulation.note
        sweep, standings = self._sweep, self._standings
        began = perf_counter()
        if answer is None:
            sweep.adopt()
            self._is_adopting = False
            entries = sweep.news()
        elif work.rival == ROLLOUTS:
            entries = [self._climber.absorb(work.detail, answer.value, answer.steps)]
        else:
            sweep.absorb(work.detail, answer.value[0], answer.value[1], work.rival == BEAM)
            entries = sweep.news()
        for entry in entries:
            if standings.offer(entry) and standings.counts(entry):
                self._reward(work.rival)
            if standings.best is entry and work.rival != ROLLOUTS:
                self._climber.adopt(entry)
        self._turns.charge(work.rival, self._cost(answer, began))
        if work.rival != ROLLOUTS:
            self._share_out()
        if not simulation.size:
            return Returns.none()
        best = standings.best
        assert best is not None
        entry = max(filter(standings.counts, entries), key=_WORTH, default=best)
        in_full = entry is best or self.tally.simulations < _LINES_SHOWN_IN_FULL
        return record(self.tree, simulation.path, entry, self.config.discount, in_full)

    @property
    def solved(self) -> bool:
        """Every state that can be reached has been expanded."""
        is_proven = self._was_solved or (self._sweep.is_exhausted and self._sweep.is_complete)
        return is_proven and self.config.solver

    def choice(self) -> Choice:
        if (best := self._standings.best) is None:
            return super().choice()
        return Choice(best.line.actions, self._standings.estimate(best), best.line.score)

    def indifference(self) -> str | None:
        best = self._standings.best
        if best is None or not self._sees_no_difference():
            return None
        return cause_of_indifference(self.config, best.line.whole)

    def close(self) -> None:
        tree, best = self.tree, self._standings.best
        self._sweep.close()
        if best is None:
            return
        # The best line may have come from an earlier move, a first walk or part of a simulation.
        shown = [c for c in tree.children[ROOT] if tree.action[c] == best.line.actions[0]]
        if not (shown and tree.visits[shown[0]]):
            incomplete_update(tree, path := [ROOT])
            complete_update(tree, path, record(tree, path, best, self.config.discount), self.config)
        else:
            tree.value[shown[0]] = self._standings.estimate(best)
        free_gradually(
            self._sweep, self._sweep.columns(), len(self._sweep.states), tree.snapshot_bytes
        )
        tree.memory[KEPT] = Kept(tree.snapshot[ROOT], best.line)
        tree.memory[_MEMORY] = _Memory(
            best.line, best.value, self._climber, self._sweep, self._credits, self.solved
        )

    def _sees_no_difference(self) -> bool:
        return is_tie(self._standings.low, self._standings.high)

    def _is_opening(self) -> bool:
        """A search begins with a rollout; a first search, with one for each action."""
        started = self.tally.simulations + self.tally.unobserved
        is_fresh = not self.tree.generation
        return not started or (is_fresh and bool(self._firsts) and started < _OPENING_ROLLOUTS)

    def _rollout(self) -> Simulation:
        if self._firsts and (self._is_opening() or self.rng.random() < 0.05):
            attempt, errand = self._climber.starting_with(self._firsts.pop())
        else:
            attempt, errand = self._climber.next()
        return Simulation([ROOT], note=_Work(ROLLOUTS, errand, attempt))

    def _sweeping(self, rival: str) -> Simulation:
        sweep = self._sweep
        if sweep.is_adopting:
            self._is_adopting = True
            return Simulation([], size=0, note=_Work(rival, None))
        branching = (
            max(1.0, len(sweep.states) / (1 + sweep.expansions))
            if sweep.expansions
            else len(self.tree.untried[ROOT]) + len(self.tree.children[ROOT])
        )
        steps = min(self._steps_per_simulation, _MAX_STEPS_PER_TASK)
        count = max(1, int(steps / branching))
        taken = sweep.beam(count) if rival == BEAM else sweep.best_first(count)
        routes = [sweep.states.route(state) for state in taken]
        arguments = routes, self._likeness, not self.tree.full
        work = _Work(
            rival,
            Errand(
                expand, arguments, Rules.of(self.config), self.rng.getrandbits(63), expands=True
            ),
            taken,
        )
        self._sweep_steps += branching * len(taken)
        if self._sweep_steps < self._steps_per_simulation:
            return Simulation([], size=0, expands=True, note=work)
        self._sweep_steps -= self._steps_per_simulation
        return Simulation([ROOT], expands=True, note=work)

    def _cost(self, answer: Report | None, began: float) -> float:
        if not self._pays_in_time:
            return answer.steps + 1 if answer else 0
        in_worker = answer.expansion_seconds + answer.simulation_seconds if answer else 0.0
        return in_worker + perf_counter() - began

    def _reward(self, rival: str) -> None:
        for each in self._credits:
            self._credits[each] *= _CREDIT_KEPT
        self._credits[rival] += 1 - _CREDIT_KEPT
        self._share_out()

    def _share_out(self) -> None:
        """By who found the last few best lines, and by what the states have shown."""
        sweep, best = self._sweep, self._standings.best
        shares = {rival: _LEAST_SHARE + credit for rival, credit in self._credits.items()}
        can_climb = best is not None and best.line.whole and not self._sees_no_difference()
        arrivals = sweep.arrivals + 10
        shares[ROLLOUTS] += 0.3 * can_climb
        if sweep.has_bearings:
            shares[BEAM] += 0.2 + can_climb * sweep.twins / arrivals
            # The greedy line is cheap, and mostly a far better start than a random one.
            shares[BEAM] += 2 * (sweep.is_greedy and not self.tree.generation)
        shares[BEST_FIRST] += 0.5 * sweep.may_run_out
        if not sweep.only_repeats_are_left:
            # Rollouts lose their way where moves can be undone, and best-first search does not.
            shares[BEST_FIRST] += (3 if can_climb else 8) * sweep.cycles / arrivals
        self._turns.shares = shares
