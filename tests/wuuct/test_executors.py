import asyncio
import json
import multiprocessing
import os
import socket
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import wuuct
from tests.processes import dask_cluster
from tests.toys import Bandit, Drift, Walk
from wuuct import Planner, SearchConfig
from wuuct.replicas import remote

CONFIG = SearchConfig(simulations=60, rollout_steps=4, reproducible=True)


class CountsArrivals(Walk):
    def __setstate__(self, state):
        vars(self).update(state)
        with open(self.log, "a") as log:
            print(os.getpid(), file=log)


def inline_rows(env):
    return wuuct.search(env, CONFIG, workers=0).tree.to_rows()


@pytest.mark.parametrize("env", [Walk(), Drift()])
async def test_standard_pools_give_the_inline_result_and_stay_open(env):
    context = multiprocessing.get_context("spawn")
    for executor in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, context)):
        with executor:
            async with Planner(env, CONFIG, executor=executor) as planner:
                assert planner.workers == executor._max_workers
                assert (await planner.search(env)).tree.to_rows() == inline_rows(env)
            assert executor.submit(abs, -1).result() == 1
    assert not remote._loaded
    assert not remote.stop_flags


async def test_threads_are_freed_by_deadline_and_cancellation():
    env = Walk(wait=0.001)
    with ThreadPoolExecutor(1) as executor:
        async with Planner(env, SearchConfig(rollout_steps=10**9), executor=executor) as planner:
            assert (await planner.search(env, seconds=0.05)).simulations == 0
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(planner.search(env), 0.05)
            assert executor.submit(abs, -1).result(30) == 1


async def test_errors_on_an_executor():
    with ThreadPoolExecutor(1) as executor:
        async with Planner(Bandit(), executor=executor) as planner:
            with pytest.raises(wuuct.InvalidEnvironmentError, match="nan"):
                await planner.search(Bandit([float("nan")]))
            executor.shutdown()
            with pytest.raises(wuuct.WorkerError, match="after shutdown"):
                await planner.search(Bandit())


def test_a_real_dask_cluster(tmp_path, cli):
    env = CountsArrivals(wait=0.003)
    env.log = tmp_path / "arrivals"

    async def scenario(client):
        async with Planner(env, CONFIG, executor=client.get_executor()) as planner:
            assert planner.workers == 2
            rows = [(await planner.search(env)).tree.to_rows() for _ in range(2)]
            pids = list(client.run(os.getpid).values())
            assert sorted(map(int, env.log.read_text().split())) == sorted(pids)
            async for result in planner.stream(env):
                if pids and result.simulations > 5:
                    os.kill(pids[0], 9)
                    pids = []
            assert rows == [result.tree.to_rows()] * 2 == [inline_rows(Walk())] * 2

    with dask_cluster() as client:
        asyncio.run(scenario(client))
        client.wait_for_workers(2)
        wuuct.search(env, CONFIG, executor=client.get_executor())
        while any(client.run(lambda: len(wuuct.replicas.remote._loaded)).values()):
            time.sleep(0.01)  # Until each worker has released the closed planner's model.
        arguments = ("--scheduler", client.scheduler.address, "--max-moves", 4, "--json")
        episode = json.loads(cli("play", "atari/pong", *arguments).stdout)
    assert (episode["workers"], episode["simulations"]) == (2, 250)


def test_a_scheduler_that_does_not_answer(cli):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        done = cli("play", "atari/pong", "--scheduler", f"127.0.0.1:{unused.getsockname()[1]}")
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert "no Dask scheduler answers" in line
