"""The paths that search takes where a step costs less than its bookkeeping."""

import asyncio
import copy
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wuuct
from tests.games import ConnectFour, Nim, TicTacToe
from tests.problems import Tour
from tests.toys import Bandit, Drift, Layers, Walk
from tests.wuuct.test_players import Table
from wuuct import Planner, SearchConfig
from wuuct.states.transport import freeze
from wuuct.tasks.rewinding import rewinder
from wuuct.tree.store import CHANCE, RESERVED
from wuuct.tree.view import tree_of
from wuuct.workers import wire
from wuuct.workers.pacing import Pacer


def mean_depth(tree):
    return sum(node.visits for node in tree.walk()) / tree.visits - 1


@pytest.mark.parametrize("workers", [0, 2])
async def test_budgets_values_and_lines_are_exact(workers):
    config = SearchConfig(simulations=3001, discount=1, backup="best", final_choice="value")
    config = config.replace(exploration=5)  # So that every line is played, however tasks are sized.
    async with Planner(Layers(), config, workers=workers) as planner:
        for env in map(Layers, range(4)):
            result = await planner.search(env)
            assert result.simulations == result.tree.visits == 3001
            assert not any(node.pending for node in result.tree.walk())
            assert result.value == pytest.approx(max(env.optimal_values()))
            assert sum(env.step(action)[0] for action in result.line) == result.line_score


def grew_subtrees(result):
    """Only the first level of a subtree comes back, as nodes with visits and no state."""
    tree = tree_of(result.tree)
    return any(
        tree.kind[n] in (RESERVED, CHANCE) and not tree.children[n] and tree.visits[n] > 1
        for n in range(len(tree))
    )


@pytest.mark.parametrize("env", [ConnectFour(), Drift(), Table(depth=12)], ids=type)
async def test_the_default_preset_grows_subtrees_too(env):
    async with Planner(env, workers=2) as planner:
        result = await planner.search(env, simulations=4000)
    assert (grew_subtrees(result), result.config.transpositions) == (True, True)
    assert result.simulations == result.tree.visits == 4000
    assert result.stats.nodes > 1024  # Large tasks from the start would leave a shallow tree.


async def test_transpositions_still_prove_a_large_game_on_workers():
    async with Planner(env := Nim(41), workers=2) as planner:
        result = await planner.search(env, simulations=40_000)
    assert (result.action, result.value, result.simulations < 40_000) == (1, 1, True)


async def test_workers_that_grow_subtrees_block_a_threat_and_weigh_chance():
    game = TicTacToe()
    for cell in (0, 4, 1):
        game.step(cell)
    for env, right in ((game, 2), (Drift(), 1)):
        async with Planner(env, SearchConfig(simulations=4000), workers=2) as planner:
            result = await planner.search(env)
        assert (result.action, result.simulations) == (right, 4000)
        assert grew_subtrees(result)


async def test_a_seed_repeats_an_inline_search_whatever_the_clock_does():
    async with Planner(Tour(), SearchConfig(simulations=2000, seed=3), workers=0) as planner:
        results = await asyncio.gather(*(planner.search(Tour()) for _ in range(3)))
    assert len({result.tree.to_json() for result in results}) == 1


def test_an_endless_environment_that_always_pays_grows_no_deep_line():
    config = SearchConfig(simulations=20_000, rollout_steps=5, seed=0)
    assert mean_depth(wuuct.search(Walk(4), config, workers=0).tree) < 3 * math.log2(20_000)


class LateFault(Layers):
    def __init__(self, answer):
        super().__init__(depth=12)
        self.answer = answer

    def step(self, action):
        usual = super().step(action)
        return self.answer if self.layer == 11 and action == 2 else usual


@pytest.mark.parametrize("config", [SearchConfig(), None])
@pytest.mark.parametrize("answer", [(math.nan, False), (None, False), 1.0, (1, 2, 3)])
def test_a_fault_deep_in_a_rollout_names_the_environment_and_action(answer, config):
    with pytest.raises(wuuct.InvalidEnvironmentError, match=r"LateFault.*(step\(2\)|action 2)"):
        wuuct.search(LateFault(answer), config, workers=0, check=False)


def test_numpy_rewards_are_added_in_full_precision():
    result = wuuct.search(LateFault((np.float16(60_000), True)), SearchConfig(), workers=0)
    assert type(result.line_score) is float
    assert 60_000 < result.line_score < 60_012


def scramble(value):
    for part in list(value.values() if isinstance(value, dict) else value):
        if isinstance(part, list | tuple | dict):
            scramble(part)
    if not isinstance(value, tuple):
        value.clear()


data = st.recursive(
    st.integers() | st.none(),
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text(), inner),
    max_leaves=12,
)


@given(st.lists(data, max_size=4), st.booleans())
def test_rewinding_gives_what_restoring_does(parts, is_shared):
    env = Bandit()
    env.one, env.other = parts, parts if is_shared else copy.deepcopy(parts)
    before = copy.deepcopy(vars(env))
    rewind = rewinder(env, freeze(env.snapshot()))
    for _ in range(2):
        assert (vars(env), env.one is env.other) == (before, is_shared)
        scramble(env.one)
        env.added = 1
        rewind()


@pytest.mark.parametrize("piece", [70_001, 2**23])
def test_huge_messages_arrive_whole_between_small_ones(piece):
    huge = bytes(range(256)) * 20_000
    sent = ["first", freeze(huge), "last"]
    stream = b"".join(bytes(part) for message in sent for part in wire.encode(message))
    splitter, pieces = wire.FrameSplitter(), range(0, len(stream), piece)
    frames = [frame for at in pieces for frame in splitter.feed(stream[at : at + piece])]
    first, blob, last = map(wire.decode, frames)
    assert (first, bytes(blob.data), last) == ("first", huge, "last")


async def test_a_burst_of_searches_is_spread_over_passes_of_the_loop():
    pacer, gone_on = Pacer(), []

    async def search(number):
        await pacer.pause()
        gone_on.append(number)

    tasks = [asyncio.create_task(search(number)) for number in range(40)]
    await asyncio.sleep(0)
    tasks[20].cancel()
    while len(gone_on) < 39:
        before = len(gone_on)
        await asyncio.sleep(0)
        assert len(gone_on) - before <= 3
    assert gone_on == [number for number in range(40) if number != 20]
