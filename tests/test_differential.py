"""About a minute of tests/differential, and proof that it would notice a fault."""

import math
from unittest.mock import patch

import pytest

from tests.differential.__main__ import executors, run_trials
from wuuct.engine import resolve
from wuuct.engine.mcts import final_choice
from wuuct.planning import root
from wuuct.tasks.problem import Problem
from wuuct.tree import solver
from wuuct.tree.store import Tree

TRIALS_PER_TEST = 450


@pytest.fixture(scope="module")
def pools():
    with executors() as both:
        yield both


@pytest.mark.parametrize("first", range(0, 4 * TRIALS_PER_TEST, TRIALS_PER_TEST))
async def test_no_promise_is_broken(first, pools):
    counts, broken = await run_trials(range(first, first + TRIALS_PER_TEST), pools)
    assert broken == []
    assert counts["ran"] > 0.8 * TRIALS_PER_TEST


async def test_trials_that_once_broke(pools):
    assert (await run_trials([10386, 14797, 21525, 24401, 25261], pools))[1] == []


def letting_the_opponent_help():
    return patch.object(Tree, "sign", lambda tree, node: 1)


def proving_before_every_action_is_tried():
    settle = solver._settle
    return patch.object(solver, "_settle", lambda tree, node, _: settle(tree, node, -math.inf))


def trusting_any_key_on_resume():
    return patch.object(root, "key_is_whole", lambda env: True)


def dropping_a_setting_in_silence():
    return patch.object(resolve._Settings, "_is_users", lambda self, name: False)


def keeping_refuted_lines():
    return patch.object(final_choice, "stands", lambda tree, line: True)


def forgetting_to_discount_a_held_action():
    hold = Problem._hold

    async def undiscounted(problem, action, mover):
        reward, _, over = await hold(problem, action, mover)
        return reward, problem.rules.discount, over

    return patch.object(Problem, "_hold", undiscounted)


@pytest.mark.parametrize(
    ("fault", "first"),
    [
        (letting_the_opponent_help, 0),
        (proving_before_every_action_is_tried, 0),
        (trusting_any_key_on_resume, 150),
        (dropping_a_setting_in_silence, 0),
        (keeping_refuted_lines, 1400),
        (forgetting_to_discount_a_held_action, 1760),
    ],
)
async def test_a_planted_fault_is_caught(fault, first, pools):
    """By one of the trials above. It begins near one that has caught it, which saves 20 s."""
    for seed in (*range(first, 4 * TRIALS_PER_TEST), *range(first)):
        with fault():
            _, broken = await run_trials([seed], pools)
        if broken:
            assert (await run_trials([seed], pools))[1] == []
            return
    pytest.fail("no trial noticed")
