"""WU-UCT itself: select a path, have a worker evaluate its leaf, and back the returns up.

An evaluator and extensions plug into it. They get the strategy as an argument and keep no reference
to it, so that a tree is freed with its result and needs no garbage collection.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from wuuct.contracts.lines import Return, Trajectory
from wuuct.engine.mcts.final_choice import FinalChoice
from wuuct.engine.mcts.growth import drop_draw, grow, leaf_for
from wuuct.engine.strategy import Choice, Context, Job, Simulation, Strategy, cause_of_indifference
from wuuct.tasks.evaluators import Evaluation, Leaf, reach, roll_out
from wuuct.tasks.messages import Report, Rules, Task
from wuuct.tree.backup import Returns, Summary, count_of
from wuuct.tree.lines import needed_after
from wuuct.tree.selection import TreePolicy
from wuuct.tree.store import END, ROOT

_ENDS_PER_ANSWER = 8
_ENDS_PER_PAID_ANSWER = 2


class Evaluator:
    """How simulations are grouped into tasks. This one makes a task of each."""

    def jobs(self, mcts: "MCTS") -> Iterator[Job]:
        """The first are for the simulations that need another task."""
        yield from mcts.unfinished_jobs()
        # A large task that is still out takes the place of all its simulations.
        beside = max(0, mcts.progress.unobserved - mcts.progress.in_flight)
        for _ in range(mcts.budget.free_slots() - beside):
            if not mcts.may_call() or mcts.has_enough_ends():
                return
            if (simulation := mcts.next_simulation()) is None:
                return
            yield mcts.job(simulation)

    def task(self, mcts: "MCTS", simulation: Simulation, leaf: Leaf) -> Task:
        expands = bool(leaf.draws and mcts.budget.workers.expansion_count)
        rules, tree = mcts.rules_for(simulation), mcts.tree
        if (least := mcts.top.bar) > -math.inf and not mcts.plan.facts.policy.has_value:
            for node in simulation.path[1 : -1 if leaf.draws else None]:
                least = needed_after(least, tree.reward[node], tree.discount[node])
            rules = rules._replace(end_from=least)
        function = reach if expands else roll_out
        return Task(function, (leaf,), rules, mcts.seed_for(simulation), expands)


class Extension:
    """Adds to plain WU-UCT. Any of them combine."""

    observes = False
    """It needs `observe`, which the fused loop otherwise saves."""

    def jobs(self, mcts: "MCTS") -> Iterator[Job]:
        """Work of its own, ahead of the simulations."""
        return iter(())

    def prepare(self, simulation: Simulation, rules: Rules) -> Rules:
        """The rules for this simulation's task."""
        return rules

    def observe(self, mcts: "MCTS", simulation: Simulation, evaluation: Evaluation) -> None:
        """The leaf is described, and nothing is backed up yet."""

    def completed(self, mcts: "MCTS", path: list[int]) -> None:
        """After the complete update."""

    def revise(self, mcts: "MCTS", choice: Choice) -> Choice:
        return choice

    def state(self) -> dict[str, Any]:
        """Its part of `Strategy.state`."""
        return {}


class MCTS(Strategy):
    def __init__(
        self, context: Context, evaluator: Evaluator, extensions: Sequence[Extension] = ()
    ) -> None:
        super().__init__(context)
        self.evaluator, self.extensions = evaluator, extensions
        self.policy = TreePolicy(self.tree, self.config, self.rng)
        self.final = FinalChoice(context, self.top)
        self.unfinished: deque[Simulation] = deque()
        """They need another task, as after drawing an action or a known outcome of chance."""
        self.root_returns: list[Return] | None = None
        """Set it to a list to have each one kept."""
        self.budget.usual_steps = 1 + self.config.rollout_steps**0.5
        # Where every step pays alike, returns still differ by their depth.
        self.varied = self.tree.low[ROOT] < self.tree.high[ROOT]
        self.cut = False
        """A rollout has stopped short of the episode's end."""
        self._first_seen: tuple[Return, Return] | None = None

    def ask(self) -> Iterator[Job]:
        for extension in self.extensions:
            yield from extension.jobs(self)
        yield from self.evaluator.jobs(self)

    def next_simulation(self) -> Simulation | None:
        """None if one would be wasted now."""
        path, config = self.policy.select([ROOT]), self.config
        # No proof gains by a second look at a leaf in flight, and every worker has work already.
        is_busy = 0 < self.budget.workers.count <= self.progress.in_flight
        may_wait = is_busy and config.solver and not (config.parallelism or config.reproducible)
        return None if may_wait and self.tree.is_being_expanded(path[-1]) else self.start(path)

    def has_enough_ends(self) -> bool:
        """Paths to an end cost nothing, and would use up the budget while the others are out."""
        awaits, progress = self.budget.workers.awaits, self.progress
        most = _ENDS_PER_PAID_ANSWER if awaits else _ENDS_PER_ANSWER
        is_open = awaits or self.config.parallelism is None
        return is_open and most <= progress.at_ends < progress.in_flight

    def unfinished_jobs(self) -> Iterator[Job]:
        while self.unfinished:
            simulation = self.unfinished.popleft()
            if self.budget.workers.awaits and self.tree.full:
                self.absorb(simulation, None)
            else:
                yield self.job(simulation)

    def job(self, simulation: Simulation) -> Job:
        if self.tree.is_known(simulation.path[-1]):
            return Job(None, partial(self.absorb_known, simulation))
        task = self.evaluator.task(self, simulation, self.leaf(simulation))
        return Job(task, partial(self._tell, simulation))

    def leaf(self, simulation: Simulation) -> Leaf:
        return leaf_for(self.tree, simulation.path, self.budget)

    def seed_for(self, simulation: Simulation) -> int:
        return self.rng.getrandbits(63)

    def rules_for(self, simulation: Simulation) -> Rules:
        rules = self.rules
        for extension in self.extensions:
            rules = extension.prepare(simulation, rules)
        return rules

    def absorb(self, simulation: Simulation, evaluation: Evaluation | None) -> None:
        """Store what a worker found, and back it up. None says that no step was left for it."""
        tree, path = self.tree, simulation.path
        if evaluation is None:
            drop_draw(tree, path)
            self.finish(simulation, ())
            return
        siblings = tree.children[tree.owner(path[-2])] if evaluation.drawn else ()
        if siblings and len(siblings) >= (self.config.max_width or math.inf):
            # Draws start freely while a state has no child. Those past the limit count as repeats.
            evaluation = evaluation._replace(drawn=(tree.action[siblings[0]],))
        if (node := grow(tree, path, evaluation, simulation.size)) is not None:
            if evaluation.drawn:
                self.budget.forfeit_step()  # The draw was a call too.
                node = self.after_repeat(tree.owner(path[-1]), node)
            self.go_on(simulation, node, is_new=evaluation.expansion is not None)
        self.observe(simulation, evaluation)
        if evaluation.children is not None:
            tree.graft(path[-1], evaluation.children)
            if self.plan.evaluator == "subtree":
                self.final.allow_for_task_of(count_of(evaluation.returns))
        if evaluation.is_starved:
            # Half a rollout would look better than whole ones wherever steps cost.
            self.finish(simulation, () if self.progress.simulations else evaluation.returns)
        elif count_of(evaluation.returns):
            self.complete(simulation, evaluation.returns, evaluation)
        elif simulation.size == 1 and tree.is_known(path[-1]):
            self.absorb_known(simulation)
        else:
            self.unfinished.append(simulation)

    def absorb_known(self, simulation: Simulation, report: None = None) -> None:
        self.complete(simulation, (self.tree.exact[simulation.path[-1]],), None)

    def after_repeat(self, state: int, repeated: int) -> int:
        """The child to go on with. To follow the draw would make the commonest the most visited."""
        return self.policy.best_drawn_child(state) or repeated

    def go_on(self, simulation: Simulation, node: int, is_new: bool) -> None:
        """The simulation has drawn this outcome or action. Below a known one, selection goes on."""
        path = simulation.path
        rest = [node] if is_new else self.policy.select([*path, node])[len(path) :]
        self.lengthen(simulation, rest)

    def observe(self, simulation: Simulation, evaluation: Evaluation) -> None:
        tree, leaf, returns = self.tree, simulation.path[-1], evaluation.returns
        if count_of(returns):
            self.varied = self.varied or isinstance(returns, Summary) or len(returns) > 1
            self.note(tree.reward[leaf], returns[0], ended=not evaluation.cut)
        elif tree.kind[leaf] == END:
            self.note(tree.reward[leaf], 0.0, ended=True)
        for extension in self.extensions:
            extension.observe(self, simulation, evaluation)

    def note(self, reward: Return, future: Return, ended: bool) -> None:
        """Of a new leaf: whether episodes end, and whether anything tells actions apart."""
        self._first_seen = self._first_seen or (reward, future)
        self.varied = self.varied or ended or self._first_seen != (reward, future)
        self.cut = self.cut or not ended
        self.tree.has_ended = self.tree.has_ended or ended

    def complete(
        self, simulation: Simulation, returns: Returns, evaluation: Evaluation | None
    ) -> None:
        path, returned = simulation.path, self.finish(simulation, returns)
        if self.root_returns is not None and not isinstance(returns, Summary):
            self.root_returns.append(returned)
        if self.plan.keeps_lines and self.rules.wants_line:
            if evaluation is None and self.tree.kind[path[-1]] == END:
                self.final.offer(path, Trajectory(whole=True), 0.0)
            elif evaluation is not None and evaluation.best is not None:
                self.final.offer(path, evaluation.best.line, evaluation.best.future)
        for extension in self.extensions:
            extension.completed(self, path)

    @property
    def solved(self) -> bool:
        return bool(self.tree.proven[ROOT])

    def choice(self) -> Choice:
        choice = self.final.choice() or super().choice()
        for extension in self.extensions:
            choice = extension.revise(self, choice)
        return choice

    def by_root_action(self) -> Callable[[], Iterable[Choice]]:
        return self.final.in_order

    def warnings(self) -> dict[str, str]:
        texts, moves = super().warnings(), self.config.rollout_steps
        if self.cut and self.plan.expects_ends:
            text = f"Some rollouts of {self.plan.facts.name} met no end in {moves:,} moves"
            texts["cut"] = f"{text}, so later rewards are missed: set rollout_steps"
        return texts

    def indifference(self) -> str | None:
        if self.varied and self.tree.low[ROOT] < self.tree.high[ROOT]:
            return None
        return cause_of_indifference(self.config, not self.cut)

    def state(self) -> dict[str, Any]:
        return {name: part for each in self.extensions for name, part in each.state().items()}

    def _tell(self, simulation: Simulation, report: Report) -> None:
        self.absorb(simulation, report.value)
