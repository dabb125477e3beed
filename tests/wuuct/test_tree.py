import math
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wuuct import SearchConfig
from wuuct.tree.backup import back_up, incomplete_update
from wuuct.tree.scores import exploration_weight
from wuuct.tree.selection import TreePolicy
from wuuct.tree.store import RESERVED, ROOT, Tree

CONFIG = SearchConfig(exploration=1.0)


def new_tree(actions="ab"):
    tree = Tree(stochastic=False, max_snapshot_bytes=100)
    tree.describe(ROOT, tuple(actions), 0, None)
    return tree


def add_child(tree, parent, reward=0.0, discount=1.0, actions="ab"):
    child = tree.reserve(parent)
    tree.describe(child, tuple(actions), 0, None)
    tree.reward[child], tree.discount[child] = reward, discount
    return child


def select(tree, config, rng):
    return TreePolicy(tree, config, rng).select([ROOT])


def best_child(tree, node, config, rng):
    return TreePolicy(tree, config, rng).best_child(node)


def simulate(tree, path, *returns, config=CONFIG):
    for future in returns:
        incomplete_update(tree, path)
        back_up(tree, path, [future], 1, config.backup == "best")


@pytest.mark.parametrize(("backup", "low", "high"), [("mean", 9.2, 9.28), ("best", 11.0, 10.9)])
def test_complete_update_on_a_worked_example(backup, low, high):
    tree = new_tree()
    upper = add_child(tree, ROOT, reward=1.0, discount=0.9)
    lower = add_child(tree, upper, reward=2.0, discount=0.9)
    # Into `lower`: 2 + 0.9 * 10 = 11 and 2 + 0.9 * 6 = 7.4. Into `upper`: 10.9 and 7.66.
    simulate(tree, [ROOT, upper, lower], 10.0, 6.0, config=SearchConfig(backup=backup))
    assert tree.value[lower] == pytest.approx(low)
    assert tree.value[upper] == pytest.approx(high)
    assert list(tree.visits[:3]) == [2, 2, 2]
    assert list(tree.pending[:3]) == [0, 0, 0]


def test_pending_simulations_shrink_exploration_and_leave_the_value():
    tree = new_tree()
    a, b = add_child(tree, ROOT), add_child(tree, ROOT)
    simulate(tree, [ROOT, a], 1.0, 0.4)
    simulate(tree, [ROOT, b], 0.0, 0.6)
    # β = 1. With O on a, its score is 0.7 + sqrt(2 ln(4 + O) / (2 + O)), b's 0.3 + sqrt(ln(4 + O)):
    # O = 0: 1.877, 1.477.  O = 1: 1.736, 1.569.  O = 2: 1.647, 1.639.  O = 3: 1.582, 1.695.
    chosen = []
    for _ in range(3):
        chosen.append(best_child(tree, ROOT, CONFIG, Random(0)))
        incomplete_update(tree, [ROOT, a])
    assert chosen == [a, a, a]
    assert best_child(tree, ROOT, CONFIG, Random(0)) == b
    assert (tree.value[a], tree.visits[a], tree.pending[a]) == (pytest.approx(0.7), 2, 3)


def test_the_papers_beta_is_twice_the_standard_deviation():
    tree = new_tree()
    simulate(tree, [ROOT], 2, 4, 4, 4, 5, 5, 7, 9)
    assert exploration_weight(tree, ROOT, SearchConfig.preset("paper")) == pytest.approx(4.0)


def test_sixteen_in_flight_spread_over_two_actions():
    tree, rng = new_tree(), Random(0)
    for _ in range(16):
        incomplete_update(tree, select(tree, CONFIG, rng))
    assert [tree.pending[child] for child in tree.children[ROOT]] == [8, 8]


def test_selection_stops_half_the_time_at_a_node_that_can_take_a_child():
    stops = 0
    for seed in range(1000):
        tree = new_tree("a")
        middle = add_child(tree, ROOT)
        simulate(tree, [ROOT, middle, add_child(tree, middle)], 0.0)
        stops += len(select(tree, CONFIG, Random(seed))) == 3
    assert 450 < stops < 550


@given(st.lists(st.tuples(st.sampled_from("sssssccca"), st.integers(0, 99)), max_size=120))
def test_counts_add_up_for_any_order_of_completions(events):
    tree, rng = new_tree("abc"), Random(0)
    in_flight, returned = [], []

    def complete(path, future):
        if tree.kind[path[-1]] == RESERVED:
            tree.describe(path[-1], tuple("abc"[: int(future) % 4]), 0, None)
        back_up(tree, path, [future], 1, False)
        returned.append((path, future))

    for event, number in events:
        if event == "s":
            in_flight.append(select(tree, CONFIG, rng))
            incomplete_update(tree, in_flight[-1])
        elif event == "c" and in_flight:
            complete(in_flight.pop(number % len(in_flight)), float(number))
        elif len(in_flight) > 1 and in_flight[0][-1] in in_flight[1]:
            incomplete_update(tree, in_flight.pop(0), -1)
        for node in range(len(tree)):
            assert tree.pending[node] == sum(node in path for path in in_flight)
    for path in in_flight:
        complete(path, 1.0)

    assert not any(tree.pending)
    for node in range(len(tree)):
        returns = [future for path, future in returned if node in path]
        assert tree.visits[node] == len(returns)
        assert math.isclose(tree.value[node] * len(returns), sum(returns), abs_tol=1e-6)
        actions = [tree.action[child] for child in tree.children[node]]
        assert len(actions) == len(set(actions))
