"""The planner as a guest, on both event loops and with both start methods.

Time limits here only tell "returns" from "hangs". Speed is measured in tests/benchmarks.
"""

import asyncio
import ctypes
import logging
import os
import signal
import sys
import threading
import time
from contextlib import aclosing
from pathlib import Path

import psutil
import pytest

import wuuct
from tests.processes import worker_pids
from tests.toys import Bandit, Drift, Walk
from wuuct import Planner, SearchConfig
from wuuct.tree.view import tree_of
from wuuct.workers.sizing import usable_cores

SHORT = SearchConfig(rollout_steps=3, simulations=20)
ENDLESS = SearchConfig(rollout_steps=10**9)


class Trap(Walk):
    """Springs in the states whose `trap` is set; once only, if there is a `marker` file."""

    def __init__(self, trap=None, marker=None):
        super().__init__()
        self.trap, self.marker = trap, marker

    def snapshot(self):
        return self.position, self.trap, self.marker

    def restore(self, snapshot):
        self.position, self.trap, self.marker = snapshot

    def step(self, action):
        if self.trap and not (self.marker and self.marker.exists()):
            if self.marker:
                self.marker.touch()
            getattr(self, self.trap)()
        return super().step(action)

    def hang(self):
        ctypes.PyDLL(None).sleep(1000)  # Holds the GIL.

    def crash(self):
        os.kill(os.getpid(), signal.SIGKILL)

    def throw(self):
        raise Unpicklable("no", "way")

    def leave(self):
        sys.exit(3)


class Unpicklable(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


def test_a_step_that_never_returns(host):
    async def scenario():
        async with host.planner(Trap(), SHORT, workers=1) as planner:
            before = await worker_pids(planner)
            result = await planner.search(Trap("hang"), seconds=0.1)
            assert (result.simulations, result.actions) == (0, {})
            assert result.action in (0, 1)
            assert (await planner.search(Trap())).simulations == 20
            after = await worker_pids(planner)
            assert before != after
            await planner.search(Trap("hang"), seconds=0.1)
        assert not any(map(psutil.pid_exists, before | after))

    host.run(scenario())


@pytest.mark.parametrize("trap", ["crash", "hang"])
def test_a_lost_task_is_retried_and_the_budget_completed(host, trap, tmp_path, caplog):
    async def scenario():
        timeout = 0.7 if trap == "hang" else None
        async with host.planner(Trap(), SHORT, workers=2, task_timeout=timeout) as planner:
            result = await planner.search(Trap(trap, tmp_path / "sprung"))
        assert result.simulations == result.tree.visits == 20

    with caplog.at_level(logging.WARNING, "wuuct"):
        host.run(scenario())
    assert {"crash": "SIGKILL", "hang": "task_timeout=0.7"}[trap] in caplog.text


def test_a_deadly_state_fails_its_own_search_only(host):
    async def scenario():
        async with host.planner(Trap(), SHORT.replace(parallelism=1), workers=2) as planner:
            innocent = asyncio.create_task(planner.search(Trap(), simulations=300))
            with pytest.raises(wuuct.WorkerError, match="4 workers .* SIGKILL"):
                await planner.search(Trap("crash"))
            assert (await innocent).simulations == 300
            assert (await planner.search(Trap())).simulations == 20

    host.run(scenario())


def test_errors_arrive_with_their_traceback_and_the_pool_lives(host):
    async def scenario():
        async with host.planner(Trap(), SHORT, workers=1) as planner:
            before = await worker_pids(planner)
            with pytest.raises(wuuct.SimulationError, match="(?s)Unpicklable: no way.*in throw"):
                await planner.search(Trap("throw"))
            with pytest.raises(wuuct.SimulationError, match="SystemExit"):
                await planner.search(Trap("leave"))
            assert await worker_pids(planner) == before

    host.run(scenario())


def test_deadlines_and_cancellation_free_a_worker_in_an_endless_rollout(host):
    async def scenario():
        env = Walk(wait=0.001)
        async with host.planner(env, ENDLESS, workers=1) as planner:
            before = await worker_pids(planner)
            assert (await planner.search(env, seconds=0.05)).simulations == 0
            with pytest.raises(TimeoutError):
                async with asyncio.timeout(0.05):
                    await planner.search(env)
            assert await worker_pids(planner) == before

    host.run(scenario())


def test_idle_workers_rest_with_one_thread_each(host):
    class Threads(Bandit):
        def step(self, action):
            import cv2
            import threadpoolctl

            counts = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
            return max(cv2.getNumThreads(), *counts), True

    async def scenario():
        async with host.planner(Threads(), workers=1, check=False) as planner:
            assert (await planner.search(Threads())).value == 1
            worker = psutil.Process(*await worker_pids(planner))
            await asyncio.sleep(0.1)
            before = worker.num_ctx_switches(), worker.cpu_times()
            await asyncio.sleep(0.3)
            assert (worker.num_ctx_switches(), worker.cpu_times()) == before

    host.run(scenario())


def test_a_pool_opened_from_a_short_lived_thread_lives_on(host):
    with asyncio.Runner(loop_factory=host.loop_factory) as runner:
        planner, loop = host.planner(Walk(), SHORT, workers=1), runner.get_loop()
        thread = threading.Thread(target=loop.run_until_complete, args=[planner.__aenter__()])
        thread.start()
        thread.join()
        before = runner.run(worker_pids(planner))
        time.sleep(0.1)
        assert runner.run(planner.search(Walk())).simulations == 20
        assert runner.run(worker_pids(planner)) == before
        runner.run(planner.aclose())


def test_large_snapshots_make_the_round_trip(host):
    async def scenario():
        config, rows = SHORT.replace(simulations=8, reproducible=True), []
        for padding, workers in ((0, 0), (5_000_000, 1)):
            async with host.planner(Walk(padding=padding), config, workers=workers) as planner:
                rows.append((await planner.search(Walk(padding=padding))).tree.to_rows())
        assert rows[0] == rows[1]

    host.run(scenario())


@pytest.mark.parametrize("workers", [0, 1])
async def test_a_short_search_does_not_wait_behind_a_long_one(workers):
    env = Walk(wait=0.001)
    async with Planner(env, SHORT.replace(parallelism=500), workers=workers) as planner:
        progress = []

        async def long_search():
            async for result in planner.stream(env, simulations=5000, interval=0):
                progress.append(result.simulations)

        long = asyncio.create_task(long_search())
        while not progress:
            await asyncio.sleep(0.001)
        before = progress[-1]
        await planner.search(env, simulations=10)
        assert progress[-1] - before < 60
        assert long.cancel()


async def stream_all(planner, env):
    return [result async for result in planner.stream(env, interval=0)]


async def search_one_by_one(planner, env):
    return [await planner.search(Walk(), simulations=1) for _ in range(20)]


@pytest.mark.parametrize("work", [Planner.search, stream_all, search_one_by_one])
async def test_inline_search_lets_the_loop_run_between_simulations(work):
    env, ticks = Walk(wait=0.001), 0
    async with Planner(env, SHORT, workers=0) as planner:
        search = asyncio.create_task(work(planner, env))
        while not search.done():
            ticks += 1
            await asyncio.sleep(0)
    assert ticks >= 20


async def test_a_stream_improves_and_ends_with_the_result_of_search():
    config = SHORT.replace(simulations=100, reproducible=True)
    async with Planner(Walk(), config, workers=1) as planner:
        results = [result async for result in planner.stream(Walk())]
        counts = [result.simulations for result in results]
        assert counts == sorted(set(counts))
        assert len(counts) > 5
        assert results[-1] == await planner.search(Walk())
        async with aclosing(planner.stream(Walk(), seconds=100)) as stream:
            early = await anext(stream)
        assert early.tree.pending == 0


async def test_closing_ends_a_search_that_is_still_comparing_its_level():
    async with Planner(Walk(wait=0.01), SHORT, workers=1) as planner:
        search = asyncio.create_task(planner.search(Walk(wait=0.01), seconds=1000))
        await asyncio.sleep(0)
    with pytest.raises(wuuct.PlannerClosedError):
        await asyncio.wait_for(search, 10)


@pytest.mark.parametrize("workers", [0, 1])
@pytest.mark.parametrize("env", [Walk(wait=0.001), Bandit()])
async def test_closing_ends_running_searches_and_can_be_repeated(env, workers):
    planner = Planner(env, SHORT, workers=workers)
    async with planner:
        search = asyncio.create_task(planner.search(env, seconds=1000))
        await asyncio.sleep(0.05)
        await asyncio.gather(planner.aclose(), planner.aclose())
        with pytest.raises(wuuct.PlannerClosedError):
            await search
    async with planner:
        assert (await planner.search(env)).simulations == 20


def test_cancelling_start_up_at_any_point_leaks_nothing(host):
    async def scenario():
        this = psutil.Process()
        async with host.planner(Walk(), workers=1):
            pass
        before = set(this.children(recursive=True))
        for delay in (0, 0.002, 0.01, 0.03, 0.1):
            with pytest.raises(TimeoutError):
                async with asyncio.timeout(delay), host.planner(Walk(), workers=2):
                    await asyncio.sleep(100)
            # The first planner's check may still have had a child that was on its way out.
            assert set(this.children(recursive=True)) <= before

    host.run(scenario())


@pytest.mark.parametrize("env", [Walk(3), Drift()])
async def test_reproducible_search_ignores_processes_timing_and_deaths(env):
    config = SearchConfig(
        simulations=400, rollout_steps=5, parallelism=12, seed=5, reproducible=True
    )
    trees = []
    for workers in (0, 1, 2, 8):
        async with Planner(env, config, workers=workers) as planner:
            victims = await worker_pids(planner) if workers in (1, 2) else set()
            async for result in planner.stream(env):
                if victims and result.simulations > 20:
                    os.kill(victims.pop(), signal.SIGKILL)
            trees.append(result.tree.to_rows())
    assert trees[0] == trees[1] == trees[2] == trees[3]
    assert wuuct.search(env, config, seed=6, workers=0).tree.to_rows() != trees[0]


class DiesOnArrival(Walk):
    def __setstate__(self, state):
        if state["marker"].exists():
            os._exit(7)
        vars(self).update(state)


async def test_workers_that_cannot_start_give_an_error_and_no_loop(tmp_path):
    env = DiesOnArrival()
    env.marker = tmp_path / "deadly"
    async with Planner(env, SHORT, workers=1) as planner:
        env.marker.touch()
        os.kill(*await worker_pids(planner), signal.SIGKILL)
        with pytest.raises(wuuct.WorkerError, match="status 7 while loading"):
            await planner.search(env)
        env.marker.unlink()
        assert (await planner.search(env)).simulations == 20


async def test_a_large_tree_is_freed_once_its_result_is():
    env = Walk(padding=200_000)
    async with Planner(env, SHORT.replace(reproducible=True, parallelism=1), workers=0) as planner:
        result = await planner.search(env, simulations=200)
    snapshots = tree_of(result.tree).snapshot
    assert sum(map(bool, snapshots)) == 201
    del result
    async with asyncio.timeout(20):
        while snapshots:
            await asyncio.sleep(0.01)


async def test_the_blocking_search_works_inside_a_running_loop():
    policy = asyncio.get_event_loop_policy()
    assert wuuct.search(Bandit(), workers=1).action == 1
    assert asyncio.get_event_loop_policy() is policy


async def test_the_default_is_inline_for_cheap_simulations_only():
    async with Planner(Bandit()) as cheap, Planner(Walk(wait=0.001), SHORT) as dear:
        assert (cheap.workers, dear.workers) == (0, min(16, usable_cores()))


@pytest.mark.parametrize(
    "files",
    [
        {"cpu.max": "150000 100000"},
        {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"},
    ],
)
def test_a_container_quota_limits_the_default(files, tmp_path: Path, monkeypatch):
    monkeypatch.setattr("wuuct.workers.sizing.CGROUPS", tmp_path)
    (tmp_path / "cpu").mkdir()
    (tmp_path / "cpu.max").write_text("max 100000")
    assert usable_cores() == len(os.sched_getaffinity(0))
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert usable_cores() == 1
