"""Features where they meet: each takes effect beside the others, and the answer stays right."""

import itertools
import random
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import wuuct
from tests.problems import Tour
from tests.small_games import AUTO, Awaiting, Plain, Sums, coins, for_days, search, sums, with_turns
from wuuct import Planner, SearchConfig
from wuuct.tree.view import tree_of


@pytest.mark.parametrize(("kind", "players"), [(Awaiting, 1), (Plain, 3), (Awaiting, 3)])
def test_transpositions_shorten_a_proof_with_awaiting_steps_and_many_players(kind, players):
    config = SearchConfig(solver=True, discount=1, simulations=5000, parallelism=1)
    apart = search(sums(kind, players), config)
    merged = search(sums(kind, players), config.replace(transpositions=True))
    assert merged.config.transpositions and merged.value == apart.value == 1
    assert sum(merged.line) == 7 and merged.simulations < apart.simulations / 2


@pytest.mark.parametrize(("kind", "players"), [(Awaiting, 1), (Plain, 3), (Awaiting, 3)])
def test_rollouts_learn_with_awaiting_steps_and_many_players(kind, players):
    config = SearchConfig(discount=1, simulations=200, parallelism=1)
    for seed in range(3):
        random_play, learned = (
            search(coins(kind, players), config.replace(learn_rollouts=learns), seed=seed).value
            for learns in (False, True)
        )
        # A pick is worth 2 at random, and 4 at best.
        assert random_play < 2.4 * 40 / players and learned > 2.8 * 40 / players


@pytest.mark.parametrize("selection", ["portfolio", "frontier"])
@pytest.mark.parametrize("kind", [Plain, Awaiting])
@pytest.mark.parametrize("repeat", [1, 2, 3])
def test_the_best_line_searches_take_awaiting_steps_and_held_actions(selection, kind, repeat):
    pays = [(3, 0), (0, 2), (1, 0), (0, 3), (2, 1), (0, 1)]
    env = kind((0,), for_days(6, [0, 1]), lambda s, a: ((s[0] + 1,), pays[s[0]][a]))
    holds = [pays[day : day + repeat] for day in range(0, 6, repeat)]
    best = sum(max(sum(pay[a] for pay in hold) for a in (0, 1)) for hold in holds)
    config = SearchConfig(selection=selection, action_repeat=repeat, discount=1, simulations=500)
    result = search(env, config)
    assert result.config.selection == selection and result.repeat == repeat
    assert result.value == result.line_score == best
    assert sum(pay[action] for pay, action in zip(pays, result.line, strict=True)) == best


def test_a_networks_batches_stay_whole_beside_transpositions():
    config = SearchConfig(transpositions=True, solver=True, rollout_steps=0, parallelism=8)
    result = search(
        sums(Plain, days=6), config.replace(discount=1), simulations=2000, policy=(policy := Sums())
    )
    assert tree_of(result.tree).transposition_of and max(policy.calls) > 4
    assert result.value == 1 and sum(result.line) == 7


def test_sampled_actions_take_a_batch_policy_with_no_config():
    def actions(state):
        return wuuct.Sampled(lambda rng: rng.random()) if state[0] < 2 else []

    env = Plain((0, 0.0), actions, lambda s, push: ((s[0] + 1, s[1] + push), push))
    assert search(env, policy=(policy := Sums())).action > 0.5 and policy.calls


def test_a_policys_value_may_be_an_array_with_sampled_actions():
    class Constant(wuuct.Policy):
        def __init__(self, worth):
            self.worth = worth

        def value(self, env):
            return self.worth

    draws = wuuct.Sampled(lambda rng: rng.random())
    env = Plain((0,), for_days(5, draws), lambda s, action: ((s[0] + 1,), action))
    worths = 0.5, np.array([0.5]), np.array(0.5)
    assert len({search(env, policy=Constant(w), simulations=10).line for w in worths}) == 1


@pytest.mark.parametrize("config", [None, AUTO(parallelism=1)])
@pytest.mark.parametrize("kind", [Plain, Awaiting])
def test_sampled_actions_may_follow_listed_ones(kind, config):
    def actions(moves):
        return [["calculator", "guess"], wuuct.Sampled(lambda rng: rng.randrange(10)), []][
            len(moves)
        ]

    def rule(moves, action):
        return (*moves, action), {(): 0, ("calculator",): action, ("guess",): 6}[moves]

    for seed in range(5):
        result = search(kind((), actions, rule), config, simulations=1000, seed=seed)
        assert result.line == ("calculator", 9)


def test_an_opponents_sampled_last_move_is_their_best():
    """Settle for 6, or let the opponent name any payment from 0 to 19."""

    def actions(stage):
        choices = [["settle", "go on"], range(20), None][stage]
        return wuuct.Sampled(lambda rng: rng.choice(choices)) if choices else []

    def rule(stage, action):
        return (2, -action) if stage else {"settle": (2, 6), "go on": (1, 0)}[action]

    env = with_turns(Plain, 2)(0, actions, rule, lambda stage: stage % 2)
    assert {search(env, simulations=3000, seed=seed).action for seed in range(5)} == {"settle"}


def test_the_frontiers_value_is_its_lines_return_where_every_step_costs():
    env = Plain((0,), for_days(4, [1, 2]), lambda s, toll: ((s[0] + 1,), -toll))
    result = search(env, SearchConfig(selection="frontier", discount=1), simulations=500)
    assert (result.value, result.line) == (-4, (1, 1, 1, 1))


def test_an_environments_own_rollout_does_not_cut_the_best_line():
    class Quick(Plain):
        def random_rollout(self, rng, steps):
            count = min(steps, 30 - self.state[0])
            return sum(self.step(rng.choice([0, 1]))[0] for _ in range(count)), count

    def rule(state, action):
        day, first = state[0] + 1, state[1] if state[0] else action
        return (day, first), float((day, first) == (1, 0)) + 100 * ((day, first) == (30, 1))

    config = SearchConfig(discount=1, backup="best", final_choice="line", simulations=40)
    assert search(Quick((0, None), for_days(30, [0, 1]), rule), config).action == 1


def test_the_line_is_the_proven_one_where_paths_meet():
    def actions(day):
        return ["toll", "free"] if day == 0 else [0, 1, 2] if day < 5 else []

    env = Plain(0, actions, lambda day, a: (day + 1, {"toll": -0.5, "free": 0}.get(a, a)))
    for seed in range(20):
        result = search(env, AUTO(max_depth=50), simulations=10_000, seed=seed)
        assert (result.line, result.line_score) == (("free", 2, 2, 2, 2), 8)


def test_a_line_that_stops_before_a_sure_cost_does_not_beat_a_proof():
    def actions(state):
        return ["borrow", "work"] if state[0] == 0 else ["wait"] if state[0] < 4 else []

    def rule(state, action):
        day, debt = state[0] + 1, state[1] + 100 * (action == "borrow")
        return (day, debt), {"borrow": 10, "work": 1, "wait": 0}[action] - debt * (day == 4)

    result = search(Plain((0, 0), actions, rule), AUTO(rollout_steps=1), simulations=1000)
    assert (result.action, result.value) == ("work", 1)


@pytest.mark.parametrize("players", [1, 2])
def test_a_step_budget_holds_with_thousands_of_actions(players):
    def rule(state, action):
        return (state[0] + 1, action), action * 7919 % 2000 / 2000

    env = with_turns(Plain, players)((0, 0), for_days(3, range(2000)), rule, lambda s: s[0] % 2)
    result = search(env, env_steps=200)
    assert result.simulations > 0 and result.stats.env_steps <= 220


async def test_a_search_by_simulations_resumes_by_the_clock():
    def rule(state, take):
        return (state[0] - take, 1 - state[1]), float(state[0] == take)

    env = with_turns(Plain, 2)((41, 0), lambda s: [1, 2, 3][: s[0]], rule, lambda s: s[1])
    async with Planner(env, workers=0) as planner:
        for seed in range(4):
            first = await planner.search(env, simulations=200, seed=seed)
            second = await planner.search(env, seconds=0.3, resume=first, seed=seed)
            assert second.action in (1, 2, 3) and second.tree.visits >= first.simulations


async def test_a_key_without_the_step_counter_keeps_no_proof_of_another_time():
    """Two steps reach a prize of 10, cashing in pays 1, and three moves are allowed."""

    class Timeless(Plain):
        def key(self):
            return self.state[1:]

    def rule(state, action):
        moves, place = state[0] + 1, state[1] + (action == "walk")
        over = action == "cash" or place == 2 or moves == 3
        return (moves, place, over), 10 * (place == 2) + (action == "cash")

    env = Timeless((0, 0, False), lambda s: [] if s[2] else ["wait", "walk", "cash"], rule)
    async with Planner(env, SearchConfig(solver=True, discount=1), workers=0) as planner:
        first = await planner.search(env, simulations=500, seed=0)
        env.step("wait"), env.step("wait")
        second = await planner.search(env, simulations=500, seed=0, resume=first)
    assert (first.value, second.action, second.value) == (10, "cash", 1)


class Noisy(wuuct.Environment):
    stochastic, moves = True, 0

    def reset(self, seed=None):
        self.moves = 0

    def legal_actions(self):
        return [0, 1] if self.moves < 10 else []

    def step(self, action):
        self.moves += 1
        time.sleep(0.0002)
        return 0.1 * action + random.random(), self.moves == 10


def test_threads_that_share_the_global_generator_are_reproducible():
    (env := Noisy()).reset()
    config = SearchConfig(reproducible=True, simulations=40)
    inline = wuuct.search(env, config, workers=0)
    with ThreadPoolExecutor(2) as executor:
        threaded = wuuct.search(env, config, executor=executor)
    assert threaded.tree.to_json() == inline.tree.to_json()


@pytest.mark.parametrize("simulations", [20, 60, 128])
async def test_the_frontier_keeps_a_whole_line_if_it_is_to_play_lines(simulations):
    env, score, promised = Tour(0, towns=25), 0.0, []
    async with Planner(env, AUTO(selection="frontier", discount=1), workers=0) as planner:
        async for move in planner.play(env, seed=0, simulations=simulations):
            if len(move.result.line) == len(env.left) + 1:
                promised.append(score + move.result.line_score)
            score = move.score
    assert len(promised) > 1 and score == pytest.approx(max(promised))


async def test_a_line_that_awaits_has_its_state_past_the_limit_on_snapshots():
    draws = wuuct.Sampled(lambda rng: rng.uniform(-1, 1))
    env = Awaiting((0, 0.0), for_days(6, draws), lambda s, a: ((s[0] + 1, s[1] + a), a))
    async with Planner(env, AUTO(selection="ucb", max_snapshot_bytes=150)) as planner:
        for seed in range(6):
            env.reset()
            async for move in planner.play(env, seed=seed, env_steps=50):
                assert move.result.line_state[0] == move.number - 1 + len(move.result.line)


@pytest.mark.parametrize("kind", [Plain, Awaiting])
async def test_the_frontier_resumed_off_its_line_finds_a_state_that_it_had_merged(kind):
    roads = {
        "start": {"a": ("A", 2), "b": ("B", 1)},
        "A": {"join": ("both", 0)},
        "B": {"join": ("both", 0), "side": ("aside", 0)},
        "both": {"end": ("won", 100)},
        "aside": {"end": ("lost", 1)},
    }
    env = kind("start", lambda town: list(roads.get(town, ())), lambda town, a: roads[town][a])
    async with Planner(env, SearchConfig(selection="frontier", discount=1), workers=0) as planner:
        first = await planner.search(env, seed=0)
        env.apply("b")
        second = await planner.search(env, seed=0, resume=first)
    assert (first.action, second.line, second.value) == ("a", ("join", "end"), 100)


@pytest.mark.parametrize("kind", [Plain, Awaiting])
@pytest.mark.parametrize("algorithm", ["leaf", "wu-uct", "tree"])
def test_visits_go_to_the_best_draw_and_not_the_commonest(kind, algorithm):
    draws = wuuct.Sampled(lambda rng: 10 * (rng.random() < 0.25))
    env = kind((0,), for_days(1, draws), lambda state, prize: ((1,), prize))
    config = SearchConfig(algorithm=algorithm, parallelism=16, simulations=500)
    assert {search(env, config, seed=seed).action for seed in range(10)} == {10}


@pytest.mark.parametrize("prize", [1, 0.1, 0.2])
def test_a_mover_is_indifferent_whatever_the_rounding(prize):
    """Player 1 gets the prize either way, so player 0 can expect 0.5 of the risk."""
    moves = {"": ["safe", "risk"], "risk": ["left", "right"], "left": [0.5, 1, 1.5]}

    def rule(last, action):
        pays = {"safe": (0.7, 0, 0), "risk": (0, 0, 0), "left": (0, 0, 0), "right": (0, prize, 0)}
        return action, pays.get(action, (action, prize, 0))

    movers = {"risk": 1, "left": 2}
    env = with_turns(Plain, 3)("", lambda s: moves.get(s, []), rule, lambda s: movers.get(s, 0))
    result = search(env, simulations=1000)
    assert (result.action, result.actions["risk"].value) == ("safe", pytest.approx(0.5))


class Registers(wuuct.Environment):
    """Only linked registers pay."""

    def reset(self, seed=None):
        self.day, self.cells = 0, None

    def legal_actions(self):
        return [["apart", "linked"], ["wait"], ["write"], []][self.day]

    def step(self, action):
        self.day += 1
        if self.day == 1:
            self.cells = [[0]] * 2 if action == "linked" else [[0], [0]]
        self.cells[0][0] = int(action == "write")
        return self.cells[1][0], self.day == 3


@pytest.mark.parametrize("config", [None, SearchConfig(transpositions=True, solver=True)])
def test_one_list_held_twice_is_another_state_than_two_equal_lists(config):
    (env := Registers()).reset()
    for seed in range(6):
        result = search(env, config, seed=seed)
        assert (result.action, result.line_score) == ("linked", 1)


@pytest.mark.parametrize("settings", [{}, {"algorithm": "leaf"}, {"fan_out": 3}])
def test_a_step_budget_holds_where_the_first_simulation_ends_at_once(settings):
    def actions(day):
        return [] if day == 100 else [0, 1, 2] if day else ["resign", 1]

    env = Plain(0, actions, lambda day, a: (100, 0) if a == "resign" else (day + 1, a))
    config, longest = SearchConfig(parallelism=64, **settings), 100 * settings.get("fan_out", 1)
    for budget, seed in itertools.product((300, 2000), range(4)):
        assert search(env, config, env_steps=budget, seed=seed).stats.env_steps <= budget + longest


def test_a_forced_win_of_two_moves_in_a_row_has_its_score():
    def rule(moves, action):
        return (*moves, action), float((*moves, action) == (2, 2))

    def actions(moves):
        return [] if moves[:2] == (2, 2) or len(moves) == 9 else [0, 1, 2]

    env = with_turns(Plain, 2)((), actions, rule, lambda m: int(m != (2,)) * len(m) % 2)
    result = search(env, simulations=300)
    assert (result.line, result.line_score) == ((2, 2), 1)


async def test_play_notices_a_move_of_the_callers_that_the_key_hides():
    class Field(Plain):
        def key(self):
            return self.state[0] > 0, self.state[1]

    def actions(state):
        day, age = state
        return [] if day == 4 else ["work", "plant"] if day and age is None else ["wait"]

    def rule(state, action):
        age = 0 if action == "plant" else state[1] if state[1] is None else state[1] + 1
        return (state[0] + 1, age), 10 * (age == 2) + (action == "work")

    env, config = Field((0, None), actions, rule), AUTO(selection="ucb", simulations=200, seed=0)
    async with wuuct.Planner(env, config, workers=0) as planner:
        async for move in planner.play(env, max_moves=2):
            if move.number == 1:
                env.step("work")  # A crop can now no longer ripen.
    assert (move.action, move.result.value) == ("work", 2)


@pytest.mark.parametrize("players", [1, 2, 3])
@pytest.mark.parametrize(("parallelism", "workers"), [(None, 0), (4, 0), (None, 2)])
def test_proving_a_worse_move_does_not_lower_the_value_of_a_sure_one(players, parallelism, workers):
    def actions(path):
        known = {(): ["safe", "go"], ("go",): ["win", "wander"]}
        return known.get(path, [] if path[-1:] in [("safe",), ("win",)] else [0, 1, 2])

    def rule(path, action):
        reward = {"safe": 7, "win": 10}.get(action, 0)
        return (*path, action), (reward, 0, 0) if players == 3 else reward

    env = with_turns(Plain, players)((), actions, rule, lambda path: int(len(path) > 1))
    config = SearchConfig(discount=1, solver=True, rollout_steps=5, parallelism=parallelism)
    result = search(env, config, simulations=500, workers=workers)
    assert result.action == "go" and result.value > 9


def test_a_lost_life_costs_the_mover_and_pays_no_partner():
    class Team(with_turns(Plain, 2)):
        def lives_left(self):
            return 3 - (self.state == "fall")

    legal = {"start": ["safe", "push"], "push": ["fall"]}
    env = Team(
        "start",
        lambda at: legal.get(at, []),
        lambda at, action: (action, (4 * (action == "safe"),) * 2),
        lambda at: int(at == "push"),
    )
    result = search(env, AUTO(life_penalty=10.0))
    assert (result.action, result.actions["push"].values) == ("safe", (0, -10))
