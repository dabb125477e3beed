import asyncio
import dataclasses
import time
from random import Random

import pytest

import wuuct
from tests.toys import Walk
from wuuct import BatchPolicy, Planner, PolicyError, SearchConfig
from wuuct.contracts.policy import takes_batches
from wuuct.engine.mcts.batches import USUAL_SIZE


class Digits(wuuct.Environment):
    """Write `length` digits. Nothing is paid, so only a value can tell them apart."""

    def __init__(self, length=30):
        self.length, self.digits = length, ()

    def reset(self, seed=None):
        self.digits = ()

    def legal_actions(self):
        return range(5 if len(self.digits) < self.length else 0)

    def step(self, digit):
        self.digits += (digit,)
        return 0.0, False


class LikesThrees(BatchPolicy):
    def __init__(self, weights=(1, 1, 1, 1, 1), wait=0.0):
        self.weights, self.wait, self.calls = weights, wait, []

    def encode(self, env):
        return env.digits

    def evaluate(self, states, actions):
        time.sleep(self.wait)
        self.calls.append(list(states))
        return [(self.weights, float(digits[:1] == (3,))) for digits in states]


@pytest.mark.parametrize("weights", [(1, 1, 1, 1, 1), (1, 1, 1, 50, 1)])
def test_one_call_sees_many_different_leaves(weights):
    policy = LikesThrees(weights)
    result = wuuct.search(Digits(), policy=policy, simulations=400, workers=0, check=False)
    seen = [state for call in policy.calls for state in call]
    assert (result.action, result.simulations) == (3, 400)
    assert len(seen) == len(set(seen)) == 401  # And the root.
    assert len(policy.calls) < 50
    assert max(map(len, policy.calls)) == USUAL_SIZE


@pytest.mark.parametrize("parallelism", [1, 5, 40])
def test_parallelism_is_the_size_of_a_batch(parallelism):
    policy = LikesThrees()
    config = policy.recommended_config(Digits()).replace(parallelism=parallelism)
    wuuct.search(Digits(), config, policy=policy, simulations=400, workers=0)
    assert max(map(len, policy.calls)) == parallelism


class OneByOne(LikesThrees):
    def value(self, env):
        return super().value(env)


def test_with_one_in_flight_the_tree_is_that_of_plain_descent():
    weights, rows = [n**0.7 for n in (2, 3, 5, 7, 11)], []  # No two scores tie.
    config = LikesThrees().recommended_config(Digits()).replace(parallelism=1, simulations=200)
    for policy in (LikesThrees(weights), OneByOne(weights)):
        rows.append(wuuct.search(Digits(), config, policy=policy, workers=0).tree.to_rows())
    assert not takes_batches(OneByOne())
    assert rows[0] == rows[1]


def test_a_reproducible_result_is_the_same_on_any_number_of_workers():
    config = LikesThrees().recommended_config(Digits()).replace(reproducible=True, parallelism=24)
    one, other = (
        wuuct.search(Digits(), config, policy=LikesThrees(), workers=count, seed=4).tree.to_rows()
        for count in (0, 2)
    )
    assert one == other


@pytest.mark.parametrize("workers", [0, 2])
async def test_a_deadline_or_cancellation_leaves_nothing_in_flight(workers):
    async with Planner(Digits(), policy=LikesThrees(wait=0.004), workers=workers) as planner:
        task = asyncio.create_task(planner.search(Digits(), seconds=30))
        await asyncio.sleep(0.05)
        task.cancel()
        result = await planner.search(Digits(), seconds=0.3)
        exact = await planner.search(Digits(), simulations=101, resume=result)
    assert {node.pending for node in result.tree.walk()} == {0}
    assert result.tree.visits == result.simulations > 0
    assert exact.tree.visits == result.simulations + 101


class Gamble(wuuct.Environment):
    """0 pays 0.5. 1 leads, one time in four, to a state that is worth 1."""

    stochastic = True

    def reset(self, seed=None):
        self.rng, self.worth, self.moves = Random(seed), 0.0, 0

    def legal_actions(self):
        return [0] if self.moves else [0, 1]

    def step(self, action):
        if not self.moves:
            self.worth = float(self.rng.random() < 0.25) if action else 0.5
        self.moves += 1
        return 0.0, False


class Worth(BatchPolicy):
    def encode(self, env):
        return env.worth

    def evaluate(self, states, actions):
        return [(None, worth) for worth in states]


def test_chance_is_averaged():
    (env := Gamble()).reset(0)
    config = SearchConfig(
        rollout_steps=0, discount=1, exploration=5, simulations=600, max_depth=2, seed=0
    )
    result = wuuct.search(env, config, policy=Worth(), workers=0)
    assert result.simulations == 600
    assert result.actions[0].value == 0.5
    assert result.actions[1].value == pytest.approx(0.25, abs=0.1)


class Turns(Digits):
    def __init__(self, players):
        super().__init__()
        self.players = players

    def player(self):
        return len(self.digits) % self.players

    def step(self, digit):
        super().step(digit)
        return (0.0,) * self.players if self.players > 2 else 0.0, False


@dataclasses.dataclass
class OwnDigit(BatchPolicy):
    """Each player is worth the first digit that they wrote."""

    players: int
    largest: int = 0

    def encode(self, env):
        return env.digits, env.player()

    def evaluate(self, states, actions):
        self.largest, answers = max(self.largest, len(states)), []
        for digits, mover in states:
            worth = (*digits, 2, 2, 2)[: self.players]
            answers.append((None, worth if self.players > 2 else worth[mover] - worth[1 - mover]))
        return answers


@pytest.mark.parametrize("players", [2, 3])
def test_each_player_follows_their_own_value(players):
    policy = OwnDigit(players)
    result = wuuct.search(Turns(players), policy=policy, simulations=1500, workers=0)
    assert result.line[:players] == (4,) * players
    assert policy.largest == USUAL_SIZE


def test_the_solver_still_proves_ends():
    class Pays(Digits):
        def step(self, digit):
            super().step(digit)
            return float(self.digits == (1, 2)), len(self.digits) == 2

    result = wuuct.search(Pays(), policy=LikesThrees(), simulations=5000, workers=0)
    assert (result.line, result.line_score) == ((1, 2), 1)
    assert result.simulations < 200


@pytest.mark.parametrize("answer", [None, [], [1.0], [([1, 1], float("nan"))], [([1], 0.0)]])
def test_a_wrong_answer_names_the_policy(answer):
    class Wrong(BatchPolicy):
        def encode(self, env):
            return None

        def evaluate(self, states, actions):
            return answer and answer * len(states)

    with pytest.raises(PolicyError, match="Wrong"):
        wuuct.search(Walk(width=2), policy=Wrong(), workers=0, check=False)
