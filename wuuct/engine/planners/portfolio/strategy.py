"""Local search, best-first search and a beam take turns, and share their best line."""

import math
from collections.abc import Iterator
from functools import partial
from operator import attrgetter
from time import perf_counter
from typing import Any, NamedTuple

from wuuct.contracts.lines import Trajectory, is_tie
from wuuct.engine.disposal import free_gradually
from wuuct.engine.plan import BYTES_PER_STEP
from wuuct.engine.planners.display import LineDisplay
from wuuct.engine.planners.portfolio.graph_search import GraphSearch, GraphState
from wuuct.engine.planners.portfolio.local_search import LocalSearch, LocalSearchState
from wuuct.engine.planners.portfolio.ranking import PortfolioLines
from wuuct.engine.planners.portfolio.scheduler import Scheduler
from wuuct.engine.planners.portfolio.states import MAX_ACTIONS, expand
from wuuct.engine.probe import USUAL_REACH
from wuuct.engine.strategy import Choice, Context, Job, Simulation, Strategy, cause_of_indifference
from wuuct.tasks.messages import Report, Task
from wuuct.tree.lines import Scored
from wuuct.tree.store import ROOT

LOCAL, BEST_FIRST, BEAM = "local search", "best first", "beam"
_MIN_STEPS_PER_SIMULATION = 32
_MAX_STEPS_PER_TASK = 128
_OPENING_ROLLOUTS = 32
_FEWEST_ROLLOUTS = 4
_LINES_SHOWN_IN_FULL = 256
# These and the shares in `_share_out` were tuned by the `strength` benchmark.
_LEAST_SHARE = 0.025
_CREDIT_KEPT = 0.8
_PATIENCE_STEPS = 4000
_WORTH = attrgetter("worth")


class _State(NamedTuple):
    best: Scored
    local: LocalSearchState
    graph: GraphState
    credits: dict[str, float]
    was_solved: bool
    full_depth: int


class Portfolio(Strategy):
    """A simulation is a rollout, or as many steps of graph search as a rollout takes."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        config, tree, probe = self.config, self.tree, context.probe
        assert probe is not None
        self._is_fresh = not context.generation
        self._comparison = probe.comparison
        self._lines = lines = PortfolioLines(config, probe, self.top)
        self._display = LineDisplay(tree, config.discount)
        earlier: _State | None = context.earlier.get("portfolio") if context.kept else None
        self._local = LocalSearch(context, lines, earlier and earlier.local)
        self._new_graph = partial(GraphSearch, context, lines)
        self._depth = max(lines.horizon, probe.reach, USUAL_REACH)
        if lines.pays and not lines.finite:
            self._depth = lines.horizon
        lines.full_depth = earlier.full_depth if earlier and not lines.finite else 0
        self._graph = self._new_graph(max(lines.horizon, lines.full_depth or self._depth))
        self._credits = dict(earlier.credits if earlier else {LOCAL: 0.5, BEST_FIRST: 0, BEAM: 0})
        self._scheduler = Scheduler(dict.fromkeys(self._credits, 1.0), config)
        # Steps differ in cost, but timing must not change a result that is to repeat.
        is_counted = config.reproducible or config.env_steps or config.simulations
        self._pays_in_time = bool(config.seconds) and not is_counted
        self._steps_per_message = 0.0
        if self._pays_in_time:
            self._steps_per_message = self.budget.workers.message_seconds / probe.step_seconds
        lengths = [min(len(line.actions), lines.horizon) for line in probe.lines]
        self._steps_per_simulation = max(_MIN_STEPS_PER_SIMULATION, sum(lengths) // len(lengths))
        # Graph search saves and hashes a state with each step, and a rollout does not.
        self._graph_step_cost = 1 + len(tree.snapshot[ROOT] or b"") // BYTES_PER_STEP
        self._graph_steps = 0.0  # Not yet counted as a simulation.
        self._firsts = list(reversed(tree.untried[ROOT]))
        self._is_adopting = self._was_solved = False
        self._vain = dict.fromkeys(self._credits, 0.0)
        """Each member's steps since it last found the best line."""
        if context.kept is not None:
            self._resume(context.kept, context.moved, earlier)
        if context.hint:
            lines.promise(lines.judge(context.hint))
        for line in probe.lines if probe.generation == context.generation else ():
            line = line if line.whole else line.before(lines.horizon)
            lines.offer(lines.judge(lines.at_its_peak(line)))
        self._share_out()

    def _resume(self, kept: Trajectory, moved: int | None, earlier: _State | None) -> None:
        if kept.actions:
            value = earlier.best.leaf_value if earlier and moved is not None else None
            self._lines.promise(self._lines.judge(kept, value))
        if earlier is None or moved is None:
            return
        self._was_solved = earlier.was_solved and kept.whole
        moves = earlier.best.line.actions[:moved]
        self._local.go_on_from(earlier.local, moves)
        if (top := earlier.graph.states.follow(moves)) is not None:
            self._graph.inherit(earlier.graph, top)

    def ask(self) -> Iterator[Job]:
        graph = self._graph
        for _ in range(self.budget.free_slots() if self.may_call() else 0):
            if self._left() < 1:
                return
            ready = [LOCAL]
            # Against the clock, a first rollout for every action could leave no time for the beam.
            is_hurried = self._pays_in_time and self.progress.simulations >= _FEWEST_ROLLOUTS
            if is_hurried or not self._is_opening():
                if graph.has_work or (graph.is_adopting and not self._is_adopting):
                    ready.append(BEST_FIRST)
                if graph.beam_has_work:
                    ready.append(BEAM)
            member = self._scheduler.next(ready)
            if member == LOCAL and len(self._local.out) >= self._most_chains():
                return
            self._scheduler.start(member)
            yield self._local_job() if member == LOCAL else self._graph_job(member)

    @property
    def solved(self) -> bool:
        return self.config.solver and self._has_seen_all()

    def choice(self) -> Choice:
        if (best := self._best()) is None:
            return super().choice()
        return Choice.of(best.line, self._lines.estimate(best))

    def indifference(self) -> str | None:
        best = self._lines.leader
        if best is None or not self._sees_no_difference():
            return None
        return cause_of_indifference(self.config, best.line.whole)

    def close(self) -> None:
        super().close()
        self._free_graph()
        tree, best = self.tree, self._best()
        # The best line may have come from an earlier move, the probe or part of a simulation.
        if best and not (
            (shown := tree.child_for(ROOT, best.line.actions[0])) and tree.visits[shown]
        ):
            self._display.finish(self, self.start([ROOT]), best.line, best.worth, True)
            self.progress.simulations -= 1

    def state(self) -> dict[str, Any]:
        if (best := self._best()) is None:
            return {}
        members = self._local.state(), self._graph.state(), self._credits
        return {"portfolio": _State(best, *members, self.solved, self._lines.full_depth)}

    def _best(self) -> Scored | None:
        """Where every line is known to end, no estimate can beat the best whole one."""
        lines = self._lines
        all_end = self._has_seen_all() and (lines.finite or not self._graph.may_loop)
        return lines.exact.get(None, lines.leader) if all_end else lines.leader

    def _has_seen_all(self) -> bool:
        return self._was_solved or (self._graph.is_exhausted and self._graph.is_complete)

    def _most_chains(self) -> float:
        """More than there are workers would only share out the time among them."""
        if self.budget.fixed_parallelism or not (workers := self.budget.workers.count):
            return math.inf
        if self._is_opening() and self._pays_in_time:  # Single rollouts can share a message.
            return math.inf
        # Each of its layers would otherwise wait for the end of a stretch.
        return max(1, workers - self._awaits_greedy_line())

    def _awaits_greedy_line(self) -> bool:
        """That is cheap, and mostly a far better start than a random one."""
        graph = self._graph
        return self._is_fresh and graph.has_heuristic and graph.is_greedy

    def _waits_its_turn(self) -> bool:
        """A task comes back only after many others. Paid calls are never made on a guess."""
        return self.budget.parallelism() > 1 and not self.budget.workers.awaits

    def _left(self) -> float:
        """Simulations not yet started."""
        return self.budget.simulations_left() - self.progress.unobserved

    def _sees_no_difference(self) -> bool:
        return is_tie(self._lines.low, self._lines.high)

    def _is_opening(self) -> bool:
        """A search begins with a rollout; a first search, with one for each action."""
        started = self.progress.simulations + self.progress.unobserved
        return not started or (
            self._is_fresh and bool(self._firsts) and started < _OPENING_ROLLOUTS
        )

    def _local_job(self) -> Job:
        is_first = self._firsts and (self._is_opening() or self.rng.random() < 0.05)
        work, task = self._local.next(self._left(), (self._firsts.pop(),) if is_first else ())
        return Job(task, partial(self._tell, LOCAL, self.start([ROOT], work.attempts), work))

    def _graph_job(self, member: str) -> Job:
        graph, tree = self._graph, self.tree
        if graph.is_adopting:
            self._is_adopting = True
            return Job(None, partial(self._tell, member, None, []))
        branching: float = len(tree.untried[ROOT]) + len(tree.children[ROOT])
        if graph.expansions:
            branching = max(1.0, len(graph.states) / (1 + graph.expansions))
        allowed, cost = self.budget.steps_for_a_task(), branching * self._graph_step_cost
        count = max(1, int(min(self._steps_per_simulation, _MAX_STEPS_PER_TASK, allowed) / cost))
        taken = graph.beam(count) if member == BEAM else graph.best_first(count)
        routes = [graph.states.route(state) for state in taken]
        is_greedy = member == BEAM and len(taken) == 1 and self._awaits_greedy_line()
        dive = self._local.limits_of_a_task(1) if is_greedy and self._waits_its_turn() else (0, 0)
        arguments = routes, self._comparison, not tree.full, int(min(MAX_ACTIONS, allowed)), dive
        rules = self.rules._replace(wants_line=False)
        task = Task(expand, arguments, rules, self.rng.getrandbits(63), expands=True)
        self._graph_steps += cost * len(taken)
        size = int(min(self._graph_steps / self._steps_per_simulation, self._left()))
        self._graph_steps -= size * self._steps_per_simulation
        simulation = self.start([ROOT], size) if size else None
        return Job(task, partial(self._tell, member, simulation, taken))

    def _tell(self, member: str, simulation: Simulation | None, work: Any, report: Any) -> None:
        """`work` is local search's stretch, or the states that were to be expanded."""
        lines, began, count = self._lines, perf_counter(), None
        if member == LOCAL:
            entries, tally = self._local.absorb(work, report)
            count = max(1, tally.attempts)
        elif report is None:
            self._is_adopting, entries = False, self._graph.adopt()
        else:
            entries = self._graph.absorb(work, report.value, member == BEAM)
            dived = sum(len(each.transitions) for each in report.value[0][len(work) :])
            self._graph_steps += dived * self._graph_step_cost
        for entry in entries:
            before = lines.leader
            lines.offer(entry)
            if lines.leader is entry:
                if lines.counts(entry) and not (before and is_tie(entry.worth, before.worth)):
                    self._reward(member)
                if member != LOCAL:
                    self._local.restart(entry)
        self._scheduler.charge(member, self._cost(member, report, began))
        self._vain[member] += report.steps + self._steps_per_message if report else 0
        if member != LOCAL:
            self._stop_guessing_if_all_is_known()
            self._share_out()
        if simulation is not None:
            self._record(simulation, entries, count)

    def _record(self, simulation: Simulation, entries: list[Scored], count: int | None) -> None:
        """The task's simulations count for the best line that it found."""
        if (best := self._lines.leader) is None:
            self.finish(simulation, ())  # Other tasks took its steps, and have yet to answer.
            return
        entry = max(filter(self._lines.counts, entries), key=_WORTH, default=best)
        in_full = entry is best or self.progress.simulations < _LINES_SHOWN_IN_FULL
        shown = entry.line if in_full else entry.line.before(1)
        self._display.finish(self, simulation, shown, entry.worth, True, count)

    def _stop_guessing_if_all_is_known(self) -> None:
        """Every position has been seen, and no end will do. The task is then to go on cheaply."""
        lines, is_known = self._lines, self._graph.has_seen_every_position
        if is_known and lines.rests_on_a_guess and not self._sees_no_difference():
            # Where only a count of steps tells states apart, an end may yet come with time.
            lines.full_depth = lines.horizon if self._graph.may_loop else self._depth
            self._free_graph()
            self._graph = self._new_graph(lines.full_depth)

    def _free_graph(self) -> None:
        graph, count = self._graph, len(self._graph.states)
        free_gradually(graph, graph.columns(), count, 0)
        free_gradually(graph.states, graph.states.columns(), count, self.tree.snapshot_bytes)

    def _cost(self, member: str, report: Report | None, began: float) -> float:
        if not self._pays_in_time:
            each = 1 if member == LOCAL else self._graph_step_cost
            return each * report.steps + 1 if report else 0
        in_worker = report.expansion_seconds + report.simulation_seconds if report else 0.0
        in_transit = self.budget.workers.message_seconds if report else 0.0
        return in_worker + in_transit + perf_counter() - began

    def _reward(self, member: str) -> None:
        for each in self._credits:
            self._credits[each] *= _CREDIT_KEPT
        self._credits[member] += 1 - _CREDIT_KEPT
        self._vain[member] = 0
        self._share_out()

    def _share_out(self) -> None:
        """By who found the last few best lines, and by what the states have shown."""
        graph, best = self._graph, self._lines.leader
        shares = {member: _LEAST_SHARE + credit for member, credit in self._credits.items()}
        can_climb = best is not None and best.line.whole and not self._sees_no_difference()
        transitions = graph.transitions + 10
        shares[LOCAL] += 0.3 * can_climb
        if graph.has_heuristic:
            shares[BEAM] += 0.2 + can_climb * graph.transpositions / transitions
            shares[BEAM] += 2 * self._awaits_greedy_line()
        for member in (BEST_FIRST, BEAM) if can_climb else ():
            shares[member] /= 1 + (self._vain[member] / _PATIENCE_STEPS) ** 2
        shares[BEST_FIRST] += 0.5 * graph.may_run_out
        if not graph.only_repeats_are_left:
            # Rollouts lose their way where moves can be undone, and best-first search does not.
            shares[BEST_FIRST] += (3 if can_climb else 8) * graph.cycles / transitions
        self._scheduler.shares = shares
