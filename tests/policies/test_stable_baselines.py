import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO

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
