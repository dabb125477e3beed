import random

import pettingzoo
import pytest
from gymnasium import spaces

import wuuct
from wuuct import Planner

REFUSED = {
    "hanabi_v5": "hides information",
    "leduc_holdem_v4": "hides information",
    "rps_v2": "simultaneously",
    "texas_holdem_no_limit_v6": "hides information",
    "texas_holdem_v4": "hides information",
}


@pytest.mark.parametrize("name", [*REFUSED, "chess", "connect_four", "go", "tictactoe"])
def test_a_classic_game_passes_the_checker_or_is_refused_with_the_reason(name):
    if name in REFUSED:
        with pytest.raises(wuuct.ConfigError, match=REFUSED[name]):
            wuuct.make(f"pettingzoo/{name}")
    else:
        options = {"board_size": 5} if name == "go" else {}
        assert wuuct.check_env(wuuct.make(f"pettingzoo/{name}", **options)).findings == ()


def test_no_classic_game_is_left_untested():
    listed = {id.partition("/")[2] for id in wuuct.env_ids() if id.startswith("pettingzoo/")}
    assert len(listed - REFUSED.keys()) == 4


def test_hidden_cards_may_be_seen_on_request():
    env = wuuct.make("pettingzoo/leduc_holdem", see_hidden=True)
    assert wuuct.search(env, simulations=20, workers=0).action in env.legal_actions()


@pytest.mark.parametrize("seat", [0, 1])
async def test_tic_tac_toe_never_loses_in_the_users_own_loop(seat):
    live = pettingzoo.make("aec", "classic/tictactoe_v3")
    env, rng = wuuct.adapt(live), random.Random(seat)
    async with Planner(env, workers=0) as planner:
        for game in range(4):
            live.reset(seed=game)
            for agent in live.agent_iter():
                _, reward, terminated, _, _ = live.last()
                is_ours = agent == live.possible_agents[seat]
                if terminated:
                    assert reward >= 0 or not is_ours
                    live.step(None)
                elif is_ours or game % 2:
                    # No first move loses, and the second takes a proof to be sure of.
                    budget = 50 if len(env.legal_actions()) == 9 else 10_000
                    live.step((await planner.search(env, simulations=budget, seed=game)).action)
                else:
                    live.step(rng.choice(env.legal_actions()))
            assert env.legal_actions() == ()


@pytest.mark.parametrize("columns", [(0, 6, 1, 6, 2), (6, 0, 6, 1, 5, 2)])
def test_connect_four_blocks_a_threat(columns):
    live = pettingzoo.make("aec", "classic/connect_four_v3")
    live.reset()
    for column in columns:
        live.step(column)
    board = list(live.unwrapped.board)
    assert wuuct.search(env := wuuct.adapt(live), workers=1, seed=0).action == 3
    assert live.unwrapped.board == board
    assert env.render_text().splitlines()[-1].startswith(("X X X .", "O O O ."))


class Elimination(pettingzoo.AECEnv):
    """Each takes a coin and leaves, or stays. Whoever stays twice gets three."""

    metadata = {"name": "elimination"}
    possible_agents = ["a", "b", "c"]

    def action_space(self, agent):
        return spaces.Discrete(2)

    def observation_space(self, agent):
        return spaces.Discrete(1)

    def observe(self, agent):
        return 0

    def reset(self, seed=None, options=None):
        self.agents, self.agent_selection = list(self.possible_agents), "a"
        for name in ("rewards", "_cumulative_rewards", "terminations", "truncations", "stays"):
            setattr(self, name, dict.fromkeys(self.agents, 0))
        self.infos = {agent: {} for agent in self.agents}

    def step(self, action):
        if self.terminations[agent := self.agent_selection]:
            return self._was_dead_step(action)
        self._clear_rewards()
        self.stays[agent] += action
        self.terminations[agent] = not action or self.stays[agent] == 2
        self.rewards[agent] = 3 * (self.stays[agent] == 2) + (not action)
        self.agent_selection = self.agents[(self.agents.index(agent) + 1) % len(self.agents)]
        self._deads_step_first()


async def test_three_agents_who_leave_one_by_one():
    env = wuuct.adapt(Elimination())
    env.reset(0)
    async with Planner(env, workers=1) as planner:
        moves = [move async for move in planner.play(env, simulations=300)]
    assert moves[-1].scores == (3, 3, 3)
    assert None in [move.action for move in moves]


class Ledger(Elimination):
    """Two pass for long. Only then, later than trial episodes get, is a large table written to."""

    possible_agents = ["a", "b"]

    def __init__(self):
        self.table = list(range(2000))

    def reset(self, seed=None, options=None):
        super().reset()
        self.moves = 0

    def step(self, action):
        self.moves += 1
        self.table[0] += self.moves > 400
        self.terminations = dict.fromkeys(self.agents, self.moves == 410)
        self.agent_selection = self.agents[self.moves % 2]


def test_a_table_that_changes_late_is_caught_and_the_remedy_works():
    def search(**options):
        (env := wuuct.adapt(Ledger(), **options)).reset(0)
        config = wuuct.SearchConfig(simulations=30, rollout_steps=500)
        return wuuct.search(env, config, workers=0)

    with pytest.raises(wuuct.InvalidEnvironmentError, match="saving='everything'"):
        search()
    assert search(saving="everything").simulations == 30
