"""The tree that a search starts from: the live state, and what is left of the last search."""

import asyncio
import copy
from random import Random
from time import perf_counter

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action, Environment, overrides
from wuuct.contracts.fitness import require_fit_for_two_players
from wuuct.contracts.results import SearchResult
from wuuct.contracts.sampling import DRAW, Box
from wuuct.errors import ConfigError, EpisodeOverError
from wuuct.planning.disposal import free_tree_gradually
from wuuct.planning.search import SLICE_SECONDS
from wuuct.planning.strategies.best_lines import KEPT, Kept, rest_of_line
from wuuct.planning.tally import Tally
from wuuct.states.transport import freeze
from wuuct.tasks.general import general_errand, order_actions
from wuuct.tasks.messages import Call, Errand, Rules, Stop
from wuuct.tasks.ordering import Choices, choices
from wuuct.tasks.runner import Runner
from wuuct.tasks.stepping import checked_player, choices_or_draw
from wuuct.tree.reuse import actions_at, along, copy_subtree, find_state, follow
from wuuct.tree.store import ROOT, STATE, Tree
from wuuct.tree.view import TreeView, tree_of
from wuuct.workers.base import Channel
from wuuct.workers.briefing import Briefing


class Root:
    """Reads all that it needs from `env` at once, so the caller may then move on."""

    def __init__(
        self,
        env: Environment,
        config: SearchConfig,
        briefing: Briefing,
        resume: SearchResult | None,
    ) -> None:
        self._config = config
        self._actions = own = choices_or_draw(env)
        if not own:
            raise EpisodeOverError(
                f"{env.display_name()} has no legal action, so its episode is over or has not "
                "begun: call reset()"
            )
        self._has_opponent = overrides(env, "player")
        self._player = checked_player(env)
        if self._player:
            require_fit_for_two_players(config, env)
        self._snapshot = freeze(env.snapshot())
        if len(self._snapshot) > config.max_snapshot_bytes:
            raise ConfigError(
                f"max_snapshot_bytes must be at least {len(self._snapshot)}, the size of one "
                f"snapshot of {env.display_name()}, not {config.max_snapshot_bytes}"
            )
        self.reading = briefing.read(env, self._snapshot, own)
        self.live_actions: dict[Action, Action] = {}
        """Where the search has copies of the actions, the caller's own for each."""
        self.sampled = env.legal_actions() if own[0] is DRAW else None
        if self.reading.brief.traits.owns_actions and not self.sampled:
            self._actions = copy.deepcopy(own)
            self.live_actions = dict(zip(self._actions, own, strict=True))
        self.generation = 0
        self._old: Tree | None = None
        self._top: int | None = None
        if resume is not None:
            self._find_subtree(env, resume)

    def let_go(self) -> None:
        """Of the old tree, once the search can no longer start again."""
        self._old = None

    def _find_subtree(self, env: Environment, resume: SearchResult) -> None:
        if not (isinstance(resume, SearchResult) and isinstance(resume.tree, TreeView)):
            raise ConfigError(f"resume must be a SearchResult, not {type(resume).__name__}")
        old = tree_of(resume.tree)
        self.generation = old.generation + 1
        if old.owner != self.reading.lineage:
            return
        self._old = old
        node = find_state(old, env.key(), self._snapshot, resume.action)
        if node is not None:
            known, legal = actions_at(old, node), set(self._actions)
            width = min(len(legal), self._config.max_width or len(legal))
            if (DRAW in known & legal) or (
                known <= legal and (len(known) == width or self._config.min_prior)
            ):
                self._top = node

    async def plant(self, rng: Random, channel: Channel, tally: Tally, has_prior: bool) -> Tree:
        old = self._old if self._old and self._old.owner == self.reading.lineage else None
        if old and channel.brief.expectation and not await _is_confirmed(channel):
            old = None
        before: Kept | None = old.memory.get(KEPT) if old else None
        kept = None
        if old and before and channel.brief.traits.awaits:
            kept = self._rest_by_tree(old, before)
        elif before:
            kept = await self._rest_of(before, channel, tally)
        top = self._top
        if (
            old
            and top is None
            and before
            and kept
            and kept.moved
            and self._config.action_repeat == 1
        ):
            top = follow(old, before.line.actions[: kept.moved])
        tree = await self._copy(old, top, channel.deadline) if old and top is not None else None
        if tree is None or tree.kind[ROOT] != STATE:
            tree = tree or self._bare_tree()
            self._describe(tree, await self._choices(rng, channel if has_prior else None))
        tree.inherited = {**old.memory, KEPT: kept} if old else {}
        if kept and kept.overdue:
            self._go_on_trust(tree, kept)
        return tree

    async def _rest_of(self, kept: Kept, channel: Channel, tally: Tally) -> Kept | None:
        channel.submit(Errand(rest_of_line, (kept, self._snapshot), Rules.of(self._config)))
        if (answer := await channel.receive()) is None:
            return kept._replace(overdue=kept.overdue + 1)
        tally.add_work(answer[1])
        rest: Kept | None = answer[1].value
        # What else the old tree knows is about the state at which the line began.
        return rest._replace(moved=None) if rest and kept.overdue else rest

    def _rest_by_tree(self, old: Tree, kept: Kept) -> Kept | None:
        """With no step: the live state is on the line if the node that has its key is."""
        actions = kept.line.actions[:: self._config.action_repeat]
        for moved, node in enumerate(along(old, actions)):
            if node == self._top:
                rest = kept.line.after(moved * self._config.action_repeat)
                return kept._replace(snapshot=self._snapshot, line=rest)
        return None

    def _go_on_trust(self, tree: Tree, kept: Kept) -> None:
        """No worker had time to look. The caller has most likely followed the line."""
        tree.inherited[KEPT], tree.memory[KEPT] = None, kept
        for action in kept.line.actions[kept.overdue * self._config.action_repeat :][:1]:
            if action in self._actions and not self.sampled:
                tree.default_action = (action,)

    def _describe(self, tree: Tree, order: Choices) -> None:
        tree.describe(ROOT, order.actions, 0 if tree.players else self._player, None, order.priors)
        if tried := {tree.action[child] for child in tree.children[ROOT]}:
            tree.untried[ROOT] = tuple(each for each in order.actions if each not in tried)

    async def _copy(self, old: Tree, top: int, deadline: float) -> Tree | None:
        """The subtree, unless copying it takes over half of the search's time."""
        tree = self._bare_tree()
        give_up = (perf_counter() + deadline) / 2
        slice_end = perf_counter() + SLICE_SECONDS
        for _ in copy_subtree(old, top, tree):
            if perf_counter() >= slice_end:
                await asyncio.sleep(0)
                if perf_counter() >= give_up:
                    free_tree_gradually(tree)
                    return None
                slice_end = perf_counter() + SLICE_SECONDS
        return tree

    def _bare_tree(self) -> Tree:
        traits = self.reading.brief.traits
        tree = Tree(
            stochastic=traits.stochastic,
            max_snapshot_bytes=self._config.max_snapshot_bytes,
            has_opponent=self._has_opponent or bool(traits.players),
            owner=self.reading.lineage,
        )
        tree.generation, tree.root_player = self.generation, self._player
        tree.samples, tree.players = traits.samples, traits.players
        tree.box = self.sampled if isinstance(self.sampled, Box) else None
        tree.keep_snapshot(ROOT, self._snapshot)
        return tree

    async def _choices(self, rng: Random, priors: Channel | None) -> Choices:
        if priors is not None and not self.sampled:
            rules, seed = Rules.of(self._config), rng.getrandbits(63)
            priors.submit(general_errand(order_actions, (self._snapshot,), rules, seed))
            if (answer := await priors.receive()) is not None:
                by_prior: Choices = answer[1].value
                return by_prior
        return choices(self._actions, None, self._config, rng)


async def _is_confirmed(channel: Channel) -> bool:
    """An old tree could answer with no worker's help, and so with no look at the rules."""
    channel.submit(Call(_confirm, ()))
    return await channel.receive() is not None


def _confirm(runner: Runner, stop: Stop) -> bool:
    return True
