"""Local search in long tasks, and a long search that moves from inline to processes."""

import asyncio
import sys
import threading
from contextlib import aclosing
from unittest.mock import patch

import pytest

import wuuct
from tests.problems import Knapsack, Tour
from tests.small_games import AUTO, search
from wuuct import Planner
from wuuct.engine.planners.portfolio.graph_search import GraphSearch
from wuuct.planning import scaling
from wuuct.workers import options


@pytest.fixture(autouse=True)
def two_cores_and_cheap_steps(monkeypatch):
    """Or a slow machine would start with processes, and never move."""

    async def inline(model, inline_below):
        return options.Timing()

    monkeypatch.setattr(options, "timed", inline)
    monkeypatch.setattr(options, "default_count", lambda: 2)


class Noted(Tour):
    def step(self, action):
        sys.steps_in_this_process = getattr(sys, "steps_in_this_process", 0) + 1
        return super().step(action)


async def results_until(planner, env, is_enough):
    results = []
    async with aclosing(planner.stream(env, seconds=100, seed=0)) as stream:
        async for result in stream:
            results.append(result)
            if is_enough(results):
                return results


@pytest.mark.parametrize("config", [None, wuuct.SearchConfig(final_choice="line", discount=1)])
async def test_a_long_search_moves_to_processes_and_loses_nothing(config):
    def has_moved(results):
        counts.append(sys.steps_in_this_process)
        return counts[-4:] == [counts[-1]] * 4 and len(counts) > 4

    counts = []
    async with Planner(env := Noted(towns=40), config) as planner:
        await planner.search(env, simulations=20)
        assert planner.workers == 0
        results = await results_until(planner, env, has_moved)
        assert planner.workers == 2
        resumed = await planner.search(env, simulations=1, resume=results[-1])
    for numbers in zip(*[(r.line_score, r.simulations) for r in results], strict=True):
        assert list(numbers) == sorted(numbers)
    assert results[-1].stats.env_steps > results[-4].stats.env_steps
    assert resumed.line_score >= results[-1].line_score


class Homesick(Tour):
    def __init__(self, fault):
        super().__init__(towns=40)
        self.fault = fault
        self.lock = threading.Lock() if fault == "cannot be sent" else None

    def __deepcopy__(self, memo):
        return Homesick(self.fault)

    def snapshot(self):
        return self.at, tuple(self.left)

    def restore(self, snapshot):
        self.at, self.left = snapshot[0], list(snapshot[1])

    def step(self, action):
        reward, over = super().step(action)
        if hasattr(sys, "is_home"):
            return reward, over
        return reward / (self.fault != "raises") + 1, over


@pytest.mark.parametrize(
    ("fault", "check"), [("cannot be sent", True), ("differs", True), ("raises", False)]
)
async def test_what_works_only_inline_stays_there(fault, check, caplog, monkeypatch):
    monkeypatch.setattr(sys, "is_home", True, raising=False)
    caplog.set_level("INFO", "wuuct")
    async with Planner(env := Homesick(fault), check=check) as planner:
        await results_until(planner, env, lambda _: "Searches stay inline" in caplog.text)
        result = await planner.search(env, seconds=0.2)
        assert planner.workers == 0
    assert sum(env.step(action)[0] for action in result.line) == result.line_score
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_search_that_ends_soon_or_must_repeat_starts_no_process(monkeypatch):
    monkeypatch.setattr(scaling, "_LOOK_SECONDS", 0.5)  # Also a busy machine is done by then.
    with patch.object(scaling.SparePool, "_start") as start:
        wuuct.search(Tour(towns=5), seconds=100)
        wuuct.search(Tour(towns=40), AUTO(reproducible=True), seconds=2.3)
    assert not start.called


def test_long_stretches_repeat_on_any_workers():
    config = AUTO(reproducible=True, env_steps=100_000, parallelism=3)
    inline, parallel = (search(Tour(towns=30), config, workers=count) for count in (0, 2))
    assert inline == parallel and inline.top(5) == parallel.top(5)
    assert 95_000 < inline.stats.env_steps < 102_000


async def test_a_cancelled_search_leaves_its_workers_free(caplog):
    async with Planner(env := Tour(towns=40), workers=2, task_timeout=1) as planner:
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(planner.search(env, seconds=100), 1.5)
        assert (await planner.search(env, simulations=500)).simulations == 500
    assert not caplog.records


def test_a_key_that_leaves_out_too_much_cannot_falsify_local_searchs_scores():
    class Forgetful(Tour):
        def key(self):
            return len(self.left)

    for line in search(Forgetful(towns=25), AUTO(solver=False), env_steps=100_000).top(5):
        env = Forgetful(towns=25)
        assert sum(env.step(action)[0] for action in line.actions) == line.score


def test_a_time_limit_that_does_not_bind_changes_nothing_inline():
    results = [search(Tour(towns=30), simulations=3000, seconds=each) for each in (None, 60, 90)]
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize("problem", [Tour(towns=8), Knapsack(3, items=20)])
def test_a_worker_follows_the_greedy_line_in_one_task_and_the_graph_stays_true(problem):
    def absorb(graph, taken, answer, by_beam):
        dives.append(len(answer[0]) - len(taken))
        return original(graph, taken, answer, by_beam)

    dives, original = [], GraphSearch.absorb
    with patch.object(GraphSearch, "absorb", absorb):
        result = wuuct.search(problem, seconds=100, workers=2, seed=0)
    assert max(dives) > 0
    assert result.line_score == pytest.approx(problem.best())
    for line in result.top(5):
        problem.reset()
        assert sum(problem.step(action)[0] for action in line.actions) == pytest.approx(line.score)


def test_many_in_flight_make_as_good_a_tour_as_one():
    def mean_score(parallelism):
        config = AUTO(parallelism=parallelism, env_steps=60_000)
        return sum(search(Tour(n, towns=40), config, seed=n).line_score for n in range(6)) / 6

    assert mean_score(32) > 1.03 * mean_score(1)  # Scores are negative.
