"""The tree that a search starts from: the live state, and what is left of the last search."""

import asyncio
from random import Random
from time import perf_counter

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Environment
from wuuct.contracts.errors import ConfigError, EpisodeOverError
from wuuct.contracts.fitness import require_fit_for_two_players
from wuuct.contracts.pickling import freeze
from wuuct.contracts.results import SearchResult
from wuuct.planning.disposal import free_gradually
from wuuct.planning.search import SLICE_SECONDS
from wuuct.tasks.messages import Call
from wuuct.tasks.ordering import Choices, choices
from wuuct.tasks.runner import order_root_actions
from wuuct.tasks.stepping import checked_player, distinct_actions
from wuuct.tree.reuse import actions_at, copy_subtree, find_state
from wuuct.tree.store import ROOT, Tree
from wuuct.tree.view import TreeView, tree_of
from wuuct.workers.base import Channel


class Root:
    """Reads all that it needs from `env` at once, so the caller may then move on."""

    def __init__(
        self, env: Environment, config: SearchConfig, owner: object, resume: SearchResult | None
    ) -> None:
        self._config = config
        self._owner = owner
        self._actions = distinct_actions(env)
        if not self._actions:
            raise EpisodeOverError(
                f"{env.display_name()} has no legal action, so its episode is over or has not "
                "begun: call reset()"
            )
        self._stochastic = env.stochastic
        self._player = checked_player(env)
        if self._player:
            require_fit_for_two_players(config, env)
        self._snapshot = freeze(env.snapshot())
        if len(self._snapshot) > config.max_snapshot_bytes:
            raise ConfigError(
                f"max_snapshot_bytes must be at least {len(self._snapshot)}, the size of one "
                f"snapshot of {env.display_name()}, not {config.max_snapshot_bytes}"
            )
        self.generation = 0
        self._kept: tuple[Tree, int] | None = None
        if resume is not None:
            self._find_subtree(env, resume)

    def _find_subtree(self, env: Environment, resume: SearchResult) -> None:
        if not (isinstance(resume, SearchResult) and isinstance(resume.tree, TreeView)):
            raise ConfigError(f"resume must be a SearchResult, not {type(resume).__name__}")
        old = tree_of(resume.tree)
        self.generation = old.generation + 1
        if old.owner is not self._owner:
            return
        node = find_state(old, env.key(), self._snapshot, resume.action)
        if node is not None:
            known, legal = actions_at(old, node), set(self._actions)
            width = min(len(legal), self._config.max_width or len(legal))
            if known <= legal and (len(known) == width or self._config.min_prior):
                self._kept = old, node

    async def plant(self, rng: Random, channel: Channel, has_prior: bool) -> Tree:
        kept, self._kept = self._kept, None
        tree = await self._copy(*kept, channel.deadline) if kept else None
        if tree is None:
            tree = self._bare_tree()
            actions, priors = await self._choices(rng, channel if has_prior else None)
            tree.describe(ROOT, actions, self._player, None, priors)
        return tree

    async def _copy(self, old: Tree, top: int, deadline: float) -> Tree | None:
        """The subtree, unless copying it takes over half of the search's time."""
        tree = self._bare_tree()
        give_up = (perf_counter() + deadline) / 2
        slice_end = perf_counter() + SLICE_SECONDS
        for _ in copy_subtree(old, top, tree):
            if perf_counter() >= slice_end:
                await asyncio.sleep(0)
                if perf_counter() >= give_up:
                    free_gradually(tree)
                    return None
                slice_end = perf_counter() + SLICE_SECONDS
        return tree

    def _bare_tree(self) -> Tree:
        tree = Tree(
            stochastic=self._stochastic,
            max_snapshot_bytes=self._config.max_snapshot_bytes,
            owner=self._owner,
        )
        tree.generation = self.generation
        tree.keep_snapshot(ROOT, self._snapshot)
        return tree

    async def _choices(self, rng: Random, priors: Channel | None) -> Choices:
        if priors is not None:
            priors.submit(Call(order_root_actions, (self._snapshot, rng.getrandbits(63))))
            if (answer := await priors.receive()) is not None:
                by_prior: Choices = answer[1]
                return by_prior
        return choices(self._actions, None, self._config, rng)
