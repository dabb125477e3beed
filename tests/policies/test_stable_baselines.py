import sys
import types

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import QRDQN, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import wuuct
from wuuct_policies import OnnxPolicy
from wuuct_policies.training.problem import Problem
from wuuct_policies.training.teachers import from_stable_baselines


class Picture(gym.Env):
    observation_space = gym.spaces.Box(0, 255, (40, 40, 3), np.uint8)
    action_space = gym.spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.picture = self.np_random.integers(256, size=(40, 40, 3), dtype=np.uint8)
        return self.picture, {}

    def step(self, action):
        return self.picture, 0.0, False, False, {}


class Deterministic(torch.nn.Module):
    def __init__(self, policy):
        super().__init__()
        self.policy = policy

    def forward(self, observation):
        return self.policy(observation, deterministic=True)


def agent_and_env(kind, algorithm=PPO, **options):
    make = Picture if kind == "pixels" else lambda: gym.make(kind)
    network = "CnnPolicy" if kind == "pixels" else "MlpPolicy"
    return algorithm(network, make(), seed=0, **options), wuuct.adapt(make())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["CartPole-v1", "FrozenLake-v1", "pixels"])
def test_the_usual_export_gives_the_agents_action_and_value(kind, tmp_path):
    agent, env = agent_and_env(kind)
    env.reset(0)
    example = agent.policy.obs_to_tensor(env.observe())[0].float()
    torch.onnx.export(Deterministic(agent.policy), (example,), tmp_path / "a.onnx", dynamo=False)
    policy = OnnxPolicy(tmp_path / "a.onnx")
    policy.prepare(env, wuuct.SearchConfig())
    for seed in range(5):
        env.reset(seed)
        action = agent.predict(env.observe(), deterministic=True)[0]
        value = agent.policy.predict_values(agent.policy.obs_to_tensor(env.observe())[0]).item()
        legal = env.legal_actions()
        assert policy.prior(env, legal) == [float(each == action) for each in legal]
        assert policy.value(env) == pytest.approx(value, abs=1e-4)
    config = wuuct.SearchConfig(simulations=8, rollout_steps=3)
    assert wuuct.search(env, config, policy=policy, workers=0).simulations == 8


@pytest.mark.parametrize(
    ("kind", "algorithm", "options"),
    [("FrozenLake-v1", PPO, {}), ("pixels", PPO, {}), ("CartPole-v1", DQN, {"buffer_size": 10})],
)
def test_a_saved_agent_becomes_a_teacher(kind, algorithm, options, tmp_path):
    agent, env = agent_and_env(kind, algorithm, gamma=0.9, **options)
    agent.save(tmp_path / "agent.zip")
    env.reset(0)
    teacher, discount = from_stable_baselines(tmp_path / "agent.zip", Problem.of(env, 1, 1), {})
    observation = agent.policy.obs_to_tensor(env.observe())[0]
    value = (
        agent.q_net(observation).max()
        if algorithm is DQN
        else agent.policy.predict_values(observation)
    )
    assert discount == 0.9
    assert teacher.value(env) == pytest.approx(value.item(), abs=1e-4)
    best = np.argmax(teacher.prior(env, env.legal_actions()))
    assert best == agent.predict(env.observe(), deterministic=True)[0]


def test_a_file_that_is_no_agent(tmp_path):
    (tmp_path / "agent.zip").write_text("no zip")
    with pytest.raises(wuuct.PolicyError, match="does not load as a Stable-Baselines3 agent"):
        from_stable_baselines(
            tmp_path / "agent.zip", Problem.of(wuuct.make("CartPole-v1"), 1, 1), {}
        )


def teacher_of(agent, folder, **options):
    agent.save(folder / "agent.zip")
    (env := wuuct.make("CartPole-v1")).reset(0)
    return from_stable_baselines(folder / "agent.zip", Problem.of(env, 1, 1), options)[0], env


def test_other_algorithms_teach_or_say_why_not(tmp_path):
    agent = QRDQN("MlpPolicy", "CartPole-v1", buffer_size=10)
    teacher, env = teacher_of(agent, tmp_path)
    best = agent.quantile_net(torch.as_tensor(env.observe()[None])).mean(1).max()
    assert teacher.value(env) == pytest.approx(best.item(), abs=1e-4)
    with pytest.raises(wuuct.PolicyError, match="recurrent"):
        teacher_of(RecurrentPPO("MlpLstmPolicy", "CartPole-v1"), tmp_path)


def test_the_old_gyms_spaces_load_where_it_is_installed(tmp_path, monkeypatch):
    agent, module = PPO("MlpPolicy", "CartPole-v1"), types.ModuleType("old_spaces")
    module.Discrete = type("Discrete", (), {"__module__": "old_spaces", "n": 2})
    monkeypatch.setitem(sys.modules, "old_spaces", module)
    agent.action_space = module.Discrete()
    teacher, env = teacher_of(agent, tmp_path)
    assert len(teacher.prior(env, [0, 1])) == 2


@pytest.mark.parametrize(
    ("algorithm", "options"), [(PPO, {"n_steps": 64, "n_epochs": 1}), (DQN, {"buffer_size": 99})]
)
def test_vecnormalize_statistics_are_applied_or_asked_for(algorithm, options, tmp_path):
    teacher_of(algorithm("MlpPolicy", "CartPole-v1", seed=0, **options).learn(64), tmp_path)
    normalized = VecNormalize(make_vec_env("CartPole-v1"))
    agent = algorithm("MlpPolicy", normalized, seed=0, **options).learn(64)
    with pytest.raises(wuuct.PolicyError, match="VecNormalize.*vecnormalize=FILE"):
        teacher_of(agent, tmp_path)
    with pytest.raises(wuuct.PolicyError, match="does not load as what VecNormalize"):
        teacher_of(agent, tmp_path, vecnormalize=tmp_path / "agent.zip")
    normalized.save(tmp_path / "statistics.pkl")
    teacher, env = teacher_of(agent, tmp_path, vecnormalize=tmp_path / "statistics.pkl")
    seen = torch.as_tensor(normalized.normalize_obs(env.observe()[None]))
    value = agent.q_net(seen).max() if algorithm is DQN else agent.policy.predict_values(seen)
    assert teacher.value(env) == pytest.approx(
        normalized.unnormalize_reward(value.item()), abs=1e-3
    )
