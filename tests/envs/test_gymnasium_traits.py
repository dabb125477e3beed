"""What real Gymnasium environments do that the plain ones do not."""

import random
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers

import wuuct
from wuuct import InvalidEnvironmentError, Planner, SearchConfig


class Shelf(gym.Env):
    """Three steps, each of which pays its action."""

    action_space, observation_space = spaces.Discrete(3), spaces.Discrete(1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time = 0
        return self.seen(), self.info()

    def step(self, action):
        self.time += 1
        return self.seen(), self.pay(action), self.time == 3, False, self.info()

    def pay(self, action):
        return float(np.sum(action))

    def seen(self):
        return 0

    def info(self):
        return {}


def adapted(env=Shelf, **members):
    env = wuuct.adapt(type("Custom", (env,), members)() if isinstance(env, type) else env)
    env.reset(0)
    return env


MASK = np.array([1, 1, 0], np.int8)
IN_OBSERVATION = {
    "observation_space": spaces.Dict(action_mask=spaces.MultiBinary(3)),
    "seen": lambda self: {"action_mask": MASK},
}


@pytest.mark.parametrize(
    "members",
    [
        IN_OBSERVATION,
        {"info": lambda self: {"action_masks": [True, True, False]}},
        {"valid_action_mask": lambda self: MASK},
        {"get_action_mask": lambda self: MASK.astype(float)},
        {"action_mask": property(lambda self: MASK)},
    ],
)
def test_masks_are_found(members):
    assert wuuct.search(adapted(**members), workers=0).line == (1, 1, 1)


def test_a_mask_is_found_under_wrappers_that_hide_or_renumber_it():
    kind = type("Masked", (Shelf,), IN_OBSERVATION)
    assert wuuct.search(adapted(wrappers.FlattenObservation(kind())), workers=0).line == (1, 1, 1)
    turned = wrappers.TransformAction(kind(), lambda action: 2 - action, spaces.Discrete(3))
    assert adapted(turned).legal_actions() == (1, 2)


@pytest.mark.parametrize(
    ("mask", "outcome"),
    [
        ([True, True, False, False], ((0, 0), (0, 1))),
        (([1, 0], [1, 0]), ((0, 0),)),
        ([1, 1, 1, 1], ((0, 0), (0, 1), (1, 0), (1, 1))),
        ([1, 0, 1, 0], "by action or by axis"),
        ([0, -np.inf, 0, 0], "logits"),
        ([0, 1, 2, 3], "does not look like flags"),
    ],
)
def test_a_mask_is_read_rightly_or_refused(mask, outcome):
    members = {
        "action_space": spaces.MultiDiscrete([2, 2]),
        "info": lambda _: {"action_mask": mask},
    }
    if isinstance(outcome, str):
        with pytest.raises(InvalidEnvironmentError, match=outcome):
            adapted(**members)
    else:
        assert adapted(**members).legal_actions() == outcome


class Growing(Shelf):
    def reset(self, **arguments):
        self.action_space = spaces.Discrete(2)
        return super().reset(**arguments)

    def pay(self, action):
        assert action < self.action_space.n
        if self.time == 1:
            self.action_space = spaces.Discrete(5)
        else:
            self.action_space.n = np.int64(3)
        return float(action)


@pytest.mark.parametrize("workers", [0, 1])
async def test_an_action_space_that_changes(workers):
    env = adapted(wrappers.TimeLimit(Growing(), 9))
    async with Planner(env, workers=workers) as planner:
        assert [move.action async for move in planner.play(env)] == [1, 4, 2]


@pytest.mark.parametrize("workers", [0, 1])
async def test_other_wrappers_and_functions_on_one_planner(workers):
    def scaled(factor):
        return wrappers.TransformReward(Shelf(), lambda reward: factor * reward)

    async with Planner(adapted(scaled(1)), workers=workers) as planner:
        lives = [scaled(-1), scaled(2), Shelf(), wrappers.TimeLimit(scaled(5), 1), scaled(1)]
        scores = [(await planner.search(adapted(live))).line_score for live in lives]
    assert scores == [0, 12, 6, 10, 6]


class Process(Shelf):
    """It holds a running generator, so only replay can restore it."""

    def __init__(self, wages=(0, 0, 0), draw=None):
        self.wages, self.draw = list(wages), draw

    def reset(self, *, seed=None, options=None):
        self.process = self.days(random.Random(seed))
        return super().reset(seed=seed)

    def days(self, rng):
        while True:
            yield {None: self.time, "own": rng, "global": random}[self.draw]

    def pay(self, action):
        day = next(self.process)
        return self.wages[action] + (action == (day.randrange(3) if self.draw else day % 3))


async def test_replay_keeps_arguments_and_later_changes_and_holds_no_action():
    env = adapted(live := Process([5, 5, 0]))
    async with Planner(env, workers=1) as planner:
        assert (env.saving, (await planner.search(env)).line_score) == ("replay", 17)
        env.step(1)
        live.wages[2] = 50
        assert (await planner.search(env)).line_score == 101


@pytest.mark.parametrize("draw", ["own", "global"])
async def test_replay_does_not_read_the_future(draw):
    random.seed(0)
    before = random.getstate()
    env, wins = adapted(Process(draw=draw)), 0
    async with Planner(env, SearchConfig(simulations=6, max_depth=1), workers=0) as planner:
        await planner.search(env)
        assert random.getstate() == before
        for seed in range(15):
            env.reset(seed)
            wins += [move.score async for move in planner.play(env, seed=seed)][-1]
    assert 5 < wins < 27  # Of 45, a third by chance.


def test_a_helper_that_shares_the_generator():
    def reset(self, **arguments):
        answer = Shelf.reset(self, **arguments)
        self.road = SimpleNamespace(rng=self.np_random)
        return answer

    env = adapted(reset=reset, pay=lambda self, _: self.np_random.random() + self.road.rng.random())
    assert (env.saving, wuuct.check_env(env).findings) == ("attributes", ())


@pytest.mark.parametrize(
    "make",
    [
        lambda: wuuct.make("BipedalWalker-v3", grid=2),
        lambda: wuuct.adapt(wrappers.StickyAction(gym.make("LunarLander-v3"), 0.25)),
    ],
)
def test_box2d_replays_in_later_episodes_too(make):
    env, config = make(), SearchConfig(simulations=4, rollout_steps=2)
    for seed in range(2):
        env.reset(seed)
        for step in range(30):
            env.step(env.legal_actions()[step % 4])
    assert wuuct.search(env, config, workers=0).simulations == 4


def test_pixels_of_a_classic_environment_are_saved_by_attributes(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    live = wrappers.AddRenderObservation(gym.make("CartPole-v1", render_mode="rgb_array"))
    assert wuuct.adapt(live).saving == "attributes"


def test_an_error_in_step_comes_with_its_own_traceback():
    def pay(self, action):
        raise ValueError("that job is already scheduled")

    with pytest.raises(wuuct.SimulationError, match=r"(?s)already scheduled.*Traceback.*in pay"):
        adapted(pay=pay)


@pytest.mark.parametrize(("workers", "saving"), [(0, None), (0, "everything"), (1, None)])
async def test_a_certain_table_that_gains_chance_later_hides_its_future(workers, saving):
    live = gym.make("FrozenLake-v1", is_slippery=False, max_episode_steps=1)
    env = wuuct.adapt(live, saving=saving)
    live.reset(seed=0)
    async with Planner(env, workers=workers) as planner:
        assert (await planner.search(env)).line_score == 0
        live.unwrapped.P[0][2] = [(0.5, 1, 5.0, True), (0.5, 4, -1.0, True)]
        result = await planner.search(env, simulations=400, seed=0)
    assert result.line_score is None and result.value == pytest.approx(2, abs=0.8)


def test_chance_can_be_declared_on_the_adapter_as_on_any_environment():
    env = wuuct.make("FrozenLake-v1", is_slippery=False, max_episode_steps=1, stochastic=False)
    env.reset(0)
    env.gymnasium_env.unwrapped.P[0][2] = [(0.5, 1, 5.0, True), (0.5, 4, -1.0, True)]
    env.stochastic = True
    result = wuuct.search(env, workers=0, simulations=400, seed=0)
    assert result.value == pytest.approx(2, abs=0.8)
