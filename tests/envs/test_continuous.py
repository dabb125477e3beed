"""Gymnasium's action spaces that are not listed."""

import gymnasium as gym
import numpy as np
import onnx
import pytest
from gymnasium import spaces
from onnx import TensorProto, helper

import wuuct
from wuuct import Planner


class Sum(gym.Env):
    """One step, which pays the sum of the action's numbers."""

    observation_space = spaces.Discrete(1)

    def __init__(self, action_space):
        self.action_space = action_space

    def reset(self, *, seed=None, options=None):
        return 0, {}

    def step(self, action):
        assert self.action_space.contains(action)
        return 0, total(action), True, False, {}


def total(action):
    if isinstance(action, dict | tuple):
        return sum(map(total, action.values() if isinstance(action, dict) else action))
    return float(np.sum(action))


@pytest.mark.parametrize(
    ("space", "at_least"),
    [
        (spaces.Box(-1, 2, (2, 2)), 7.9),
        (spaces.Box(0, 9, (3,), np.int64), 27),
        (spaces.Box(-np.inf, np.inf, (2,)), 5),
        (spaces.Discrete(10**9), 8 * 10**8),
        (spaces.MultiBinary(40), 24),
        (spaces.Tuple([spaces.Discrete(3), spaces.MultiBinary(2)]), 4),
        (spaces.Dict(gear=spaces.Discrete(2), pedal=spaces.Box(0, 1, (1,))), 1.7),
    ],
)
def test_spaces_are_searched_with_no_option(space, at_least):
    env = wuuct.adapt(live := Sum(space))
    env.reset(0)
    result = wuuct.search(env, workers=0, seed=0)
    assert result.line_score == live.step(env.to_gymnasium(result.action))[1] >= at_least


def test_a_mask_by_axis_limits_the_draws():
    class Masked(Sum):
        def action_masks(self):
            return np.tile(np.arange(100) < 2, 4)

    env = wuuct.adapt(Masked(spaces.MultiDiscrete([100] * 4)))
    assert wuuct.search(env, workers=0, seed=0).line_score in (3, 4)


@pytest.mark.parametrize("workers", [0, 2])
async def test_the_pendulum_is_swung_up_and_held(workers):
    env = wuuct.make("Pendulum-v1")
    env.reset(1)
    async with Planner(env, workers=workers) as planner:
        moves = [move async for move in planner.play(env, env_steps=800, max_moves=60, seed=0)]
    assert min(move.reward for move in moves[-10:]) > -0.1
    assert max(move.result.stats.env_steps for move in moves) < 900


def test_a_continuous_onnx_policy_guides_the_draws(tmp_path):
    """Stable-Baselines3's outputs. This one pushes the way that the car moves."""
    nodes = [
        helper.make_node("MatMul", ["input", "push"], ["20"]),
        helper.make_node("MatMul", ["input", "nothing"], ["21"]),
        helper.make_node("MatMul", ["input", "nothing"], ["22"]),
    ]
    weights = [
        helper.make_tensor(name, TensorProto.FLOAT, [2, 1], values)
        for name, values in (("push", [0.01, 500]), ("nothing", [0, 0]))
    ]
    input, *outputs = (
        helper.make_tensor_value_info(name, TensorProto.FLOAT, [1, 1 + (name == "input")])
        for name in ("input", "20", "21", "22")
    )
    graph = helper.make_graph(nodes, "car", [input], outputs, weights)
    model = helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 17)])
    onnx.save(model, tmp_path / "car.onnx")
    env = wuuct.make("MountainCarContinuous-v0")
    env.reset(0)
    config = wuuct.SearchConfig(selection="portfolio", rollout_steps=150, simulations=4, discount=1)
    guided, alone = (
        wuuct.search(env, config, policy=policy, workers=0, seed=0).line_score
        for policy in (tmp_path / "car.onnx", None)
    )
    assert guided > 80 > alone
