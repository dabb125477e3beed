"""The planner's own games, inside a worker: those to learn from, and those of a match."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AsyncExitStack, closing, contextmanager
from random import Random
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wuuct import Action, BatchPolicy, Environment, Planner, Policy, SearchConfig, SearchResult
from wuuct.extend import Episode, Prior, Value, distinct_actions, policy_action, run, thaw
from wuuct_policies.onnx_policy import OnnxPolicy
from wuuct_policies.runtime import OnnxModel
from wuuct_policies.training.lessons import Lessons, as_logits, shares_of_search
from wuuct_policies.training.problem import Problem, Seats, was_truncated

Check = Callable[[], None]
"""Raises if the result is no longer wanted."""

_NOISE_SHARE = 0.25
_NOISE_SPREAD = 10
"""The sum of the Dirichlet noise's parameters over the actions."""
_EXPLORING_SHARE = 0.1
_TRACE = 0.8
"""λ: the weight of what happened next against the search's own value."""
_RANDOM_MOVES_EACH = 2


class Player(NamedTuple):
    model: OnnxModel | None
    config: SearchConfig | None
    """None plays with no search."""

    def policy(self) -> Policy:
        return Policy() if self.model is None else OnnxPolicy(self.model)


class _Exploring(BatchPolicy):
    """Adds noise to the first prior after `stir`, which a search asks for at its root."""

    def __init__(self, policy: OnnxPolicy) -> None:
        self.at_root: dict[Action, float] = {}
        self._policy = policy
        self._noise: Random | None = None

    def stir(self, rng: Random) -> None:
        self._noise = rng

    def prepare(self, env: Environment, config: SearchConfig) -> None:
        self._policy.prepare(env, config)

    def encode(self, env: Environment) -> Any:
        return self._policy.encode(env)

    def evaluate(
        self, states: Sequence[Any], actions: Sequence[Sequence[Action]]
    ) -> Sequence[tuple[Prior, Value]]:
        return self._policy.evaluate(states, actions)

    def prior(self, env: Environment, actions: Sequence[Action]) -> Prior:
        weights = self._policy.prior(env, actions) or [1.0] * len(actions)
        rng, self._noise = self._noise, None
        if rng is None:
            return weights
        self.at_root = dict(zip(actions, weights, strict=True))
        noise = [rng.gammavariate(min(1.0, _NOISE_SPREAD / len(actions)), 1) for _ in actions]
        scale = _NOISE_SHARE / (1 - _NOISE_SHARE) * sum(weights) / (sum(noise) or 1)
        return [weight + scale * each for weight, each in zip(weights, noise, strict=True)]


class _Decision(NamedTuple):
    observation: NDArray[Any]
    mask: NDArray[np.bool_]
    logits: NDArray[Any]
    mover: int
    values: NDArray[Any]
    """The search's, for each player."""
    rewards: NDArray[Any] | None
    """None after a move that was not the search's choice, and so says nothing of the state."""


def play_lessons(check: Check, packed: Any, player: Player, states: int, seed: int) -> Lessons:
    """Whole episodes, until they have this many states."""
    problem, seats, max_moves = thaw(packed)
    with _guesses_unreported():
        return run(_lessons(problem, seats, max_moves, player, states, Random(seed), check))


def play_match(
    check: Check, packed: Any, entrant: Player, rival: Player, seeds: range
) -> list[float]:
    """The entrant's scores. Seats rotate, and each opening is played from all."""
    problem, seats, max_moves = thaw(packed)
    with _guesses_unreported():
        return run(
            _match(problem, seats, max_moves, [entrant, rival][: seats.players], seeds, check)
        )


def _planner(env: Environment, policy: Policy, config: SearchConfig | None) -> Planner:
    return Planner(env, config, policy=policy, workers=0, check=False)


@contextmanager
def _guesses_unreported() -> Iterator[None]:
    """Among so many states, some have equal actions."""

    def is_news(record: logging.LogRecord) -> bool:
        return not getattr(record, "guessed", False)

    (logger := logging.getLogger("wuuct")).addFilter(is_news)
    try:
        yield
    finally:
        logger.removeFilter(is_news)


async def _lessons(
    problem: Problem,
    seats: Seats,
    max_moves: int | None,
    player: Player,
    states: int,
    rng: Random,
    check: Check,
) -> Lessons:
    policy = Policy() if player.model is None else _Exploring(OnnxPolicy(player.model))
    rows: list[tuple[Any, ...]] = []
    with closing(problem.new_env()) as env:
        async with _planner(env, policy, player.config) as planner:
            while len(rows) < states:
                # Without chance, every game would begin alike.
                opening = rng.randint(0, seats.usual_moves // 2) if seats.players > 1 else 0
                episode = _opened(env, rng.randrange(2**30, 2**31), opening, max_moves)
                decisions = []
                while not episode.over:
                    check()
                    decisions.append(
                        await _decide(problem, seats, env, episode, planner, policy, rng)
                    )
                goes_on = was_truncated(env) or not episode.done
                rows += _with_returns(decisions, problem, seats, goes_on)
    return Lessons(*(np.array(column) for column in zip(*rows, strict=True)))


def _opened(env: Environment, seed: int, moves: int, max_moves: int | None) -> Episode:
    """A new episode, after up to this many random moves."""
    rng = Random(seed)
    while True:
        env.reset(seed)
        episode = Episode(env, max_moves)
        for _ in range(moves):
            if not episode.over:
                list(episode.hold(rng.choice(distinct_actions(env)), 1))
        if not (episode.over and moves):
            return episode
        moves -= 1


async def _decide(
    problem: Problem,
    seats: Seats,
    env: Environment,
    episode: Episode,
    planner: Planner,
    policy: Policy,
    rng: Random,
) -> _Decision:
    if isinstance(policy, _Exploring):
        policy.stir(rng)
    result = await planner.search(env, seed=rng.getrandbits(63))
    shares = shares_of_search(result)
    if isinstance(policy, _Exploring):
        better = _improved(policy.at_root, result)
        shares = {each: (shares.get(each, 0.0) + share) / 2 for each, share in better.items()}
    seen = problem.observe(env), problem.mask(env), as_logits(shares, problem.actions), env.player()
    action = result.action
    if rng.random() < _EXPLORING_SHARE:
        legal = distinct_actions(env)
        action = rng.choices(legal, [shares.get(each, 0.0) + 1 / len(legal) for each in legal])[0]
    rewards, before = np.zeros(seats.players), seats.padded(episode.scores())
    for number, step in enumerate(episode.hold(action, problem.action_repeat)):
        after = seats.padded(step.scores)
        rewards, before = rewards + problem.discount**number * (after - before), after
    return _Decision(
        *seen, seats.padded(result.values), rewards if action == result.action else None
    )


def _improved(prior: dict[Action, float], result: SearchResult) -> dict[Action, float]:
    """The prior, tilted by the values found (Danihelka et al., 2022). Few visits say less."""
    tried = result.actions
    visits = [stats.visits for stats in tried.values()] or [1]
    average = sum(stats.visits * stats.value for stats in tried.values()) / sum(visits)
    values = np.array([tried[each].value if each in tried else average for each in prior])
    tilt = (values - values.min()) / (np.ptp(values) or 1) * (50 + min(max(visits), 100)) / 10
    weights = np.maximum(list(prior.values()), 1e-6) * np.exp(tilt)
    return dict(zip(prior, (weights / weights.sum()).tolist(), strict=True))


def _with_returns(
    decisions: list[_Decision], problem: Problem, seats: Seats, goes_on: bool
) -> list[tuple[Any, ...]]:
    """Rows of lessons. Where a limit cut the episode short, its value goes on."""
    rows, future = [], np.zeros(seats.players)
    discount = math.pow(problem.discount, problem.action_repeat)
    for observation, mask, logits, mover, values, rewards in reversed(decisions):
        if rewards is None or goes_on:
            future, goes_on = values, False
        else:
            future = (1 - _TRACE) * values + _TRACE * (rewards + discount * future)
        from_mover = np.roll(future, -mover)[: seats.values].astype(np.float32)
        rows.append((observation, mask, logits, from_mover))
    return rows


async def _match(
    problem: Problem,
    seats: Seats,
    max_moves: int | None,
    players: list[Player],
    seeds: range,
    check: Check,
) -> list[float]:
    scores, policies = [], [player.policy() for player in players]
    async with AsyncExitStack() as stack:
        env = stack.enter_context(closing(problem.new_env()))
        planners = [
            player.config and await stack.enter_async_context(_planner(env, policy, player.config))
            for player, policy in zip(players, policies, strict=True)
        ]
        for seed in seeds:
            opening = min(_RANDOM_MOVES_EACH * seats.players, seats.usual_moves // 4)
            episode = _opened(env, seed // seats.players, opening * (seats.players > 1), max_moves)
            rng, seat = Random(seed), seed % seats.players
            last: dict[int, SearchResult | None] = {0: None, 1: None}
            while not episode.over:
                check()
                side = int(env.player() != seat)
                if planner := planners[side]:
                    resume = last[side] if planner.config.reuse_tree else None
                    result = await planner.search(env, resume=resume, seed=rng.getrandbits(63))
                    last[side], action = result, result.action
                else:
                    action = await policy_action(env, policies[side], rng)
                list(episode.hold(action, problem.action_repeat))
            scores.append(float(seats.padded(episode.scores())[seat]))
    return scores
