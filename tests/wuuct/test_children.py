"""An environment's own processes, and a planner inside someone else's."""

import asyncio
import multiprocessing
import os
import signal
import subprocess
import time

import psutil
import pytest

import wuuct
from tests.processes import live_pids
from tests.toys import Bandit, Walk


class Spawner(Bandit):
    def __init__(self, file, how):
        super().__init__()
        self.file, self.how = file, how

    def step(self, action):
        if self.how == "fork":
            helper = multiprocessing.get_context("fork").Process(target=time.sleep, args=(100,))
            helper.start()
        else:
            helper = subprocess.Popen(["sleep", "100"], close_fds=False)
        with self.file.open("a") as file:
            print(helper.pid, file=file)
        time.sleep(100)


async def helpers(file, count):
    while len(pids := file.read_text().split() if file.exists() else []) < count:
        await asyncio.sleep(0.01)
    return [int(pid) for pid in pids]


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("how", ["fork", "program"])
async def test_children_hide_no_crash_and_end_with_their_worker(how, tmp_path):
    env = Spawner(tmp_path / "pids", how)
    async with asyncio.timeout(60):
        async with wuuct.Planner(env, workers=1, check=False) as planner:
            search = asyncio.create_task(planner.search(env))
            await helpers(env.file, 1)
            os.kill(live_pids(planner).pop(), signal.SIGKILL)
            pids = await helpers(env.file, 2)
        with pytest.raises(wuuct.PlannerClosedError):
            await search
        while any(map(is_running, pids)):
            await asyncio.sleep(0.01)


def decide():
    config = wuuct.SearchConfig(simulations=3, rollout_steps=1)
    return wuuct.search(Walk(wait=0.02), config)


def test_a_daemonic_process_searches_inline_and_returns_its_result(monkeypatch, request):
    monkeypatch.syspath_prepend(request.config.rootpath)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(decide).tree.visits == 3
