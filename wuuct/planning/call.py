"""One call for a search, from the live environment to the result.

The search starts again if a worker finds the problem to be other than it was told.
"""

import inspect
import math
from collections.abc import Callable
from functools import partial
from random import Random
from time import perf_counter
from typing import NamedTuple, cast

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action, Environment, lacks, overrides
from wuuct.contracts.lines import Trajectory
from wuuct.contracts.results import SearchResult
from wuuct.contracts.sampling import DRAW, Box, Sampled, boxed
from wuuct.engine.budget import Budget, Progress
from wuuct.engine.disposal import free_tree_gradually
from wuuct.engine.loop import Search
from wuuct.engine.plan import Facts, Plan, PolicyFacts
from wuuct.engine.probe import Allowance, Probe, Prober
from wuuct.engine.resolve import resolve
from wuuct.engine.strategies import strategy_for
from wuuct.engine.strategy import Choice, Context
from wuuct.errors import InvalidEnvironmentError, SimulationError, WuuctError
from wuuct.planning.hints import at_least_the_hint, legal_action, play_hint
from wuuct.planning.reporting import result_of
from wuuct.planning.resuming import KeptLine, Memory
from wuuct.planning.root import Inheritance, Root
from wuuct.replicas.tracking import CopyTracker
from wuuct.states.transport import Frozen
from wuuct.tasks.identity import same_snapshot
from wuuct.tasks.stepping import NUMBER_THE_PLAYERS
from wuuct.tasks.traits import UNCOUNTED, AssumptionViolated
from wuuct.tree.store import ROOT
from wuuct.workers.base import Channel, Workers
from wuuct.workers.threads import aside

_SEARCHES_UNTIL_PROBE_IS_STALE = 16


class Services(NamedTuple):
    """What an open planner lends to each of its searches."""

    workers: Workers
    tracker: CopyTracker
    policy: PolicyFacts
    warn: Callable[[dict[str, str]], None]
    """Takes texts by their subject, and logs those whose subject is new."""


class SearchCall:
    def __init__(
        self,
        env: Environment,
        config: SearchConfig,
        services: Services,
        resume: SearchResult | None = None,
        last_move: SearchResult | None = None,
        hint: tuple[Action, ...] = (),
    ) -> None:
        self._started = perf_counter()
        self._env, self.config, self._services = env, config, services
        read = partial(Root, env, config, services.tracker, resume, last_move)
        self._root = aside(read) if services.tracker.runs_a_loop else read()
        self._found, sampled = self._root.found, self._root.sampled
        if hint:  # There may be no time to play it.
            legal_action(hint, 0, sampled or self._root.actions)
        self._box = sampled if isinstance(sampled, Box) else None
        self._channel: Channel | None = None
        self._search: Search | None = None
        self._choice: Choice | None = None  # Once closed.
        self._overdue: KeptLine | None = None
        self._steps_taken: int | None = None
        self._has_counted_players = False
        self._hint, self._hint_line = hint, cast(Trajectory | None, None)
        self._progress: Progress | None = None  # So far, once it has moved to other workers.
        self._home = services, self._root
        self.must_stay = False
        """It is not to move to other workers, or not again."""
        self.spared = 0.0
        """The part of its seconds that is left for checking the best line."""
        self.has_been_left: Callable[[], bool] = bool
        """For that check: has the caller moved on from the state that is searched?"""

    @property
    def choice(self) -> Choice:
        return self._choice or self._choose()

    @property
    def search(self) -> Search:
        assert self._search is not None
        return self._search

    @property
    def snapshot(self) -> Frozen:
        return self._root.snapshot

    @property
    def site(self) -> tuple[Workers, CopyTracker]:
        return self._services[:2]

    @property
    def has_moved(self) -> bool:
        return self._root is not self._home[1]

    def is_same_as(self, other: "SearchCall") -> bool:
        mine, theirs = self._root, other._root
        is_same_level = mine.inspection.problem_id == theirs.inspection.problem_id
        return is_same_level and same_snapshot(mine.snapshot, theirs.snapshot)

    async def move_to(self, other: "SearchCall") -> None:
        """Go on with the workers of a call that has read the same state, and has not begun."""
        if same_snapshot(self._root.snapshot, other._root.snapshot):
            await self._go_on(other._services, other._root)

    async def move_back(self) -> None:
        await self._go_on(*self._home)

    async def _go_on(self, services: Services, root: Root) -> None:
        await self.aclose()
        root.take_over(self._root, self._search.strategy.tree if self._search else None)
        self._progress = self._search.progress if self._search else self._progress
        self._services, self._root, self._search, self._choice = services, root, None, None
        await self.advance(0)

    async def advance(self, simulations: float = math.inf, seconds: float = math.inf) -> None:
        """As `Search.advance`."""
        while True:
            try:
                if self._search is None:
                    await self._begin()
                await self.search.advance(simulations, seconds)
            except AssumptionViolated as violation:
                await self.aclose()
                self.learn(violation)
            except WuuctError as error:
                await self.aclose()
                if self._search is not None and self._search.progress.simulations:
                    error.result = self.result()
                raise
            else:
                if self.search.finished:
                    self._root.let_go()
                    self._require_counted_players()
                return

    def result(self) -> SearchResult:
        """The best so far. Asking changes nothing in the search."""
        # Not sooner, since a search that starts again may have a use for them.
        self._services.warn(self.search.strategy.warnings())
        if (choice := self.choice).actions[0] is DRAW:
            choice = choice._replace(actions=(boxed(self._last_resort()),))
        return result_of(self.search.strategy, choice, self._root.live_actions)

    def indifference(self) -> str | None:
        """If the search saw no difference between its actions, the likely cause."""
        strategy, tree = self.search.strategy, self.search.strategy.tree
        compared = sum(bool(tree.visits[child]) for child in tree.children[ROOT])
        return strategy.indifference() if compared > 1 and not strategy.solved else None

    async def aclose(self) -> None:
        """The search can still give its result."""
        channel, self._channel = self._channel, None
        if channel is None:
            return
        channel.close()
        if self._search is not None:
            self._leave_memory()
        await channel.drain()
        self._steps_taken = channel.steps_taken

    async def _begin(self) -> None:
        config, root, workers = self.config, self._root, self._services.workers
        spec = root.inspection.spec
        self._channel = channel = workers.channel(ordered=config.reproducible)
        channel.spec = spec._replace(traits=spec.traits.knowing(self._found))
        channel.deadline = self._started + (config.seconds or math.inf) - self.spared
        channel.step_limit = config.env_steps or math.inf
        channel.steps_taken = self._steps_taken or channel.steps_taken
        facts = self._facts(channel)
        await workers.pause()  # Also the shortest search lets the loop run once.
        plan = resolve(config, facts)
        budget = Budget(plan.config, self._progress or Progress(self._started), workers, channel)

        memory, top, kept = inherited = await root.inherit(budget)
        probe = self._probe_that_holds(plan, inherited)
        if memory and (probe or memory.horizon):
            plan = resolve(config, facts._replace(earlier_horizon=memory.horizon), probe)
        if memory is None or plan.needs_probe or plan.meaning != memory.plan.meaning:
            top = None
        if memory and kept and not plan.can_play_lines_of(memory.plan):
            kept = None
        self._overdue = kept if kept and kept.overdue else None
        line, moved = (kept.line, kept.moved) if kept and not kept.overdue else (None, None)

        # A resumed search must not repeat the rollouts of the last one.
        rng = Random(None if config.seed is None else config.seed + (root.generation << 64))
        tree = await root.plant(plan, top, rng, budget)
        resumed = root.generation, memory.state if memory else {}, line, moved
        if self._hint and (self._hint_line is None or not facts.traits.awaits):
            played = await play_hint(self._hint, root.snapshot, plan, budget)
            self._hint_line = played or self._hint_line
        context = Context(tree, plan, rng, budget, probe, *resumed, self._box, self._hint_line)
        if memory and top == ROOT:
            context = context._replace(found=memory.top)
        if plan.needs_probe:
            search = Search(prober := Prober(context, Allowance.of(config)))
            await search.advance()
            if probe := prober.probe():
                plan = resolve(config, facts, probe)
        if not plan.needs_probe:
            search = Search(strategy_for(context._replace(plan=plan, probe=probe)))
        # A frontier says where it has got to only when it closes, which a stream may never do.
        resumable = frozenset[int]() if plan.strategy == "frontier" else None
        tree.memory = Memory(plan, self._found, root.generation, probe, resumable=resumable)
        self._search = search

    def _facts(self, channel: Channel) -> Facts:
        env, root, workers = self._env, self._root, self._services.workers
        has_box = self._box and not channel.spec.traits.leaves_box
        return Facts(
            name=env.display_name(),
            traits=channel.spec.traits,
            takes_turns=overrides(env, "player"),
            actions="box" if has_box else "sampled" if root.sampled else "listed",
            has_own_rollouts=overrides(env, "random_rollout"),
            has_lives=overrides(env, "lives_left") and not lacks(env, "lives_left"),
            has_features=overrides(env, "novelty_features") and not lacks(env, "novelty_features"),
            paths_meet=not lacks(env, "transpositions"),
            state_bytes=len(root.snapshot),
            policy=self._services.policy,
            workers=workers.count,
            expansion_workers=workers.expansion_count,
            may_fuse=workers.may_fuse,
            hint_steps=len(self._hint),
        )

    def _probe_that_holds(self, plan: Plan, inherited: Inheritance) -> Probe | None:
        """That of the search which this one resumes, unless it is time to look again."""
        memory, top, kept = inherited
        if memory is None or memory.probe is None or memory.plan.strategy != plan.strategy:
            return None
        could_see_more = Allowance.of(self.config).is_far_above(memory.probe.allowance)
        if could_see_more and not memory.probe.finite:
            return None  # It may only have been too short to meet the end.
        # A kept subtree's values hold only for the same horizon and discount.
        if (top is not None and plan.strategy != "portfolio") or (kept and memory.probe.finite):
            return memory.probe
        age = self._root.generation - memory.probe.generation
        is_followed = kept or self._env.stochastic
        return memory.probe if is_followed and age < _SEARCHES_UNTIL_PROBE_IS_STALE else None

    def _choose(self) -> Choice:
        choice = self.search.strategy.choice()
        if self._hint:
            used = self.search.strategy.config
            return at_least_the_hint(choice, self._hint, self._hint_line, self.config, used)
        if kept := self._overdue:
            # No worker had time to look. The caller has most likely followed the line.
            for action in kept.line.actions[kept.overdue :][:1]:
                if action in self._root.actions or (
                    self._root.sampled and self._root.has_moved_once
                ):
                    return Choice((action,), resumable=choice.resumable)
        return choice

    def _leave_memory(self) -> None:
        self.search.close()
        strategy, self._choice = self.search.strategy, self._choose()
        tree, choice = strategy.tree, self._choice
        kept = self._overdue or (choice.line and KeptLine(self._root.snapshot, choice.line))
        tree.memory = tree.memory._replace(
            kept=kept,
            # That would be taken to go with the line that is kept, and a hint is another.
            state={} if choice.is_hint else strategy.state(),
            resumable=choice.resumable,
            horizon=choice.horizon,
            top=tuple(strategy.top.by_end.values()),
        )
        free_tree_gradually(tree)

    def learn(self, violation: AssumptionViolated) -> None:
        """The search will start again, knowing this."""
        if violation.traits.get("players", 0) > 0:
            if self._has_counted_players:
                raise InvalidEnvironmentError(str(violation)) from None
            self._has_counted_players = self._services.tracker.has_seen_tuples = True
        if "stochastic" in violation.traits:
            name = self._env.display_name()
            text = f"{name} draws random numbers in step(), so it is searched as stochastic"
            self._services.warn({"stochastic": f"{text}: set stochastic = True"})
        if "draws_idly" in violation.traits:
            text = (
                f"{self._env.display_name()} draws from a global generator in step(), with no "
                "effect that search could find: if it has one, set stochastic = True"
            )
            self._services.warn({"idle draws": text})
        root, self._search, self._choice = self._root, None, None
        found = {**self._found, **violation.traits}
        inspection = self._services.tracker.correct(root.inspection, violation, self._env)
        if (found, inspection) == (self._found, root.inspection):
            raise InvalidEnvironmentError(str(violation)) from None
        self._found, root.inspection = found, inspection

    def _require_counted_players(self) -> None:
        """Two players who are numbered 1 and 2 would be taken for three."""
        tree = self.search.strategy.tree
        is_paid = tree.players == UNCOUNTED and tree.has_ended and any(tree.means[ROOT] or ())
        if is_paid and not self._services.tracker.has_seen_tuples:
            raise InvalidEnvironmentError(
                f"{self._env.display_name()}.player() returned a number above 1, yet no step() "
                f"gave more than one reward in this search: {NUMBER_THE_PLAYERS}, in every step"
            )

    def _last_resort(self) -> Action:
        """The deadline came before any draw."""
        sampled = self._root.sampled
        if isinstance(sampled, Sampled) and not inspect.iscoroutinefunction(sampled.draw):
            if not inspect.iscoroutine(action := sampled.draw(Random(self.config.seed))):
                return action
            action.close()
        raise SimulationError(
            f"no action of {self._env.display_name()} was drawn in time: raise the budget"
        )
