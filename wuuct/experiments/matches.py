"""Playing the episodes of a comparison."""

import dataclasses
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass
from random import Random
from typing import Any

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import AsyncEnvironment, Environment, overrides
from wuuct.contracts.policy import Policy
from wuuct.contracts.results import SearchResult
from wuuct.contracts.sampling import Sampled
from wuuct.experiments.episode_log import EpisodeLog, Played, Setup
from wuuct.planning.episode import Episode, follow
from wuuct.planning.planner import Planner
from wuuct.support.policy_play import policy_moves
from wuuct.tasks.stepping import any_actions

_MOVES_TO_MEET_AN_OPPONENT = 200


@dataclass
class Arena:
    """What all algorithms on one environment share."""

    env: Environment
    policy: Policy
    config: SearchConfig
    """Before an algorithm's own changes."""
    planner_options: dict[str, Any]
    max_moves: int | None
    description: Setup
    fingerprint: str
    """Of the environment and the policy, with their code."""
    seats: int = 1
    allows_root: bool = True
    """RootP needs listed actions and plain steps."""

    def setup(self, config: SearchConfig) -> Setup:
        """All that an episode depends on, but for its seed and the fingerprint."""
        setup = {**self.description, "max_moves": self.max_moves, "settings": _changes(config)}
        if self.opponent is not None:
            setup["opponent"] = _changes(self.opponent)
        return setup

    @property
    def opponent(self) -> SearchConfig | None:
        """Self-play says nothing of strength, so the other seats go to sequential UCT."""
        return simplest_equivalent(self.config.replace(algorithm="uct")) if self.seats > 1 else None

    async def look_around(self) -> None:
        """Count the seats, by random play."""
        env = self.env
        env.reset(0)
        self.allows_root = not (
            isinstance(env, AsyncEnvironment) or isinstance(any_actions(env), Sampled)
        )
        if overrides(env, "player"):
            async for step in policy_moves(env, Policy(), 1, _MOVES_TO_MEET_AN_OPPONENT, 0):
                self.seats = max(self.seats, 1 if step.done else env.player() + 1)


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
    on_episode: Callable[[str], None],
) -> list[Played]:
    """The episode of each seed. `on_episode` hears "played", "stored" or "unverified"."""
    older = arena.setup(config)  # Release 1 stored no fingerprint.
    setup = {**older, "fingerprint": arena.fingerprint}
    episodes = []
    async with AsyncExitStack() as stack:
        planners: list[Planner] = []
        for seed in seeds:
            source, played = "stored", log.get(setup, seed)
            if played is None:
                source, played = "unverified", log.get(older, seed)
            if played is None:
                source = "played"
                planners = planners or await _open_planners(stack, arena, config, seed)
                played = await _play(arena, planners, seed)
                log.add(setup, seed, played)
            episodes.append(played)
            on_episode(source)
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
    """The first planner's score and costs. Its seat is the seed's remainder."""
    side = seed % arena.seats
    seats = [planners[0] if seat == side else planners[-1] for seat in range(arena.seats)]
    moves = simulations = env_steps = 0
    seconds = 0.0
    arena.env.reset(seed)
    episode = Episode(arena.env, arena.max_moves)
    async for seat, result in _decisions(arena.env, episode, seats, seed):
        *earlier, last = [step async for step in follow(episode, result)]
        if seat == side:
            moves += len(earlier) + 1
            simulations += result.simulations
            env_steps += result.stats.env_steps
            seconds += result.stats.seconds
    score = last.scores[side] if side < len(last.scores) else 0.0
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
