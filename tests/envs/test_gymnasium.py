import copy
import random
import subprocess
import sys
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers

import wuuct
from wuuct import InvalidEnvironmentError, Planner, SearchConfig

SMALL = SearchConfig(simulations=12, rollout_steps=5, seed=0)


@pytest.fixture(autouse=True)
def no_screen(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    monkeypatch.setenv("SDL_AUDIODRIVER", "dummy")


def started(id, **options):
    env = wuuct.make(id, **options)
    env.reset(0)
    return env


class Echo(gym.Env):
    """One step, which pays the sum of the action."""

    observation_space = spaces.Discrete(1)

    def __init__(self, action_space):
        self.action_space = action_space

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        assert self.action_space.contains(action)
        return 0, float(np.sum(action)), True, False, {}


class Corridor(Echo):
    """Keeps a large table. Something rare happens at step 400, past what the trials see."""

    def __init__(self, rare=None):
        super().__init__(spaces.Discrete(2))
        self.table, self.rare, self.time = list(range(5000)), rare, 0

    def reset(self, *, seed=None, options=None):
        self.time = 0
        return super().reset(seed=seed)

    def step(self, action):
        self.time += 1
        if self.time == 400 and self.rare == "write":
            self.table[0] += 1
        if self.time == 400 and self.rare == "draw":
            self.np_random.random()
        return 0, 0.0, False, False, {}


@pytest.mark.parametrize(
    ("id", "options", "stochastic", "saving"),
    [
        ("CartPole-v1", {}, False, "attributes"),
        ("Acrobot-v1", {}, False, "attributes"),
        ("MountainCar-v0", {}, False, "attributes"),
        ("Blackjack-v1", {}, True, "attributes"),
        ("CliffWalking-v1", {}, False, "attributes"),
        ("CliffWalkingSlippery-v1", {}, True, "attributes"),
        ("FrozenLake-v1", {"is_slippery": False}, False, "attributes"),
        ("FrozenLake8x8-v1", {}, True, "attributes"),
        ("Taxi-v4", {}, False, "attributes"),
        ("Taxi-v4", {"fickle_passenger": True}, True, "attributes"),
        ("LunarLander-v3", {}, True, "replay"),
        ("ALE/Pong-v5", {}, True, "emulator"),
    ],
)
def test_built_in_environments_pass_the_checker_and_plan(id, options, stochastic, saving):
    env = started(id, **options)
    assert (env.stochastic, env.saving) == (stochastic, saving)
    assert wuuct.check_env(env).findings == ()
    assert wuuct.search(env, SMALL, workers=0).action in env.legal_actions()


def test_taxis_table_stays_out_of_snapshots_and_its_mask_is_honoured():
    live = gym.make("Taxi-v4")
    _, info = live.reset(seed=3)
    env = wuuct.adapt(live)
    assert len(env.snapshot()[1]) < 8000
    assert list(env.legal_actions()) == np.flatnonzero(info["action_mask"]).tolist()
    result = wuuct.search(env, SMALL.replace(discount=0), simulations=200, workers=0)
    assert set(result.actions) == set(env.legal_actions())
    assert min(node.value for node in result.tree.walk()) == -1  # No -10 for a wrong pick-up.


def test_slippery_frozen_lake_approaches_value_iteration():
    env = started("FrozenLake-v1", desc=["SF", "HG"], max_episode_steps=4)
    table = env.gymnasium_env.unwrapped.P

    @cache
    def exact(state, action, steps):
        return sum(
            p
            * (
                reward
                + (0 if done or steps == 1 else max(exact(after, a, steps - 1) for a in range(4)))
            )
            for p, after, reward, done in table[state][action]
        )

    errors = []
    for budget in (300, 10_000):
        config = SearchConfig(simulations=budget, discount=1, exploration=0.3, seed=0)
        result = wuuct.search(env, config, workers=0)
        errors.append(abs(result.value - max(exact(0, a, 4) for a in range(4))))
    assert result.action == max(range(4), key=lambda action: exact(0, action, 4))
    assert errors[1] < min(0.04, errors[0])


async def test_workers_get_the_true_state_of_lunar_lander():
    live = gym.make("LunarLander-v3")
    env = wuuct.adapt(live)
    live.reset()
    config = SearchConfig(simulations=4, rollout_steps=0)
    async with Planner(env, config, workers=1) as planner:
        for _ in range(2):
            for step in range(20):
                live.step(step % 4)
            result = await planner.search(env)
            # With its engines off, the lander's step is certain.
            assert result.actions[0].value == live.step(0)[1]


def test_an_episode_that_cannot_be_replayed_is_refused_with_the_remedy():
    live = gym.make("LunarLander-v3")
    live.reset(seed=0)
    live.step(1)
    with pytest.raises(InvalidEnvironmentError, match=r"adapt\(env\) before env.reset"):
        wuuct.search(wuuct.adapt(live), workers=0)


def test_time_limits_and_frame_stacks_are_state():
    live = wrappers.FrameStackObservation(gym.make("MountainCar-v0", max_episode_steps=20), 3)
    env = wuuct.adapt(live)
    live.reset(seed=0)
    for _ in range(15):
        live.step(2)
    saved, twin = env.snapshot(), copy.deepcopy(env)
    for _ in range(100):
        twin.restore(saved)
        assert [twin.step(0)[1] for _ in range(5)] == [False] * 4 + [True]
    assert wuuct.search(env, SearchConfig(discount=1), workers=1).value == -5
    assert live.get_wrapper_attr("_elapsed_steps") == 15
    twin.restore(saved)
    twin.step(1)
    assert np.array_equal(twin.observe(), live.step(1)[0])


@pytest.mark.parametrize("id", ["CartPole-v1", "Taxi-v4", "Blackjack-v1", "LunarLander-v3"])
def test_copies_of_a_rendering_environment_draw_nothing(id):
    live = gym.make(id, render_mode="human")
    env = wuuct.adapt(live)
    live.reset(seed=0)
    twin = copy.deepcopy(env)
    assert twin.gymnasium_env.render_mode != "human"
    assert twin.key() == env.key()
    wuuct.search(env, SMALL, workers=0)
    env.restore(env.snapshot())
    live.step(0)
    assert sys.modules["pygame"].display.get_init()
    live.close()


def test_workers_record_no_video(tmp_path):
    live = gym.make("CartPole-v1", render_mode="rgb_array")
    live = wrappers.RecordEpisodeStatistics(wrappers.RecordVideo(live, tmp_path / "videos"))
    live.reset(seed=0)
    live.step(0)
    wuuct.search(wuuct.adapt(live), SMALL.replace(rollout_steps=100), workers=1)
    assert list((tmp_path / "videos").iterdir()) == []
    assert (len(live.env.recorded_frames), live.episode_count) == (2, 0)
    live.env.recorded_frames.clear()


def test_workers_get_the_custom_map_and_reward_wrapper():
    live = gym.make("FrozenLake-v1", desc=["GS", "HH"], is_slippery=False)
    live = wrappers.TransformReward(live, lambda reward: 7 * reward)
    live.reset(seed=0)
    result = wuuct.search(wuuct.adapt(live), SMALL, workers=1)
    assert (result.action, result.value) == (0, 7)


def test_an_id_registered_inside_main_reaches_the_workers():
    script = """
import gymnasium as gym, wuuct
PAY = [3]
class Mine(gym.Env):
    action_space = observation_space = gym.spaces.Discrete(2)
    def reset(self, *, seed=None, options=None):
        return 0, {}
    def step(self, action):
        return 0, PAY[0] * action, True, False, {}
def main():
    global PAY
    gym.register("Mine-v0", entry_point=Mine, disable_env_checker=True)
    env = wuuct.make("Mine-v0")
    env.reset(0)
    print(wuuct.search(env, workers=1).value)
    PAY = [4]
    print(env.step(1)[0])
main()
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "3.0\n4.0\n"


async def test_another_map_is_not_searched_with_the_old_table():
    env = started("FrozenLake-v1")
    other = started("FrozenLake-v1", desc=["SGFF", "FFFF", "FFFF", "FFFF"], is_slippery=False)
    async with Planner(env, SMALL, workers=0) as planner:
        assert (await planner.search(started("FrozenLake-v1"))).simulations == 12
        assert (await planner.search(other)).actions[2].value == 1
        with pytest.raises(InvalidEnvironmentError, match="open a planner for it"):
            await planner.search(started("CartPole-v1"))


@pytest.mark.parametrize(("id", "frames"), [("ALE/Pong-v5", 4), ("PongNoFrameskip-v4", 1)])
def test_atari_ids_keep_gymnasiums_meaning(id, frames):
    twin = copy.deepcopy(started(id))
    ale = twin.gymnasium_env.unwrapped.ale
    before = ale.getEpisodeFrameNumber()
    twin.step(0)
    assert ale.getEpisodeFrameNumber() - before == frames
    assert twin.stochastic == (frames == 4)


def test_a_wrapped_atari_game_is_copied_in_mid_episode():
    live = wrappers.AtariPreprocessing(gym.make("BreakoutNoFrameskip-v4"))
    live = wrappers.FrameStackObservation(live, 4)
    live.reset(seed=0)
    for _ in range(10):
        live.step(1)
    twin = copy.deepcopy(wuuct.adapt(live))
    for action in (2, 2, 3):
        twin.step(action)
        assert np.array_equal(twin.observe(), live.step(action)[0])


@pytest.mark.parametrize(
    ("space", "options", "count", "best"),
    [
        (spaces.Discrete(3, start=-5), {}, 3, -3),
        (spaces.MultiDiscrete([2, 3], start=[1, -1]), {}, 6, (2, 1)),
        (spaces.MultiBinary([2, 2]), {}, 16, (1, 1, 1, 1)),
        (spaces.Box(-1, 2, (2,)), {"grid": [2, 4]}, 8, (2.0, 2.0)),
    ],
)
def test_action_spaces(space, options, count, best):
    env = wuuct.adapt(Echo(space), **options)
    assert len(env.legal_actions()) == count
    assert wuuct.search(env, workers=0).action == best
    assert space.contains(env.to_gymnasium(best))


@pytest.mark.parametrize(
    ("space", "message"),
    [
        (spaces.Box(0, 1, (20,)), "limit is 100,000"),
        (spaces.Box(0, np.inf), "no bounds"),
        (spaces.Text(3), "wrap it"),
    ],
)
def test_unusable_action_spaces(space, message):
    with pytest.raises(wuuct.ConfigError, match=message):
        wuuct.adapt(Echo(space), grid=5)


def test_action_masks_by_axis():
    class Masked(Echo):
        def action_masks(self):
            return np.array([True, False, True, True, False])

    env = wuuct.adapt(wrappers.TimeLimit(Masked(spaces.MultiDiscrete([2, 3])), 5))
    assert env.legal_actions() == ((0, 0), (0, 1))


def test_a_mask_from_before_the_adapter_must_be_passed():
    class Masked(Echo):
        def reset(self, *, seed=None, options=None):
            return 0, {"action_mask": np.array([1, 0], np.int8)}

    live = Masked(spaces.Discrete(2))
    _, info = live.reset()
    with pytest.raises(InvalidEnvironmentError, match="info=info"):
        wuuct.adapt(live).legal_actions()
    assert wuuct.adapt(live, info=info).legal_actions() == (0,)


@pytest.mark.parametrize(
    ("rare", "remedy"), [("write", {"saving": "everything"}), ("draw", {"stochastic": True})]
)
def test_what_the_trials_missed_is_caught_during_search(rare, remedy):
    config = SearchConfig(simulations=60, rollout_steps=500)
    ((name, value),) = remedy.items()
    with pytest.raises(InvalidEnvironmentError, match=f"{name}={value!r}"):
        wuuct.search(wuuct.adapt(Corridor(rare)), config, workers=0)
    assert wuuct.search(wuuct.adapt(Corridor(rare), **remedy), config, workers=0).simulations == 60


async def test_resume_works_while_the_user_steps_gymnasium():
    live = gym.make("FrozenLake-v1")
    live.reset(seed=0)
    env = wuuct.adapt(live)
    async with Planner(env, workers=1) as planner:
        first = await planner.search(env, simulations=200, seed=0)
        live.step(first.action)
        assert (await planner.search(env, simulations=1, resume=first)).tree.visits > 3
        while not any(live.step(1)[2:4]):
            pass
        with pytest.raises(wuuct.EpisodeOverError):
            await planner.search(env)


@pytest.mark.parametrize(
    ("pay", "has_chance"), [(abs, False), (lambda reward: reward + (random.random() < 1e-9), True)]
)
def test_a_wrapper_that_only_transforms_adds_no_chance_to_a_table(pay, has_chance):
    lake = gym.wrappers.FlattenObservation(gym.make("FrozenLake-v1", is_slippery=False))
    assert wuuct.adapt(gym.wrappers.TransformReward(lake, pay)).stochastic == has_chance


class Bins(gym.Env):
    """Its stock is inside a Python generator, and so can only be replayed."""

    action_space = observation_space = gym.spaces.Discrete(2)

    def __init__(self, has_own_dice=False):
        self.has_own_dice = has_own_dice

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        stock = random.random() if options else 1.0
        stock = np.random.default_rng(seed).random() if self.has_own_dice else stock
        self.stock = (each for each in [stock])
        return 0, {}

    def step(self, action):
        return 0, action * next(self.stock), True, False, {}


def test_replay_follows_a_reset_that_draws_globally_only_with_some_option():
    env = wuuct.adapt(live := Bins())
    live.reset(seed=0, options={"random": True})
    assert wuuct.search(env, workers=0, check=False).line_score == live.step(1)[1]


def test_an_episode_that_cannot_be_replayed_for_want_of_a_seed_is_refused():
    env = wuuct.adapt(live := Bins(has_own_dice=True))
    live.reset(seed=0)
    assert wuuct.search(env, workers=0, check=False).line_score == live.step(1)[1]
    live.reset()
    with pytest.raises(wuuct.InvalidEnvironmentError, match="pass a seed"):
        wuuct.search(env, workers=0, check=False)
