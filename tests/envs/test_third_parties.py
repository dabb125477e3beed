"""Other people's environments, with their real packages."""

import random

import gymnasium as gym
import numpy as np
import pytest
import simpy

import wuuct
from wuuct import Planner, SearchConfig


def test_minigrid_door_and_key_is_solved_with_no_config():
    env = wuuct.make("minigrid:MiniGrid-DoorKey-5x5-v0")
    env.reset(1)
    reward, done = [env.step(action) for action in wuuct.search(env, seed=0).line][-1]
    assert done and reward > 0.8
    with pytest.raises(wuuct.InvalidEnvironmentError, match="policy needs an array"):
        env.observe()


def test_highway_intersection_is_saved_by_attributes_and_planned():
    live = gym.make("highway_env:intersection-v0", config={"initial_vehicle_count": 2})
    live.reset(seed=0)
    env = wuuct.adapt(live)
    before = [vehicle.position.tolist() for vehicle in live.unwrapped.road.vehicles]
    result = wuuct.search(env, SearchConfig(simulations=3, rollout_steps=0), workers=1)
    assert (env.saving, env.stochastic) == ("attributes", True)
    assert [vehicle.position.tolist() for vehicle in live.unwrapped.road.vehicles] == before
    assert result.value == pytest.approx(live.step(result.action)[1], abs=0.01)


@pytest.mark.parametrize("id", ["Reacher-v5", "Hopper-v5", "Ant-v5"])
async def test_mujoco_is_saved_exactly_in_kilobytes(id):
    env = wuuct.make(id, grid=2)
    env.reset(0)
    config = SearchConfig(simulations=4, rollout_steps=0, max_depth=1)
    async with Planner(env, config, workers=int(id == "Reacher-v5")) as planner:
        async for move in planner.play(env, max_moves=4):
            assert move.result.value == move.reward
        env.gymnasium_env.unwrapped.model.actuator_gear[:] *= 0.5
        async for move in planner.play(env, max_moves=2):
            assert move.result.value == move.reward
    assert (env.saving, len(env.snapshot()[1]) < 10_000) == ("mujoco", True)


class Workshop:
    """Jobs take a random time. The fast machine is booked in turn with the slow one."""

    def open(self, seed):
        self.sim, self.rng, self.done = simpy.Environment(), random.Random(seed), 0
        self.machines = [simpy.Resource(self.sim) for _ in self.speeds]

    def work(self, machine, rng):
        with self.machines[machine].request() as turn:
            yield turn
            yield self.sim.timeout(rng.expovariate(self.speeds[machine]))

    def send(self, machine):
        began = self.sim.now
        self.sim.run(self.sim.process(self.work(machine, self.rng)))
        self.done += 1
        return began - self.sim.now, self.done == 4


class GymWorkshop(Workshop, gym.Env):
    action_space, observation_space = gym.spaces.Discrete(2), gym.spaces.Box(0, np.inf, ())

    def __init__(self, speeds):
        self.speeds = speeds

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.open(seed)
        return np.array(0.0), {}

    def step(self, action):
        reward, done = self.send(action)
        return np.array(self.sim.now), reward, done, False, {}


class OwnWorkshop(Workshop, wuuct.Environment):
    stochastic = True

    def __init__(self, speeds):
        self.speeds = speeds

    def reset(self, seed=None):
        self.open(seed)
        self.sim.process(self.work(0, random.Random(0)))
        self.sim.run()

    def legal_actions(self):
        return [0, 1] if self.done < 4 else []

    def step(self, action):
        return self.send(action)

    def snapshot(self):
        return self.done

    def restore(self, snapshot):
        self.open(0)
        self.done = snapshot


@pytest.mark.parametrize("workers", [0, 1])
@pytest.mark.parametrize("kind", [GymWorkshop, OwnWorkshop])
def test_a_simpy_model_with_its_own_generator(kind, workers):
    env = wuuct.adapt(kind([0.2, 1.0]))
    env.reset(3)
    env.step(0)
    config = SearchConfig(simulations=300, rollout_steps=0, max_depth=1, exploration=3, seed=0)
    result = wuuct.search(env, config.replace(widening_exponent=1), workers=workers)
    # The mean times, not those that the live generator has in store.
    assert result.actions[1].value == pytest.approx(-1, abs=0.4)
    assert result.actions[0].value == pytest.approx(-5, abs=2.5)
    assert (result.action, result.value != env.step(1)[0]) == (1, True)
