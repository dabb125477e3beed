"""Simulations a second against gymcts (pip install gymcts). Both roll out to the episode's end."""

import logging
import time

import gymnasium
from gymcts.gymcts_agent import GymctsAgent
from gymcts.gymcts_deepcopy_wrapper import DeepCopyMCTSGymEnvWrapper

import wuuct
from tests.benchmarks.common import spread
from wuuct.workers.loops import run

SIMULATIONS = 300


def peer_rate(id, seed):
    env = DeepCopyMCTSGymEnvWrapper(gymnasium.make(id))
    env.reset(seed=seed)
    agent = GymctsAgent(env=env)
    started = time.perf_counter()
    agent.vanilla_mcts_search(num_simulations=SIMULATIONS)
    return SIMULATIONS / (time.perf_counter() - started)


async def measure(id, workers):
    env = wuuct.make(id)
    ours, theirs = [], []
    config = wuuct.SearchConfig(rollout_steps=500)
    async with wuuct.Planner(env, config, workers=workers) as planner:
        for seed in range(5):
            env.reset(seed)
            ours.append(
                SIMULATIONS / (await planner.search(env, simulations=SIMULATIONS)).stats.seconds
            )
            theirs.append(peer_rate(id, seed))
    ratios = [one / other for one, other in zip(ours, theirs, strict=True)]
    print(
        f"{id}: workers={workers} {spread(ours, 0)}, gymcts {spread(theirs, 0)}, "
        f"ratio {spread(ratios, 1)}"
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for id in ("CartPole-v1", "FrozenLake8x8-v1"):
        for workers in (0, None):
            run(measure(id, workers))
