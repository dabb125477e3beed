"""`preset("auto")`: what it decides, and that it plans well on problems with known answers."""

import dataclasses
import logging
import random

import pytest

import wuuct
from tests.games import Chess, Nim
from tests.problems import WAYS, Knapsack, Shop, Sliding, Sokoban, Stock, Tour
from tests.small_games import Plain
from tests.toys import Bandit, Chain, Gamble, Layers, TicTacToe, Walk
from tests.wuuct.test_two_players import move_values
from wuuct import Planner, Policy, SearchConfig

AUTO = SearchConfig.preset("auto")


def search(env, config=None, **options):
    return wuuct.search(env, config, **{"workers": 0, "seed": 0, "check": False, **options})


class LateBill(wuuct.Environment):
    """Only the first move matters, and only the last one pays."""

    def __init__(self, length=225, bills=(900, 100, 900), stochastic=False):
        self.length, self.bills, self.stochastic = length, bills, stochastic
        self.reset()

    def reset(self, seed=None):
        self.moves, self.first = 0, None

    def legal_actions(self):
        return range(3 * (self.moves < self.length))

    def step(self, action):
        self.first = action if self.first is None else self.first
        self.moves += 1
        over = self.moves == self.length
        return -self.bills[self.first] * over, over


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


def test_auto_is_the_default_and_plain_settings_are_not_automatic():
    assert Bandit().recommended_config() == AUTO
    assert SearchConfig().auto == ()
    assert search(Layers(), SearchConfig()).config == SearchConfig(seed=0)


def test_a_given_setting_is_no_longer_automatic():
    assert "discount" in AUTO.auto
    for config in (
        SearchConfig.preset("auto", discount=0.99),
        AUTO.replace(discount=0.99),
        dataclasses.replace(AUTO, discount=0.5),
    ):
        assert set(AUTO.auto) - set(config.auto) == {"discount"}
        assert search(Chain([0, 0, 1]), config).value == pytest.approx(config.discount**2)
    with pytest.raises(wuuct.ConfigError, match="each name in auto must be one of"):
        SearchConfig(auto=("seed",))


@pytest.mark.parametrize(
    ("env", "expected"),
    [
        (Tour(), {"selection": "portfolio", "discount": 1, "backup": "best", "solver": True}),
        (Walk(), {"selection": "portfolio", "rollout_steps": 100}),
        (Stock(), {"selection": "ucb", "discount": 1, "backup": "mean", "solver": False}),
        (Nim(), {"selection": "ucb", "discount": 1, "solver": True, "max_return": 1}),
    ],
    ids=["finite", "endless", "chance", "two players"],
)
def test_the_result_says_what_was_chosen_and_that_can_be_pinned(env, expected):
    chosen = search(env).config
    assert {name: getattr(chosen, name) for name in expected} == expected
    assert chosen.auto == ()
    assert search(env, chosen).config == chosen


def test_a_setting_of_descent_keeps_its_meaning():
    result = search(Tour(), AUTO.replace(max_depth=2, max_width=3))
    assert result.config.selection == "ucb"
    assert max(len(node.children) for node in result.tree.walk()) == 3
    assert len(result.line) == 19


@pytest.mark.parametrize("env", [Gamble(), TicTacToe()])
@pytest.mark.parametrize("change", [{"selection": "portfolio"}, {"final_choice": "line"}])
def test_counting_on_a_line_is_refused_where_others_have_a_say(env, change):
    with pytest.raises(wuuct.ConfigError, match="would count on"):
        search(env, AUTO.replace(**change))


@pytest.mark.parametrize("stochastic", [False, True])
def test_a_reward_far_beyond_100_steps_is_seen_undiscounted(stochastic):
    results = [search(LateBill(stochastic=stochastic), seed=seed) for seed in range(3)]
    assert {(result.action, result.value) for result in results} == {(1, -100)}


@pytest.mark.parametrize("parallelism", [1, 16])
def test_a_knapsack_is_solved_exactly_and_search_then_stops(parallelism):
    env = Knapsack(3, items=20)
    result = search(env, AUTO.replace(parallelism=parallelism), env_steps=200_000)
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


@pytest.mark.parametrize(
    "env", [Tour(1), Stock(1), TicTacToe()], ids=lambda env: type(env).__name__
)
async def test_reproducible_mode_gives_one_result_on_any_workers(env):
    config, seen = AUTO.replace(reproducible=True, simulations=150), []
    pools = [{"workers": count, "expansion_workers": 1} for count in (1, 2)]
    for workers in ({"workers": 0}, {"workers": 2}, *pools):
        env.reset(0)
        async with Planner(env, config, **workers) as planner:
            results = [move.result async for move in planner.play(env, max_moves=3)]
        seen.append([(result.line, result.tree.to_rows()) for result in results])
        assert not any(node.pending for result in results for node in result.tree.walk())
    assert (seen[0], seen[2]) == (seen[1], seen[3])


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


@pytest.mark.parametrize("parallelism", [1, 16])
def test_two_players_values_match_minimax(parallelism):
    for seed in range(12):
        env, rng = TicTacToe(), random.Random(seed)
        for _ in range(3 + seed % 3):
            env.step(rng.choice(env.legal_actions()))
        values = move_values(env.board)
        result = search(env, AUTO.replace(parallelism=parallelism), simulations=20_000)
        assert result.value == values[result.action] == max(values.values())
        assert result.simulations < 20_000


async def test_transpositions_solve_a_game_whose_tree_is_far_too_large():
    env = Nim(41)  # Some 10^10 games, but under 700 states.
    async with Planner(env, workers=0) as planner:
        moves = [move async for move in planner.play(env, simulations=20_000, seed=0)]
    assert (moves[0].action, moves[0].result.value, moves[-1].score) == (1, 1, 1)
    assert moves[0].result.simulations < 20_000


def test_a_prize_larger_than_those_first_seen_undoes_the_proofs():
    class Jackpot(wuuct.Environment):
        """Stopping wins 1. Three moves on win 3, and the opponent only ever watches."""

        def reset(self, seed=None):
            self.right, self.over = 0, False

        def player(self):
            return 0

        def legal_actions(self):
            return [] if self.over else ["on", "stop", "quit"]

        def step(self, action):
            self.right += action == "on"
            self.over = action != "on" or self.right == 3
            return {"on": 3 * self.over, "stop": 1, "quit": 0}[action], self.over

    env = Jackpot()
    env.reset()
    results = [search(env, seed=seed) for seed in range(10)]
    assert {(result.action, result.value) for result in results} == {("on", 3)}


@pytest.mark.parametrize(
    ("fen", "move"),
    [
        ("kbK5/pp6/1P6/8/8/8/8/R7 w - - 0 1", "a1a6"),
        ("r2qkb1r/pp2nppp/3p4/2pNN1B1/2BnP3/3P4/PPP2PPP/R2bK2R w KQkq - 1 1", "d5f6"),
    ],
)
def test_mate_in_two_is_found_with_no_config(fen, move):
    result = search(Chess(fen), env_steps=10_000)
    assert (result.action.uci(), result.value, len(result.line)) == (move, 1, 3)


@pytest.mark.parametrize(
    ("env", "config", "cause"),
    [
        (LateBill(length=50_000), AUTO, "lies further on"),
        (LateBill(), SearchConfig(), "lies further on"),
        (Room(size=500, step_cost=1), SearchConfig(), "lies further on"),
        (Room(size=500, step_cost=1), AUTO, "lies further on"),
        (Layers(scale=0, depth=100, width=20), AUTO, "scored the same"),
        (LateBill(length=30, bills=(5, 5, 5), stochastic=True), AUTO, "scored the same"),
    ],
)
async def test_a_search_that_saw_no_difference_says_so_once(env, config, cause, caplog):
    async with Planner(env, config, workers=0, check=False) as planner:
        for seed in range(2):
            await planner.search(env, simulations=24, seed=seed)
    (warning,) = [each for each in caplog.records if each.levelno == logging.WARNING]
    assert type(env).__name__ in warning.message
    assert cause in warning.message
    assert warning.guessed


@pytest.mark.parametrize("env", [Tour(), Stock(), TicTacToe(), Chain(), Bandit([1, 1]), Walk()])
def test_a_search_that_saw_a_difference_or_proved_there_is_none_says_nothing(env, caplog):
    search(env)
    assert caplog.records == []


@pytest.mark.parametrize("reuse_tree", [True, False])
async def test_an_outcome_that_is_settled_late_in_play_is_no_news(reuse_tree, caplog):
    class FirstMoveCounts(wuuct.Environment):
        def reset(self, seed=None):
            self.moves = 0

        def legal_actions(self):
            return [0, 1] if self.moves < 4 else []

        def step(self, action):
            self.moves += 1
            return action * (self.moves == 1), self.moves == 4

    (env := FirstMoveCounts()).reset()
    async with Planner(env, SearchConfig(reuse_tree=reuse_tree), workers=0) as planner:
        assert [move.score async for move in planner.play(env)] == [1] * 4
    assert caplog.records == []


def test_the_sweeps_snapshots_keep_to_the_limit():
    env = Knapsack(3, items=14)
    result = search(env, AUTO.replace(max_snapshot_bytes=5000), env_steps=200_000)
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
