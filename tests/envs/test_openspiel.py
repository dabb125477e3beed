from random import Random

import pyspiel
import pytest

import wuuct


@pytest.mark.parametrize("game", ["connect_four", "pig", "2048", "dots_and_boxes"])
def test_games_pass_the_checker_and_plan(game):
    env = wuuct.make(f"openspiel/{game}")
    assert wuuct.check_env(env).findings == ()
    config = env.recommended_config().replace(simulations=30, rollout_steps=20)
    assert wuuct.search(env, config, workers=0).action in env.legal_actions()


async def test_a_live_state_is_followed_as_its_owner_moves_it():
    state = pyspiel.load_game("connect_four").new_initial_state()
    env = wuuct.adapt(state)
    async with wuuct.Planner(env, workers=2) as planner:
        for column in (0, 6, 1, 6, 2):
            state.apply_action(column)
        assert (await planner.search(env, seed=0)).action == 3
        state.apply_action(5)
        win = await planner.search(env, seed=0)
    assert (win.action, win.value) == (3, 1)
    assert state.history() == [0, 6, 1, 6, 2, 5]


@pytest.mark.parametrize("budget", [7, 30, 1000])
def test_any_budget_finds_and_proves_a_win_in_one(budget):
    env = wuuct.make("openspiel/connect_four")
    for column in (0, 6, 1, 6, 2, 5):
        env.step(column)
    for seed in range(5):
        result = wuuct.search(env, simulations=budget, seed=seed, workers=0, check=False)
        assert (result.action, result.value) == (3, 1)
        assert result.simulations < 60


@pytest.mark.parametrize("game", ["connect_four", "pig", "2048"])
def test_the_quick_rollout_equals_single_steps(game):
    quick, plain = (wuuct.make(f"openspiel/{game}") for _ in range(2))
    rng, total, steps = Random(1), 0.0, 0
    while steps < 60 and (actions := plain.legal_actions()):
        sign = -1 if plain.player() else 1
        total += sign * plain.step(actions[int(rng.random() * len(actions))])[0]
        steps += 1
    assert quick.random_rollout(Random(1), 60) == (total, steps)
    assert quick.key() == plain.key()


def test_chance_follows_the_games_own_odds():
    env = wuuct.make("openspiel/pig", winscore=50)
    busts = 0
    for seed in range(1200):
        env.reset(seed)
        env.step(0)
        busts += env.player()
    assert busts == pytest.approx(200, abs=40)


@pytest.mark.parametrize(
    ("game", "options", "reason"),
    [
        ("kuhn_poker", {}, "hides information"),
        ("matrix_rps", {}, "do not take turns"),
        ("pig", {"winscor": 3}, "Its options"),
    ],
)
def test_other_games_are_refused_with_the_reason(game, options, reason):
    with pytest.raises(wuuct.ConfigError, match=reason):
        wuuct.make(f"openspiel/{game}", **options)


@pytest.mark.parametrize(
    ("name", "options"),
    [("nim", {"pile_sizes": "5"}), ("python_tic_tac_toe", {}), ("chess", {"chess960": True})],
)
def test_games_that_their_name_alone_would_not_load(name, options):
    env = wuuct.make(f"openspiel/{name}", **options)
    assert wuuct.search(env, simulations=4, workers=1).action in env.legal_actions()


def test_an_opening_chance_node_is_no_move():
    state = pyspiel.load_game("chess(chess960=true)").new_initial_state()
    with pytest.raises(wuuct.ConfigError, match="chance node"):
        wuuct.search(wuuct.adapt(state), workers=0)


@pytest.mark.parametrize(("game", "players"), [("pig", 3), ("chinese_checkers", 3)])
async def test_more_than_two_players(game, players):
    env = wuuct.make(f"openspiel/{game}", players=players)
    config = env.recommended_config().replace(simulations=8, rollout_steps=30)
    async with wuuct.Planner(env, config, workers=0) as planner:
        moves = [move async for move in planner.play(env, max_moves=6)]
    assert {len(each) for move in moves for each in (move.scores, move.result.values)} == {players}


def test_the_last_of_three_takes_a_sure_win():
    env = wuuct.make("openspiel/pig", players=3, winscore=5)
    for action in (1, 1, 0, 5):  # Two hold at once, and the third rolls a six.
        env.state.apply_action(action)
    result = wuuct.search(env, workers=1, simulations=200)
    assert (result.action, result.values) == (1, (-0.5, -0.5, 1))
