"""Playing the episodes of a comparison."""

import dataclasses
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass
from functools import cached_property
from random import Random
from typing import Any

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Environment, overrides
from wuuct.contracts.policy import Policy
from wuuct.contracts.results import SearchResult
from wuuct.experiments.episode_log import EpisodeLog, Played, Setup
from wuuct.planning.episode import Episode
from wuuct.planning.planner import Planner
from wuuct.unaided import play_unaided

_MOVES_TO_MEET_AN_OPPONENT = 200


@dataclass(frozen=True)
class Arena:
    """What all algorithms on one environment share."""

    env: Environment
    policy: Policy
    config: SearchConfig
    """Before an algorithm's own changes."""
    planner_options: dict[str, Any]
    max_moves: int | None
    description: Setup

    def setup(self, config: SearchConfig) -> Setup:
        setup = {**self.description, "max_moves": self.max_moves, "settings": _changes(config)}
        if self.opponent is not None:
            setup["opponent"] = _changes(self.opponent)
        return setup

    @cached_property
    def opponent(self) -> SearchConfig | None:
        """Self-play says nothing of strength, so two-player games are against sequential UCT."""
        if overrides(self.env, "player"):
            self.env.reset(0)
            for _ in play_unaided(self.env, Policy(), 1, _MOVES_TO_MEET_AN_OPPONENT, 0):
                if self.env.player():
                    return simplest_equivalent(self.config.replace(algorithm="uct"))
        return None


def simplest_equivalent(config: SearchConfig) -> SearchConfig:
    """With one simulation in flight, all but RootP are sequential UCT, and are played once."""
    if config.algorithm == "uct" or (config.parallelism == 1 and config.algorithm != "root"):
        unused = SearchConfig()
        return config.replace(
            algorithm="uct",
            parallelism=None,
            virtual_loss=unused.virtual_loss,
            virtual_visits=unused.virtual_visits,
        )
    return config


def _changes(config: SearchConfig) -> dict[str, Any]:
    """Defaults are left out, so that settings added later do not orphan stored episodes."""
    defaults = dataclasses.asdict(SearchConfig())
    return {k: v for k, v in dataclasses.asdict(config).items() if v != defaults[k]}


async def play_episodes(
    arena: Arena,
    config: SearchConfig,
    seeds: Sequence[int],
    log: EpisodeLog,
    on_episode: Callable[[bool], None],
) -> list[Played]:
    """The episode of each seed. `on_episode` hears whether it came from the log."""
    setup = arena.setup(config)
    episodes = []
    async with AsyncExitStack() as stack:
        planners: list[Planner] = []
        for seed in seeds:
            stored = played = log.get(setup, seed)
            if played is None:
                planners = planners or await _open_planners(stack, arena, config, seed)
                played = await _play(arena, planners, seed)
                log.add(setup, seed, played)
            episodes.append(played)
            on_episode(stored is not None)
    return episodes


async def _open_planners(
    stack: AsyncExitStack, arena: Arena, config: SearchConfig, seed: int
) -> list[Planner]:
    """The entrant's, then its opponent's if there is one."""
    arena.env.reset(seed)
    return [
        await stack.enter_async_context(
            Planner(arena.env, each, policy=arena.policy, **arena.planner_options)
        )
        for each in (config, arena.opponent)
        if each is not None
    ]


async def _play(arena: Arena, planners: list[Planner], seed: int) -> Played:
    """The first planner's score and costs. Against an opponent, odd seeds give it side 1."""
    side = seed % len(planners)
    seats = planners[side:] + planners[:side]
    moves = simulations = env_steps = 0
    seconds = 0.0
    arena.env.reset(seed)
    episode = Episode(arena.env, arena.max_moves)
    async for seat, result in _decisions(arena.env, episode, seats, seed):
        *earlier, last = episode.hold(result.action, result.repeat)
        if seat == side:
            moves += len(earlier) + 1
            simulations += result.simulations
            env_steps += result.stats.env_steps
            seconds += result.stats.seconds
    score = 0.0 - last.score if side else last.score
    return Played(score, max(1, moves), last.done, simulations, env_steps, seconds)


async def _decisions(
    env: Environment, episode: Episode, seats: list[Planner], seed: int
) -> AsyncIterator[tuple[int, SearchResult]]:
    seeds = Random(seed + (seats[0].config.seed or 0))
    last: dict[int, SearchResult] = {}
    while not episode.over:
        seat = env.player() % len(seats)
        planner = seats[seat]
        resume = last.get(seat) if planner.config.reuse_tree else None
        last[seat] = await planner.search(env, resume=resume, seed=seeds.getrandbits(63))
        yield seat, last[seat]
