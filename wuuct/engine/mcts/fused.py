"""The evaluator for one simulation in flight, in the process that holds the tree.

With nothing in flight, O is always 0 and no message is needed. A leaf gets its actions only when
it is visited again, and a snapshot only where that is cheaper than replaying the steps to it.
It repeats `TreePolicy.select` and `scalar_update` in line, since calling them makes a simulation of
tic-tac-toe a quarter slower. A test holds it to the same statistics. Of tied children it takes the
first, which is as good as any, since they were made in a random order.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from math import floor, inf, log, sqrt
from time import perf_counter

from wuuct.engine.mcts.strategy import MCTS, Evaluator
from wuuct.engine.strategy import Job, Simulation
from wuuct.tasks.evaluators import Evaluation, simulated
from wuuct.tasks.messages import Abandoned, Task
from wuuct.tasks.ordering import choices
from wuuct.tasks.problem import Problem
from wuuct.tasks.rewinding import rewinder
from wuuct.tasks.rollouts import random_walk
from wuuct.tasks.simulator import Simulator
from wuuct.tasks.stepping import distinct_actions
from wuuct.tree.backup import back_up
from wuuct.tree.scores import exploration_weight
from wuuct.tree.store import END, RESERVED, ROOT, STATE, Tree

_SECONDS_PER_TASK = 0.003
"""It holds up the host's event loop for so long."""
_MAX_PER_TASK = 256
_DEPTH_WITH_KEYS = 2
"""`resume` looks for the live state by its key, mostly one or two moves on."""
_REPLAY_FACTOR = 5
"""Most snapshots are restored only once or twice, and so must save several times their cost."""


class Fused(Evaluator):
    def __init__(self, per_task: int = 0) -> None:
        """`per_task` is for a search inside a worker, which nobody streams or resumes."""
        self._per_task = per_task
        self._keyed_depth = 0 if per_task else _DEPTH_WITH_KEYS
        self._rewind: Callable[[], None] = lambda: None
        self._problem: Problem | None = None
        self._bars: tuple[dict[int, float], ...] = {}, {}
        """What an unfinished and a whole line must return to be offered, by root child."""
        self._replay_steps = 0.0
        """A state is worth a snapshot if more steps than this lead to it from the last."""

    def jobs(self, mcts: MCTS) -> Iterator[Job]:
        if mcts.budget.free_slots() > 0:
            most = self._per_task or min(mcts.progress.simulations + 1, _MAX_PER_TASK)
            count = int(min(mcts.budget.simulations_left(), most))
            yield Job(Task(self._run, (mcts, count), mcts.rules), lambda report: None)

    async def _run(self, simulator: Simulator, mcts: MCTS, count: int) -> bool:
        problem, tree = simulator.problem, mcts.tree
        if problem is not self._problem:
            self._problem, self._rewind = problem, rewinder(problem.env, tree.snapshot[ROOT] or b"")
        if simulator.snapshot_seconds is None:
            simulator.snapshot_seconds = _time_a_snapshot(problem)
        self._replay_steps = _REPLAY_FACTOR * simulator.snapshot_seconds / simulator.step_seconds
        problem.use_generator(mcts.rng)
        tree.make_room(count)
        with suppress(Abandoned):
            await self._simulate(simulator, mcts, count)
        return True

    async def _simulate(self, simulator: Simulator, mcts: MCTS, count: int) -> None:
        problem, tree, config, policy = simulator.problem, mcts.tree, mcts.config, mcts.policy
        kinds, children, untried, movers = tree.kind, tree.children, tree.untried, tree.mover
        actions, rewards, discounts, keys = tree.action, tree.reward, tree.discount, tree.key
        visits, values, inv_sqrt = tree.visits, tree.value, tree.inv_sqrt_visits
        means, squares, lows, highs = tree.mean, tree.squares, tree.low, tree.high
        exploration, by_range = config.exploration, config.exploration_scale == "range"
        widens, horizon, discount = config.expand_probability, config.rollout_steps, config.discount
        keeps_best, keeps_lines = config.backup == "best", mcts.plan.keeps_lines
        solver, proven, passed_over = config.solver, tree.proven, tree.passed_over
        top_lines = mcts.top
        env, random, rewind, progress = problem.env, mcts.rng.random, self._rewind, mcts.progress
        is_observed = any(extension.observes for extension in mcts.extensions)
        has_own_rollouts = horizon and simulator.leaves_rollouts_to_env()
        replay_steps = self._replay_steps if problem.stride > 1 else -1
        root_bytes, keyed_depth, limit = len(tree.snapshot[ROOT] or b""), self._keyed_depth, 0.0
        until, bars = 0 if self._per_task else perf_counter() + _SECONDS_PER_TASK, self._bars
        for _ in range(count):
            # Select.
            node, path, expands = ROOT, [ROOT], False
            if limit != inf:
                limit = policy.depth_limit()
            while kinds[node] == STATE and not (solver and proven[node]):
                if len(path) > limit and len(path) > (limit := policy.extended_limit(path)):
                    break
                options, can_widen = children[node], untried[node]
                if can_widen and (not node or not options or random() < widens):
                    expands = True
                    break
                best = options[0]
                if len(options) > 1:
                    if by_range and (spread := highs[node] - lows[node]) > 0:
                        bonus = exploration * spread
                    else:
                        bonus = exploration_weight(tree, node, config)
                    bonus, top = bonus * sqrt(2 * log(visits[node])), -inf
                    if movers[node]:
                        for child in options:
                            if (score := bonus * inv_sqrt[child] - values[child]) > top:
                                top, best = score, child
                    else:
                        for child in options:
                            if (score := bonus * inv_sqrt[child] + values[child]) > top:
                                top, best = score, child
                    if solver and proven[best]:
                        best = policy.best_child(node)
                if solver and can_widen and proven[best]:
                    expands = True
                    break
                path.append(node := best)

            if is_known := kinds[node] == END or (solver and proven[node]):
                future = tree.exact[node]
            else:
                # Go there: mostly by replay from the root, which is cheapest where steps are.
                depth = len(path) - 1
                has_key = depth > keyed_depth or not depth or keys[node] is not None
                if depth <= replay_steps and has_key and tree.snapshot_bytes == root_bytes:
                    rewind()
                    for each in path[1:]:
                        env.step(actions[each])
                    problem.steps += depth
                else:
                    self._go_to(problem, tree, path)
                if kinds[node] == RESERVED:
                    self._describe(problem, mcts, node)
                    expands = kinds[node] == STATE and (
                        len(path) <= limit or len(path) <= policy.extended_limit(path)
                    )

                # Expand. The root's actions have their order already.
                if expands:
                    left = untried[node]
                    place = floor(random() * len(left)) if node else 0
                    action = left[place]
                    reward, is_known = problem.read(action, env.step(action), movers[node])
                    problem.steps += 1
                    child, tree.size = tree.size, tree.size + 1
                    untried[node] = left[:place] + left[place + 1 :]
                    children[node] += (child,)
                    actions[child], rewards[child], discounts[child] = action, reward, discount
                    path.append(node := child)
                    if self._replay_steps < 1 and not (is_known or tree.full):
                        self._save(problem, tree, node)

                # Simulate.
                future, ended, steps = 0.0, True, problem.steps
                if keeps_lines:
                    problem.trace.actions, problem.trace.rewards = [], []
                if is_known:
                    pass
                elif is_observed:
                    problem.rules = mcts.rules_for(simulation := Simulation(path))
                    evaluation = await simulated(simulator)
                    (future,), ended = evaluation.returns, not evaluation.cut
                elif has_own_rollouts:
                    future, ended = simulator.own_rollout(horizon)
                else:
                    future, _, ended = random_walk(problem, horizon, random)
                if is_known := is_known or (problem.steps == steps and not problem.actions()):
                    kinds[node], ended = END, True
                    if is_observed:
                        simulation, evaluation = Simulation(path), Evaluation()
                if is_observed:
                    mcts.observe(simulation, evaluation)
                elif not (mcts.varied and (tree.has_ended if ended else mcts.cut)):
                    mcts.note(rewards[node], future, ended)

            # Update.
            rest = future
            if passed_over and not passed_over.keys().isdisjoint(path):
                back_up(tree, path, (future,), 0, keeps_best)
                future = inf  # Only `offer` can tell what its line is worth.
            else:
                for each in path[::-1]:
                    visits[each] = total = visits[each] + 1
                    deviation = future - (mean := means[each])
                    means[each] = mean = mean + deviation / total
                    squares[each] += deviation * (future - mean)
                    if future < lows[each]:
                        lows[each] = future
                    if future > highs[each]:
                        highs[each] = future
                    if not each:
                        break
                    inv_sqrt[each] = 1 / sqrt(total)
                    values[each] = (reward := rewards[each]) + discount * (
                        highs[each] if keeps_best else mean
                    )
                    future = reward + discount * future
                values[ROOT] = highs[ROOT] if keeps_best else mean
            progress.simulations += 1

            if keeps_lines and (expands or not is_known):
                whole = bool(ended and (is_known or not has_own_rollouts))
                # A worker sends back only its best line, and not one for each action.
                first = ROOT if self._per_task else path[1]
                if future >= bars[whole].get(first, -inf) or (first and future > top_lines.bar):
                    is_at_its_end = problem.trace.actions or not has_own_rollouts or is_known
                    end = problem.end() if is_at_its_end and future >= top_lines.bar else ()
                    mcts.final.offer(path, problem.trace.line(whole, end), rest)
                    bars[whole][first] = mcts.final.lines.worth_to_match(actions[path[1]], whole)
            if is_known:
                for extension in mcts.extensions:
                    extension.completed(mcts, path)
            if proven[ROOT] or (until and perf_counter() >= until):
                return

    def _go_to(self, problem: Problem, tree: Tree, path: list[int]) -> None:
        """From the last snapshot on the path. A long way leaves a new one."""
        snapshot, replay = tree.route(path)
        self._rewind() if snapshot is tree.snapshot[ROOT] else problem.restore(snapshot)
        for action, _ in replay:
            if problem.stride == 1 and problem.stop():
                raise Abandoned
            problem.env.step(action)
        problem.steps += len(replay)
        if len(replay) > self._replay_steps and not tree.full:
            self._save(problem, tree, path[-1])
        elif 1 < len(path) <= self._keyed_depth + 1 and tree.key[path[-1]] is None:
            tree.key[path[-1]] = problem.key()

    def _describe(self, problem: Problem, mcts: MCTS, node: int) -> None:
        actions = distinct_actions(problem.env)
        if problem.rules.max_width is not None:
            actions = list(choices(actions, None, problem.rules, mcts.rng).actions)
        mover = problem.mover() if actions else 0
        mcts.tree.describe(node, tuple(actions), mover, mcts.tree.key[node])

    def _save(self, problem: Problem, tree: Tree, node: int) -> None:
        if self._keyed_depth:
            tree.key[node] = problem.key()
        tree.keep_snapshot(node, problem.save())


def _time_a_snapshot(problem: Problem) -> float:
    costs: list[float] = []
    while len(costs) < 3 and sum(costs) < 0.001:
        began = perf_counter()
        problem.key()
        problem.restore(problem.save())
        costs.append(perf_counter() - began)
    return min(costs)
