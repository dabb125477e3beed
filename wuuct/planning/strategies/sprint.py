"""Descent with one simulation in flight, fused into one loop beside the environment.

With nothing in flight, O is always 0 and no message is needed. A leaf gets its actions only when
it is visited again, and a snapshot only where that is cheaper than replaying the steps to it.
The tree grows by the same rules as `tree/selection.py` and `tree/updates.py` give.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from math import floor, log, sqrt
from random import Random
from time import perf_counter
from typing import Any, Protocol

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action
from wuuct.planning.strategies.base import Scene, Simulation
from wuuct.planning.strategies.best_lines import BestLines
from wuuct.planning.strategies.descent import Descent
from wuuct.states.transport import freeze, thaw
from wuuct.tasks.messages import Abandoned, Errand, Report, Stop
from wuuct.tasks.ordering import choices
from wuuct.tasks.rewinding import rewinder
from wuuct.tasks.rollouts import random_rollout
from wuuct.tasks.runner import Runner
from wuuct.tasks.stepping import checked_rollout, checked_step, distinct_actions
from wuuct.tree.proofs import prove
from wuuct.tree.scores import exploration_weight
from wuuct.tree.selection import best_child, depth_limit, extended_limit
from wuuct.tree.store import END, RESERVED, ROOT, STATE, Tree
from wuuct.tree.updates import Returns

_SECONDS_PER_RUN = 0.003
_MAX_PER_RUN = 256
_DEPTH_WITH_KEYS = 2
"""`resume` looks for the live state by its key, mostly one or two moves on."""


def can_sprint_inline(scene: Scene) -> bool:
    config = scene.config
    is_alone = config.algorithm == "uct" or config.parallelism in (None, 1)
    return is_alone and scene.budget.workers.is_plain and can_sprint(config, scene.tree)


def can_sprint(config: SearchConfig, tree: Tree) -> bool:
    """Given a model with no policy. Replays would eat a budget in steps, and by the clock."""
    return (
        (config.selection, config.action_repeat, config.life_penalty) == ("ucb", 1, None)
        and config.algorithm in ("wu-uct", "uct", "tree")
        and not (tree.stochastic or config.env_steps or config.reproducible)
    )


class Sprint(Descent):
    """Inline only: its errands work on the search's own tree."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._sprinter = Sprinter(self.tree, self.config, self.lines, self.rng)

    def descend(self) -> Simulation:
        return Simulation([], size=0)

    def request(self, simulation: Simulation) -> Errand:
        return self._sprinter.errand(self)

    def absorb(self, simulation: Simulation, answer: Any) -> Returns:
        return self._sprinter.report(self, answer)

    def completed(self, simulation: Simulation) -> None:
        """The tree is up to date already."""


class Referee(Protocol):
    """Follows the rewards, and makes the proofs."""

    def see(self, rewards: Sequence[float], ended: bool) -> None: ...

    def prove(self, path: list[int]) -> None: ...


class Sprinter:
    def __init__(
        self,
        tree: Tree,
        config: SearchConfig,
        lines: BestLines,
        rng: Random,
        finds_keys: bool = True,
        referee: Referee | None = None,
    ) -> None:
        self._referee = referee
        self._finds_keys = finds_keys
        self.varied = self.cut = False
        self._tree = tree
        self._config = config
        self._lines = lines
        self._scores_to_match: dict[int, float] = {}  # By root child.
        self._rng = rng
        self._rewind: Callable[[], None] | None = None
        self._env: object = None
        self._first_seen: tuple[float, float] | None = None
        self._done, self._next_row = 0, len(tree)

    def errand(self, descent: Descent) -> Errand:
        done = descent.tally.simulations
        count = min(descent.budget.simulations_left(), done + 1, _MAX_PER_RUN)
        return Errand(self.run, (int(count), _SECONDS_PER_RUN), descent.rules)

    def report(self, descent: Descent, answer: Report) -> Returns:
        descent.varied, descent.cut = descent.varied or self.varied, self.cut
        return Returns.none()._replace(visits=answer.value)

    def run(self, runner: Runner, stop: Stop, count: int, seconds: float) -> int:
        """An `Errand`: up to `count` simulations, in about `seconds`. Gives their number."""
        tree, before = self._tree, self._done
        if self._rewind is None or self._env is not runner.env:
            self._env, self._rewind = runner.env, rewinder(runner.env, tree.snapshot[ROOT] or b"")
            runner.time_a_snapshot()
        if (missing := self._next_row + count - len(tree)) > 0:
            tree.new_rows(missing if seconds == math.inf else missing + _MAX_PER_RUN)
        with suppress(Abandoned):
            self._simulate(runner, stop, self._rewind, before + count, perf_counter() + seconds)
        tree.spare_rows = len(tree) - self._next_row
        return self._done - before

    def _simulate(
        self, runner: Runner, stop: Stop, rewind: Callable[[], None], goal: int, until: float
    ) -> None:
        tree, config, env, random = self._tree, self._config, runner.env, self._rng.random
        kinds, children, untried, signs = tree.kind, tree.children, tree.untried, tree.sign
        actions, rewards, discounts = tree.action, tree.reward, tree.discount
        visits, values, doubts, proven = tree.visits, tree.value, tree.doubt, tree.proven
        means, squares, lows, highs = tree.mean, tree.squares, tree.low, tree.high
        keeps_best, keeps_lines = config.backup == "best", tree.solitary
        exploration, by_range = config.exploration, config.exploration_scale == "range"
        widens, discount, solver = config.expand_probability, config.discount, config.solver
        lines, bars, referee = self._lines, self._scores_to_match, self._referee
        keys, root_bytes = tree.key, len(tree.snapshot[ROOT] or b"")
        horizon, stride, replay_steps = config.rollout_steps, runner.stride, runner.replay_steps
        keyed_depth = _DEPTH_WITH_KEYS if self._finds_keys else 0
        own_rollouts, two_players, limit = runner.leaves_rollouts_to_env, tree.has_opponent, 0.0
        while self._done < goal and not proven[ROOT]:
            # Select.
            node, path, expands = ROOT, [ROOT], False
            if limit != math.inf:
                limit = depth_limit(tree, config)
            while kinds[node] == STATE and not (solver and proven[node]):
                if len(path) > limit and len(path) > (limit := extended_limit(tree, config, path)):
                    break
                options, can_widen = children[node], untried[node]
                if can_widen and (not node or not options or random() < widens):
                    expands = True
                    break
                best = options[0]
                if len(options) > 1:
                    spread = highs[node] - lows[node]
                    if by_range and spread > 0:
                        bonus = exploration * spread
                    else:
                        bonus = exploration_weight(tree, node, config)
                    bonus *= sqrt(2 * log(visits[node]))
                    top = -math.inf
                    if signs[node] > 0:
                        for child in options:
                            if (score := bonus * doubts[child] + values[child]) > top:
                                top, best = score, child
                    else:
                        for child in options:
                            if (score := bonus * doubts[child] - values[child]) > top:
                                top, best = score, child
                    if solver and proven[best]:
                        best = best_child(tree, node, config, self._rng)
                if solver and can_widen and proven[best]:
                    expands = True
                    break
                path.append(node := best)

            # Go there: mostly by replay from the root, which is cheapest where steps are.
            played: Sequence[Action] = ()
            paid: Sequence[float] = ()
            if (kind := kinds[node]) == END or (solver and proven[node]):
                future, ended = tree.exact[node], kind == END
            else:
                depth = len(path) - 1
                if (
                    depth <= replay_steps
                    and stride > 1
                    and tree.snapshot_bytes == root_bytes
                    and (depth > keyed_depth or keys[node] is not None)
                ):
                    rewind()
                    for each in path[1:]:
                        env.step(actions[each])
                    runner.steps += depth
                else:
                    self._go_to(runner, stop, rewind, path)
                if kind == RESERVED:
                    self._describe(runner, node)
                    expands = kinds[node] == STATE and (
                        len(path) <= limit or len(path) <= extended_limit(tree, config, path)
                    )

                # Expand and simulate.
                future, ended, saved = 0.0, False, None
                if expands:
                    left = untried[node]
                    place = floor(random() * len(left)) if node else 0
                    reward, ended = checked_step(env, action := left[place])
                    if replay_steps < 1 and not ended:
                        saved = self._save(runner)
                if ended:
                    steps = 0
                elif own_rollouts and horizon:
                    future, steps = checked_rollout(env, self._rng, horizon)
                    ended = steps < horizon
                else:
                    future, ended, played, paid = random_rollout(
                        env, random, discount, horizon, stride, stop, [] if two_players else None
                    )
                    steps = len(played)
                runner.steps += steps + expands
                if expands:
                    # Only now, so that an error or a deadline leaves no half-made node.
                    child, self._next_row = self._next_row, self._next_row + 1
                    untried[node] = left[:place] + left[place + 1 :]
                    children[node] += (child,)
                    actions[child], discounts[child] = action, discount
                    rewards[child] = reward if signs[node] > 0 else -reward
                    if ended and not steps:
                        kinds[child] = END
                    elif saved is not None:
                        tree.keep_snapshot(child, saved[0])
                        keys[child] = saved[1]
                    path.append(node := child)
                if referee is not None:
                    referee.see([rewards[node], *paid], ended)
                if not (self.varied and (tree.has_ended if ended else self.cut)):
                    self._note(rewards[node], future, ended)

            # Update.
            score = 0.0
            for node in path[::-1]:
                visits[node] = count = visits[node] + 1
                deviation = future - (mean := means[node])
                means[node] = mean = mean + deviation / count
                if not by_range:
                    squares[node] += deviation * (future - mean)
                if future < lows[node]:
                    lows[node] = future
                if future > highs[node]:
                    highs[node] = future
                if not node:
                    break
                doubts[node] = 1.0 / sqrt(count)
                score += (reward := rewards[node])
                values[node] = reward + discount * (highs[node] if keeps_best else mean)
                future = reward + discount * future
            values[ROOT] = highs[ROOT] if keeps_best else mean
            if keeps_lines and not (ended and sum(paid, score) < bars.get(path[1], -math.inf)):
                lines.offer_path(path, played, paid, ended, future)
                bars[path[1]] = lines.score_to_match(actions[path[1]])
            if solver and (proven[path[-1]] or kinds[path[-1]] == END):
                referee.prove(path) if referee else prove(tree, path, config)
            self._done += 1
            if perf_counter() >= until:
                return

    def _go_to(
        self, runner: Runner, stop: Stop, rewind: Callable[[], None], path: list[int]
    ) -> None:
        """From the last snapshot on the path. A long way leaves a new one."""
        tree, env, start = self._tree, runner.env, 0
        snapshots, actions = tree.snapshot, tree.action
        if tree.snapshot_bytes > len(snapshots[ROOT] or b""):
            start = len(path) - 1
            while snapshots[path[start]] is None:
                start -= 1
        if start:
            env.restore(thaw(snapshots[path[start]] or b""))
        else:
            rewind()
        for node in path[start + 1 :]:
            if runner.stride == 1 and stop():
                raise Abandoned
            env.step(actions[node])
        runner.steps += (steps := len(path) - 1 - start)
        if steps > runner.replay_steps and not tree.full:
            snapshot, tree.key[path[-1]] = self._save(runner)
            tree.keep_snapshot(path[-1], snapshot)
        elif self._finds_keys and len(path) <= _DEPTH_WITH_KEYS + 1 and tree.key[path[-1]] is None:
            tree.key[path[-1]] = env.key()

    def _save(self, runner: Runner) -> tuple[Any, Any]:
        return None if self._tree.full else freeze(runner.env.snapshot()), runner.env.key()

    def _describe(self, runner: Runner, node: int) -> None:
        tree, actions = self._tree, distinct_actions(runner.env)
        if self._config.max_width is not None:
            actions = list(choices(actions, None, self._config, self._rng).actions)
        player = runner.player() if tree.has_opponent and actions else 0
        tree.describe(node, tuple(actions), player, tree.key[node])

    def _note(self, reward: float, future: float, ended: bool) -> None:
        self._first_seen = self._first_seen or (reward, future)
        self.varied = self.varied or ended or self._first_seen != (reward, future)
        self.cut = self.cut or not ended
        self._tree.has_ended = self._tree.has_ended or ended
