"""Chance is found by its effect, whoever draws."""

import random
import statistics

import gymnasium
import numpy as np
import pytest
import scipy.stats
import torch

import wuuct
from wuuct import InvalidEnvironmentError, Planner, SearchConfig
from wuuct.states.draws import drawn_since, look


def aliased():
    import numpy.random as library

    return library.randint(2)


class Coin(wuuct.Environment):
    """Call a coin, or take 0.7."""

    stochastic = True

    def __init__(self, source):
        self.source, self.over, self.numpy = source, False, np.random.default_rng(0)
        self.torch, self.space = torch.Generator().manual_seed(0), gymnasium.spaces.Discrete(2)
        self.bits = np.random.PCG64(0)
        self.held = {"scipy": scipy.stats.bernoulli(0.5).rvs, "method": random.random}.get(source)

    def reset(self, seed=None):
        self.over = False

    def legal_actions(self):
        return [] if self.over else [0, 1, "pass"]

    def step(self, action):
        self.over = True
        return 0.7 if action == "pass" else float(action == SOURCES[self.source](self)), True


SOURCES = {
    "library": lambda env: statistics.NormalDist().samples(1)[0] > 0,
    "import": lambda env: aliased(),
    "torch": lambda env: torch.randint(2, ()).item(),
    "torch.Generator": lambda env: torch.randint(2, (), generator=env.torch).item(),
    "space": lambda env: env.space.sample(),
    "bits": lambda env: env.bits.random_raw() % 2,
    "scipy": lambda env: env.held(),
    "method": lambda env: env.held() < 0.5,
    "spawn": lambda env: env.numpy.spawn(1)[0].integers(2),
}


def global_states():
    return random.getstate(), np.random.get_state()[2], torch.get_rng_state().tolist()


@pytest.mark.parametrize("source", SOURCES)
def test_declared_chance_is_reseeded_and_the_globals_are_left_as_they_were(source, caplog):
    config, before = SearchConfig(simulations=600, seed=0), global_states()
    first, second = (wuuct.search(Coin(source), config, workers=0) for _ in range(2))
    assert first.action == "pass" and 0.3 < first.actions[0].value < 0.7
    assert first.actions == second.actions and global_states() == before
    assert not caplog.records


@pytest.mark.parametrize("source", SOURCES)
def test_undeclared_chance_is_named_as_the_cause(source, caplog):
    """By the check, if its few milliseconds show an effect, and otherwise by the search."""
    env = Coin(source)
    env.stochastic = False
    try:
        result = wuuct.search(env, workers=0, simulations=600, seed=0)
    except InvalidEnvironmentError as error:
        assert "set stochastic = True" in str(error)
    else:
        assert "searched as stochastic: set stochastic = True" in caplog.text
        assert (result.action, result.line_score) == ("pass", None)


class Sums(wuuct.Environment):
    """It adds up in a random order."""

    def __init__(self, risk=0.0):
        self.risk, self.taken = risk, ()

    def reset(self, seed=None):
        self.taken = ()

    def legal_actions(self):
        return [1, 2] if len(self.taken) < 3 else []

    def step(self, number):
        self.taken += (number,)
        is_lost = self.taken == (2, 2, 2) and random.random() < self.risk
        return sum(random.sample(self.taken, len(self.taken))) - 1e6 * is_lost, len(self.taken) == 3


@pytest.mark.parametrize("workers", [0, 1])
def test_draws_with_no_effect_are_no_chance_and_are_told_of(workers, caplog):
    result = wuuct.search(Sums(), workers=workers, simulations=100)
    assert (result.line, result.line_score) == ((2, 2, 2), 12)
    assert ["no effect" in each for each in caplog.messages] == [True]


async def test_a_rare_effect_among_idle_draws_is_found(caplog):
    async with Planner(Sums(), workers=0) as planner:
        (env := Sums(risk=0.05)).taken = 2, 2
        result = await planner.search(env, simulations=600, seed=0)
    assert (result.action, result.line_score) == (1, None)
    assert "searched as stochastic" in caplog.messages[-1]


class Whimsical(wuuct.Policy):
    def rollout_action(self, env, actions, rng):
        return random.choice(actions)


class Tensor(wuuct.Environment):
    def reset(self, seed=None):
        self.place, self.moves = torch.zeros(2), 0

    def legal_actions(self):
        return [0, 1] if self.moves < 4 else []

    def step(self, axis):
        self.place, self.moves = self.place + torch.eye(2)[axis], self.moves + 1
        return float(self.place.prod()) * (self.moves == 4), self.moves == 4


@pytest.mark.parametrize("policy", [None, Whimsical()])
def test_neither_a_tensor_nor_a_policys_draws_are_chance(policy, caplog):
    (env := Tensor()).reset()
    before = global_states()
    assert wuuct.search(env, workers=0, policy=policy).line_score == 4
    assert not caplog.messages and global_states() == before


def test_equal_tensors_have_one_key():
    one, other = Tensor(), Tensor()
    for env, moves in ((one, [0, 1]), (other, [1, 0])):
        env.reset()
        list(map(env.step, moves))
    assert one.key() == other.key()
    one.step(0), other.step(1)
    assert one.key() != other.key()


def test_declared_dice_that_no_walk_meets_are_not_refused(caplog):
    class Late(wuuct.Environment):
        stochastic, day = True, 0

        def reset(self, seed=None):
            self.day = 0

        def legal_actions(self):
            return ["quit", "go"] if self.day < 30 else []

        def step(self, action):
            self.day = 31 if action == "quit" else self.day + 1
            return (random.random() if self.day == 30 else action == "go"), self.day >= 30

    assert wuuct.search(Late(), workers=0, simulations=50).action == "go"
    assert "no walk met any chance" in caplog.text


@pytest.mark.parametrize("normal", [lambda: random.gauss(0, 1), np.random.normal])
def test_a_normal_number_that_was_put_aside_is_a_draw_too(normal):
    for _ in range(2):
        before = look()
        normal()
        assert drawn_since(before)


class Replayed(wuuct.Environment):
    """It looks at a price, and may then buy. `restore` replays the moves and the seeds."""

    stochastic = True

    def reset(self, seed=None):
        self.log, self.made, self.price = (), 0, 0

    def legal_actions(self):
        return [["look"], ["buy", "pass"], []][self.made]

    def step(self, action):
        self.log, self.made = (*self.log, action), self.made + 1
        if action == "look":
            self.price = random.choice([-1, 1])
        return self.price * (action == "buy"), self.made == 2

    def reseed(self, seed):
        self.log += (seed,)
        random.seed(seed)

    def snapshot(self):
        return self.log

    def restore(self, log):
        self.reset()
        for entry in log:
            self.step(entry) if isinstance(entry, str) else self.reseed(entry)

    def key(self):
        return self.made, self.price


@pytest.mark.parametrize("seed", range(6))
def test_a_replay_can_count_on_the_seed_that_it_gave_a_global_generator(seed, caplog):
    (env := Replayed()).reset()
    result = wuuct.search(env, simulations=300, workers=0, seed=seed)
    buys = {node.value for node in result.tree.walk() if node.action == "buy" and node.children}
    assert buys == {-1, 1} and not caplog.records
    assert result.value == pytest.approx(0.5, abs=0.15)
