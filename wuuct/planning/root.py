"""Where a search starts: the live state, and what is left of the last search."""

import asyncio
import copy
import weakref
from itertools import islice
from random import Random
from time import perf_counter
from typing import Any, NamedTuple

from wuuct.contracts.adapter import Adapter
from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action, Environment
from wuuct.contracts.results import SearchResult
from wuuct.contracts.sampling import DRAW, is_same
from wuuct.engine.budget import Budget
from wuuct.engine.disposal import free_tree_gradually
from wuuct.engine.loop import SLICE_SECONDS
from wuuct.engine.plan import Plan
from wuuct.engine.strategy import bare_tree
from wuuct.errors import ConfigError, EpisodeOverError
from wuuct.planning.resuming import KeptLine, Memory, first_match, played_again, rest_of_line
from wuuct.replicas.guarding import live_objects
from wuuct.replicas.tracking import CopyTracker
from wuuct.states.transport import Frozen
from wuuct.tasks.identity import hashable_key, key_is_whole
from wuuct.tasks.messages import Task
from wuuct.tasks.ordering import Choices, choices
from wuuct.tasks.problem import Route, saved
from wuuct.tasks.simulator import Simulator
from wuuct.tasks.stepping import checked_player, choices_or_draw
from wuuct.tree.reuse import actions_at, along, copy_subtree, paths_to_key
from wuuct.tree.store import ROOT, STATE, Tree
from wuuct.tree.view import TreeView, tree_of

_MAX_STATES_CONFIRMED = 8


class Origin(NamedTuple):
    """What a tree was grown from. It means nothing outside its planner."""

    problem_id: tuple[object, ...]
    env: "weakref.ref[Environment]"
    tracker: "weakref.ref[CopyTracker]"


def origin_of(result: SearchResult) -> Origin:
    """Of one that a search has just given."""
    assert isinstance(result.tree, TreeView)
    origin: Origin = tree_of(result.tree).origin
    return origin


class Inheritance(NamedTuple):
    """What still holds of the search that is resumed."""

    memory: Memory | None = None
    top: int | None = None
    """The node of its tree that has the live state."""
    kept: KeptLine | None = None


class Root:
    """Reads all that it needs from `env` at once, so the caller may then move on."""

    def __init__(
        self,
        env: Environment,
        config: SearchConfig,
        tracker: CopyTracker,
        resume: SearchResult | None,
        last_move: SearchResult | None,
    ) -> None:
        """`last_move` is the search that chose the one move made since, if that is known."""
        self._config, self._env, self._tracker = config, weakref.ref(env), weakref.ref(tracker)
        self.actions = own = choices_or_draw(env)
        if not own:
            raise EpisodeOverError(
                f"{env.display_name()} has no legal action, so its episode is over or has not "
                "begun: call reset()"
            )
        self._mover = checked_player(env)
        self.snapshot = saved(env, tracker.copies_deeply)
        if len(self.snapshot) > config.max_snapshot_bytes:
            raise ConfigError(
                f"max_snapshot_bytes must be at least {len(self.snapshot)}, the size of one "
                f"snapshot of {env.display_name()}, not {config.max_snapshot_bytes}"
            )
        self.inspection = tracker.read(env, self.snapshot, own)
        self.live_actions: dict[Action, Action] = {}
        """Where the search has copies of the actions or their parts, the caller's own for each."""
        self.sampled = env.legal_actions() if own[0] is DRAW else None
        if self.inspection.spec.traits.owns_actions and not self.sampled:
            self.actions = copy.deepcopy(own)
            self.live_actions = live_objects(env, own) | dict(zip(self.actions, own, strict=True))
        self.generation = 0
        self.found: dict[str, Any] = {}
        """Traits that an earlier search of this same episode found."""
        self._old: Tree | None = None
        self._top: int | None = None
        self._unsure: list[list[int]] = []
        """Paths to nodes that have the live key, which may leave out a step counter."""
        self.has_moved_once = resume is not None and resume is last_move
        if resume is not None:
            self._find_subtree(env, resume)
        elif last_move is not None and (last := self._tree_of(last_move)):
            self.found = dict(last.memory.found)

    def take_over(self, other: "Root", tree: Tree | None) -> None:
        """From another reading of the same state, and the tree that has been grown from that."""
        self._old, self._top = (other._old, other._top) if tree is None else (tree, ROOT)
        self.inspection = self.inspection._replace(problem_id=other.inspection.problem_id)
        self.generation, self._unsure, self.has_moved_once = other.generation, [], False

    def let_go(self) -> None:
        """Of the old tree, once the search can no longer start again."""
        self._old = None

    async def inherit(self, budget: Budget) -> Inheritance:
        old, channel = self._old, budget.channel
        traits = channel.spec.traits
        if old is None or (old.stochastic, old.players) != (traits.stochastic, traits.players):
            return Inheritance()
        memory: Memory = old.memory
        rules = memory.plan.rules._replace(needs_listed=False, wants_line=True)

        async def ask(function: Any, *arguments: Any) -> Any:
            if (report := await channel.ask(Task(function, arguments, rules))) is not None:
                budget.progress.add_work(report)
            return report

        if old.origin.problem_id != self.inspection.problem_id:
            # The rules may have changed, and so of all that was found only the line is tried again.
            if memory.kept is None or traits.awaits:
                return Inheritance()
            rules = rules._replace(needs_one_player=False)
            report = await ask(played_again, memory.kept.line.actions[1:], self.snapshot)
            bare = Memory(memory.plan, memory.found, memory.generation, None)
            return Inheritance(bare, None, report and report.value)

        # An old tree could answer with no worker's help, and so with no look at the rules.
        is_confirmed = not channel.spec.expectation or await ask(_confirm)
        top, kept = self._top if is_confirmed else None, None
        if (before := memory.kept) is not None:
            has_moved_once = self.has_moved_once and not before.overdue
            if (report := await ask(rest_of_line, before, self.snapshot, has_moved_once)) is None:
                kept = before._replace(overdue=before.overdue + 1)
            elif (kept := report.value) and before.overdue:
                kept = kept._replace(moved=None, overdue=0)  # The old tree is of a later state.
            elif kept and kept.moved and top is None:
                path = along(old, before.line.actions[: kept.moved])
                is_grown = len(path) > kept.moved and old.children[old.owner(path[-1])]
                if is_grown and memory.can_resume_at(path[-1]):
                    top = path[-1]
        if top is None and self._unsure:
            report = await ask(
                first_match, [Route(*old.route(p)) for p in self._unsure], self.snapshot
            )
            if report is not None and report.value is not None:
                top = self._unsure[report.value][-1]
        return Inheritance(memory, top, kept)

    async def plant(self, plan: Plan, top: int | None, rng: Random, budget: Budget) -> Tree:
        """With a copy of the old tree from `top` down, unless that takes too long."""
        tree, old = bare_tree(plan, self.snapshot), self._old
        if old is not None and top is not None and not await _copy(old, top, tree, budget):
            tree = bare_tree(plan, self.snapshot)
        tree.origin = Origin(self.inspection.problem_id, self._env, self._tracker)
        if tree.kind[ROOT] != STATE:
            order = await self._choices(plan, rng, budget)
            tree.describe(ROOT, order.actions, self._mover, None, order.priors)
            if tried := {tree.action[child] for child in tree.children[ROOT]}:
                untried = tuple(each for each in order.actions if each not in tried)
                room = (plan.config.max_width or len(order.actions)) - len(tried)
                tree.untried[ROOT] = untried if self.sampled else untried[: max(0, room)]
        return tree

    def _tree_of(self, result: SearchResult) -> Tree | None:
        """Unless it is of another planner or other rules."""
        tree = tree_of(result.tree) if isinstance(result.tree, TreeView) else None
        is_ours = tree and tree.origin and tree.origin.problem_id == self.inspection.problem_id
        return tree if is_ours else None

    def _find_subtree(self, env: Environment, resume: SearchResult) -> None:
        if not (isinstance(resume, SearchResult) and isinstance(resume.tree, TreeView)):
            raise ConfigError(f"resume must be a SearchResult, not {type(resume).__name__}")
        memory: Memory | None = tree_of(resume.tree).memory
        self.generation = 1 + (memory.generation if memory else 0)
        if (old := self._tree_of(resume)) is None:
            tree = tree_of(resume.tree)
            if tree.origin and tree.origin.env() is env and tree.origin.tracker == self._tracker:
                self._old = tree  # For its line.
            return
        self._old, is_whole = old, key_is_whole(env) or isinstance(env, Adapter)
        is_root = old.snapshot[ROOT] == self.snapshot
        has_key = not (key_is_whole(env) and self.inspection.spec.traits.copies_deeply)
        key = hashable_key(env) if has_key and not is_root else object()
        paths = [[ROOT]] if is_root else paths_to_key(old, key, resume.action)
        for path in islice(paths, _MAX_STATES_CONFIRMED):
            if not (old.memory.can_resume_at(path[-1]) and self._has_live_actions(old, path[-1])):
                continue
            is_next = len(path) == 2 + old.stochastic and is_same(
                old.action[path[1]], resume.action
            )
            is_sure = is_whole or old.snapshot[path[-1]] == self.snapshot
            # Holds of different lengths may end in one key.
            is_next = is_next and not (old.stochastic and old.held)
            if is_sure or (is_next and self.has_moved_once):
                self._top = path[-1]
                break
            if not old.full:  # Or paid steps might be replayed.
                self._unsure.append(path)
        if self._top is not None or old.origin.env() is env:
            self.found = dict(old.memory.found)

    def _has_live_actions(self, old: Tree, node: int) -> bool:
        known, legal, config = actions_at(old, node), set(self.actions), old.memory.plan.config
        width = min(len(legal), config.max_width or len(legal))
        return known <= legal and (len(known) == width or bool(config.min_prior))

    async def _choices(self, plan: Plan, rng: Random, budget: Budget) -> Choices:
        if plan.facts.policy.has_prior and not self.sampled:
            task = Task(_order_actions, (self.snapshot,), plan.rules, rng.getrandbits(63))
            if (report := await budget.channel.ask(task)) is not None:
                by_prior: Choices = report.value
                return by_prior
        return choices(list(self.actions), None, plan.rules, rng)


async def _copy(old: Tree, top: int, tree: Tree, budget: Budget) -> bool:
    """False if it would take over half of the search's time."""
    give_up = perf_counter() + budget.seconds_left / 2
    slice_end = perf_counter() + SLICE_SECONDS
    for _ in copy_subtree(old, top, tree):
        if perf_counter() >= slice_end:
            await asyncio.sleep(0)
            if perf_counter() >= give_up:
                free_tree_gradually(tree)
                return False
            slice_end = perf_counter() + SLICE_SECONDS
    return True


async def _order_actions(simulator: Simulator, snapshot: Frozen) -> Choices:
    simulator.problem.restore(snapshot)
    return await simulator.choices(simulator.problem.actions())


async def _confirm(simulator: Simulator) -> None:
    """Any task makes its worker check its copy."""
