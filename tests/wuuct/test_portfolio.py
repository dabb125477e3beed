"""The portfolio, on problems with known answers."""

import random

import pytest

import wuuct
from tests.problems import WAYS, Knapsack, Shop, Sliding, Sokoban, Tour
from tests.small_games import AUTO, Awaiting, Plain, search
from wuuct import Planner, Policy


class Room(wuuct.Environment):
    """An empty square with a prize in the far corner. It can be walked for ever."""

    def __init__(self, size=6, step_cost=0):
        self.size, self.step_cost = size, step_cost
        self.reset()

    def reset(self, seed=None):
        self.at = 0, 0

    def legal_actions(self):
        return [] if self.at == (self.size - 1,) * 2 else list(WAYS)

    def step(self, way):
        self.at = tuple(
            min(max(a + d, 0), self.size - 1) for a, d in zip(self.at, WAYS[way], strict=True)
        )
        over = not self.legal_actions()
        return over - self.step_cost, over


class Shutter(wuuct.Environment):
    """A prize two steps away pays 5 at step 9 only, and 1 before. The key forgets the time."""

    def __init__(self):
        self.reset()

    def reset(self, seed=None):
        self.place = self.time = 0

    def key(self):
        return self.place

    def legal_actions(self):
        return [] if self.place == 2 or self.time == 12 else ["wait", "go"]

    def step(self, action):
        self.time, self.place = self.time + 1, self.place + (action == "go")
        prize = (self.place == 2) * (5 if self.time == 9 else 1)
        return prize, not self.legal_actions()


@pytest.mark.parametrize("parallelism", [1, 16])
def test_a_knapsack_is_solved_exactly_and_search_then_stops(parallelism):
    env = Knapsack(3, items=20)
    result = search(env, AUTO(parallelism=parallelism), env_steps=200_000)
    assert result.line_score == env.best()
    assert result.stats.env_steps < 40_000


def test_a_tour_and_a_schedule_come_near_the_best():
    tour = Tour(0, towns=12)
    assert search(tour, env_steps=10_000).line_score == pytest.approx(tour.best(), rel=0.01)
    scores = [search(Shop(0), env_steps=100_000, seed=seed).line_score for seed in range(6)]
    assert sum(scores) / 6 >= -623 * 1.06  # The proven optimum.


@pytest.mark.parametrize("step_cost", [0, 0.3])
async def test_search_does_not_walk_in_circles(step_cost):
    env = Room(step_cost=step_cost)
    result = search(env, env_steps=1_000_000)
    assert len(result.line) == 10
    assert result.stats.env_steps < 12_000
    async with Planner(env, workers=0) as planner:
        assert len([move async for move in planner.play(env, max_moves=50, seed=0)]) == 10


def test_no_state_is_expanded_twice():
    expanded = []

    class Watched(Room):
        def snapshot(self):
            return self.at

        def restore(self, snapshot):
            self.at = snapshot
            expanded.append(snapshot)

    result = search(Watched(size=40), env_steps=1_000_000)
    assert len(result.line) == 78
    # One restore for each of a state's four actions, and a few for rollouts.
    assert len(expanded) < 1.1 * 4 * 40**2


async def test_play_keeps_the_states_that_it_can_walk_back_to():
    env = Sokoban("#######|#     #|#     #|# $ $ #|#  @  #|#     #|#.   .#|#######")
    async with Planner(env, workers=0) as planner:
        first = await planner.search(env, env_steps=1_000_000, seed=0)
        env.step(first.action)
        again = await planner.search(env, env_steps=1_000_000, seed=0, resume=first)
    assert again.line_score == first.line_score == 12
    assert again.stats.env_steps < first.stats.env_steps / 10


def test_sokoban_and_a_puzzle_that_counts_its_moves_are_solved():
    env = Sokoban("#######|#     #|# $$$ #|#@ #  #|# ... #|#######")
    for action in search(env, env_steps=40_000).line:
        env.step(action)
    assert env.passed()
    assert search(Sliding(5), env_steps=20_000).line_score == -14  # By breadth-first search.


@pytest.mark.parametrize("workers", [0, 2])
async def test_a_key_without_the_step_counter_does_not_hide_the_worth_of_waiting(workers):
    env = Shutter()
    async with Planner(env, workers=workers) as planner:
        moves = [move async for move in planner.play(env, seed=0)]
    assert [move.result.line_score for move in moves] == [5] * 9
    assert moves[-1].score == 5


async def test_a_line_is_played_again_where_only_the_key_says_that_it_was_followed():
    env = Shutter()
    async with Planner(env, workers=0) as planner:
        result = await planner.search(env, seed=0)
        for action in (result.action, "wait", "wait"):
            env.step(action)
        result = await planner.search(env, simulations=1, resume=result, seed=0)
    assert sum(env.step(action)[0] for action in result.line) == result.line_score


def test_a_users_policy_is_where_rollouts_start():
    secret = [random.Random(step).randrange(4) for step in range(40)]

    class Lock(wuuct.Environment):
        def reset(self, seed=None):
            self.typed = []

        def legal_actions(self):
            return range(4 * (len(self.typed) < 40))

        def step(self, digit):
            self.typed.append(digit)
            return float(self.typed == secret), len(self.typed) == 40

    class KnowsMost(Policy):
        def prior(self, env, actions):
            return None if len(env.typed) == 20 else {secret[len(env.typed)]: 1}

    env = Lock()
    env.reset()
    assert list(search(env, policy=KnowsMost()).line) == secret


def test_a_policys_value_leads_the_sweep():
    class Nearer(Policy):
        def value(self, env):
            return sum(env.at) - 2 * (env.size - 1)

        def rollout_action(self, env, actions, rng):
            return "up"

    result = search(Room(size=200, step_cost=1), policy=Nearer(), env_steps=30_000)
    assert len(result.line) == 398


def test_the_sweeps_snapshots_keep_to_the_limit():
    env = Knapsack(3, items=14)
    result = search(env, AUTO(max_snapshot_bytes=5000), env_steps=200_000)
    assert result.stats.snapshot_bytes <= 5000
    assert result.line_score == env.best()


def test_roads_that_cost_nothing_do_not_trap_the_search_for_a_shortest_way():
    rng, last = random.Random(1), 79
    roads = [(a, b) for a in range(last) for b in {a | 1, a + 2} if a < b <= last]
    costs = {town: {} for town in range(last + 1)}
    for a, b in roads:
        costs[a][b] = costs[b][a] = rng.randint(0, 9)
    least = {0: 0}
    for _ in costs:
        for a in list(least):
            least |= {b: min(least.get(b, 999), least[a] + cost) for b, cost in costs[a].items()}
    env = Plain(0, lambda at: [] if at == last else [*costs[at]], lambda at, b: (b, -costs[at][b]))
    result = search(env, env_steps=30_000)
    assert (result.line[-1], result.line_score) == (last, -least[last])
    assert result.stats.env_steps < 25_000  # It has seen every state.


def endless(table, counts_steps=False):
    """`table[position]` has a (next position, reward) for each action."""

    def rule(state, action):
        position, reward = table[state[0]][action]
        return (position, state[1] + counts_steps), reward

    return Plain((0, 0), lambda state: list(range(len(table.get(state[0], ())))), rule)


@pytest.mark.parametrize("seed", range(4))
def test_an_endless_problem_of_costs_gets_its_cheapest_way_to_the_horizon(seed):
    rng = random.Random(seed)
    table = {at: [(rng.randrange(6), -rng.randint(1, 9)) for _ in range(3)] for at in range(6)}
    values = dict.fromkeys(table, 0)
    for _ in range(100):
        values = {at: max(paid + values[to] for to, paid in table[at]) for at in table}
    result = search(endless(table), env_steps=60_000, seed=seed)
    assert (len(result.line), result.line_score, result.value) == (100, values[0], values[0])


@pytest.mark.parametrize("counts_steps", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_cheap_start_does_not_hide_dearer_days_for_ever(counts_steps, seed):
    table = {0: [(1, -5), (2, 0)], 1: [(1, -1), (1, -9), (1, -9)], 2: [(2, -2)]}
    assert search(endless(table, counts_steps), simulations=300, seed=seed).action == 0


@pytest.mark.parametrize("seed", range(4))
def test_a_whole_route_beats_dithering_on_a_cheap_road(seed):
    table = {at: [(at + 1, -10), (max(0, at - 1), -10), (0, -10)] for at in range(1, 30)}
    table[0], table[29][0] = [(1, -10), (0, -1)], (30, -40)
    result = search(endless(table), env_steps=3000, seed=seed)
    assert (len(result.line), result.line_score) == (30, -330)


async def test_paid_steps_may_run_out_before_any_line_is_known():
    env = Awaiting((), lambda made: [0, 1, 2] * (len(made) < 25), lambda made, a: ((*made, a), a))
    config = AUTO(selection="portfolio", action_repeat=3, parallelism=4)
    async with Planner(env, config) as planner:
        assert len([move async for move in planner.play(env, env_steps=10, seed=0)]) == 25
