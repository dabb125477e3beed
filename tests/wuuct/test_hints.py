"""`hint=`, and `wuuct solve --hint`."""

import codecs
import json
from pathlib import Path

import numpy as np
import pytest

import wuuct
from tests.problems import SameGame, Stock, Tour
from tests.small_games import AUTO, Awaiting, Plain, search
from tests.toys import TicTacToe
from wuuct import ConfigError, Planner, SearchConfig
from wuuct.cli.hint_file import read_hint
from wuuct.tree.formats import plain_action

CODE = (3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8)
PROBLEMS = Path(__file__).parents[1] / "problems.py"


def lock(kind=Plain, is_sampled=False):
    """Only the code pays, but for the last digit, which pays by itself once the rest is right."""

    def actions(typed):
        digits = wuuct.Sampled(lambda rng: rng.randrange(10)) if is_sampled else list(range(10))
        return digits if len(typed) <= len(CODE) else []

    return kind((), actions, lambda typed, digit: ((*typed, digit), (typed == CODE) * (10 + digit)))


@pytest.mark.parametrize("kind", [Plain, Awaiting])
@pytest.mark.parametrize("budget", [{"simulations": 1}, {"simulations": 60}, {"env_steps": 13}])
@pytest.mark.parametrize(
    "config",
    [
        None,
        SearchConfig(),
        AUTO(selection="portfolio"),
        AUTO(selection="frontier"),
        SearchConfig(algorithm="leaf", parallelism=2),
        AUTO(discount=0.5, reproducible=True),
    ],
)
def test_no_search_returns_less_than_a_whole_hint(kind, budget, config):
    result = search(lock(kind), config, hint=[*CODE, 0], **budget)
    assert result.line[:-1] == CODE and result.action == CODE[0]
    assert result.line_score == result.top(3)[0].score == 10 + result.line[-1]


@pytest.mark.parametrize("kind", [Plain, Awaiting])
def test_sampled_actions_take_a_hint(kind):
    assert search(lock(kind, is_sampled=True), hint=iter([*CODE, 4])).line_score == 14


@pytest.mark.parametrize("workers", [0, 2])
@pytest.mark.parametrize("hint", [(*CODE, 0), CODE])
def test_the_portfolio_finishes_a_hint_and_improves_on_it(hint, workers):
    for seed in range(3):
        result = search(lock(), hint=hint, simulations=3000, workers=workers, seed=seed)
        assert result.line[:-1] == CODE and result.line_score > 10


async def test_every_result_of_a_stream_is_as_good_as_the_hint():
    async with Planner(env := lock(), workers=0) as planner:
        scores = [each.line_score async for each in planner.stream(env, hint=[*CODE, 0])]
    assert len(scores) > 1 and min(scores) >= 10


def test_with_no_time_to_play_it_the_hint_is_the_plan():
    result = search(lock(), hint=[*CODE, 0], seconds=1e-9)
    assert (result.line, result.line_score) == ((*CODE, 0), None)


def test_a_plan_of_arrays_is_a_hint_for_the_next_search():
    (env := wuuct.make("Pendulum-v1", max_episode_steps=8)).reset(0)
    good = search(env, env_steps=4000)
    assert len(good.line) == 8
    hint = [action.tolist() for action in good.line]
    assert search(env, simulations=1, hint=hint).line_score >= good.line_score
    with pytest.raises(ConfigError, match=r"action 2 of the hint .* bounds"):
        search(env, hint=[[0.0], [7.0]])


@pytest.mark.parametrize(
    ("env", "config", "hint", "cause"),
    [
        (Tour(), None, [1, 2, 1], r"action 3 of the hint \(hint\[2\], 1\) is not legal.* 3, 4"),
        (Tour(towns=3), None, [1, 2, 1], "action 3 of the hint.* after the episode's end"),
        (Tour(), None, "123", "must be a list of actions"),
        (Tour(), None, 5, "must be a list of actions"),
        (lock(), AUTO(action_repeat=2), [1, 1, 2, 3], "action 4 of the hint.* action_repeat"),
        (Stock(), None, [0], "one player and no chance"),
        (TicTacToe(), None, [0, 1], "one player and no chance"),
    ],
)
def test_a_hint_that_cannot_be_played_is_named_with_its_place(env, config, hint, cause):
    with pytest.raises(ConfigError, match=cause):
        search(env, config, hint=hint)


@pytest.mark.parametrize("form", ["text", "json", "windows"])
def test_solve_reads_its_own_output_though_names_have_commas(cli, tmp_path, form):
    game, flags = f"{PROBLEMS}:SameGame", ["--json"] * (form == "json")
    first = cli("solve", game, "--simulations", 600, "--top", 3, "--workers", 0, *flags).stdout
    saved = codecs.BOM_UTF16_LE + first.replace("\n", "\r\n").encode("utf-16-le")
    (tmp_path / "plan").write_bytes(saved if form == "windows" else first.encode())
    second = cli("solve", game, "--simulations", 1, "--workers", 0, "--hint", "plan", "--json")
    best = search(SameGame(), simulations=600)
    assert json.loads(second.stdout)["score"] >= best.line_score
    if form == "json":
        assert [each["score"] for each in json.loads(first)["top"]] == [
            x.score for x in best.top(3)
        ]
    else:
        assert first.splitlines()[3] == f"1. score {best.line_score:g}: {first.splitlines()[1]}"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1, 2, 2", "action 3, '2', is not legal"),
        ('{"line": [1,', "not whole JSON"),
        ("", "no action"),
    ],
)
def test_a_bad_hint_file_is_named(cli, tmp_path, text, cause):
    (tmp_path / "plan").write_text(text)
    run = cli("solve", f"{PROBLEMS}:Tour", "--hint", "plan")
    assert run.returncode and cause in run.stderr and "Traceback" not in run.stderr


@pytest.mark.parametrize("selection", ["portfolio", "ucb", "frontier"])
@pytest.mark.parametrize("setting", [{"discount": 0.5}, {"life_penalty": 100.0}])
def test_a_hint_is_weighed_by_the_users_discount_and_price_of_a_life(selection, setting):
    class Risky(Plain):
        def lives_left(self):
            return 3 - (self.state == "paid")

    after = {"now": ("done", 8), "wait": ("waiting", 0), "cash": ("paid", 10)}
    legal = {"start": ["now", "wait"], "waiting": ["cash"]}
    env = Risky("start", lambda state: legal.get(state, []), lambda state, action: after[action])
    result = search(env, AUTO(selection=selection, **setting), hint=["wait", "cash"])
    assert (result.line, result.value) == (("now",), 8)


@pytest.mark.parametrize("text", ["Ko\u0308ln, St\xa0Gallen", '["Ko\u0308ln", "St Gallen"]'])
async def test_accents_and_spaces_may_be_saved_in_another_form(tmp_path, text):
    towns = ["Köln", "St Gallen"]
    env = Plain(0, lambda day: towns * (day < 2), lambda day, town: (day + 1, 0))
    (path := tmp_path / "plan").write_text(text, encoding="utf-8")
    assert await read_hint(path, env) == towns


@pytest.mark.parametrize("kind", [Plain, Awaiting])
def test_a_hint_that_stops_short_is_no_rival_of_whole_lines(kind):
    env = kind(0, lambda day: [1, 2] * (day < 5), lambda day, cost: (day + 1, -cost))
    assert search(env, AUTO(selection="ucb"), hint=[2], simulations=200).line == (1,) * 5


def test_the_first_action_is_checked_though_there_is_no_time_to_play_it():
    with pytest.raises(ConfigError, match="action 1 of the hint"):
        search(lock(), hint=[11], seconds=1e-9)


@pytest.mark.parametrize(
    "action", [(1, (2, 3)), {1: 0.5}, "12", [1.5], np.float32([1, 2])], ids=str
)
async def test_a_sampled_action_comes_back_from_json_as_it_was_drawn(tmp_path, action):
    env = Plain(0, lambda day: [] if day else wuuct.Sampled(lambda _: action), lambda *_: (1, 0))
    plan = {"line": [plain_action(action)], "names": [str(action)]}
    (path := tmp_path / "plan").write_text(json.dumps(plan))
    assert repr(await read_hint(path, env)) == repr([action])


@pytest.mark.parametrize("names", [["a", "b", "a, b"], ["", "a", "b"]])
async def test_names_that_can_be_read_in_two_ways_are_refused(tmp_path, names):
    env = Plain(0, lambda day: names * (day < 2), lambda day, name: (day + 1, 0))
    (path := tmp_path / "plan").write_text("a, b")
    with pytest.raises(wuuct.FileFormatError, match="does not tell one"):
        await read_hint(path, env)


@pytest.mark.parametrize("text", ["frozenset({'a', 'b'})", "frozenset({'b', 'a'})"])
@pytest.mark.parametrize("as_json", [False, True])
async def test_a_set_is_read_in_any_order(text, as_json, tmp_path):
    pairs = [frozenset("ab"), frozenset("ac")]
    env = Plain(0, lambda made: [] if made else pairs, lambda made, action: (1, 0))
    (path := tmp_path / "plan").write_text(json.dumps([text]) if as_json else text)
    assert await read_hint(path, env) == pairs[:1]


def test_a_hint_that_stops_short_is_finished_however_long_it_is():
    def rule(stage, action):
        return (2000, 0) if action == "quit" else (stage + 1, 5000 if stage == 1999 else -1)

    env = Plain(0, lambda stage: ["quit", "go"] * (stage < 2000), rule)
    assert search(env, hint=["go"] * 1999, simulations=8).line_score == 3001


@pytest.mark.parametrize("seed", range(3))
async def test_a_hint_that_stops_short_does_not_undo_a_whole_line(seed):
    def rule(day, action):
        return (1500, 0) if action == "quit" else (day + 1, -1500 * (day == 1499) - (day > 0))

    env = Plain(0, lambda day: ["quit"] * (not day) + ["rest"] * (day < 1500), rule)
    async with Planner(env, workers=0, check=False) as planner:
        first = await planner.search(env, simulations=4, seed=seed)
        second = await planner.search(env, simulations=4, seed=seed, resume=first, hint=["rest"])
    assert first.line == second.line == ("quit",)


class Roads(wuuct.Environment):
    """The short road pays 1 a step. The long one pays more, and ends in a disaster."""

    def __init__(self, length):
        self.length, self.road, self.made, self.lives = length, None, (), 1

    def reset(self, seed=None):
        self.__init__(self.length)

    def lives_left(self):
        return self.lives

    def legal_actions(self):
        if self.road is None:
            return ["short", "long"]
        return [0, 1] * (len(self.made) < (30 if self.road == "short" else self.length))

    def step(self, action):
        if self.road is None:
            self.road = action
            return 0, False
        self.made += (action,)
        over = not self.legal_actions()
        self.lives -= over and self.road == "long"
        return 1 if self.road == "short" else -1e6 if over else 20 + action, over


async def test_a_search_that_resumes_a_hint_takes_nothing_of_the_line_that_it_replaced():
    async with Planner(env := Roads(20_000), workers=0) as planner:
        first = await planner.search(env, hint=["short"] + [0] * 30, seed=0)
        env.step(first.action)
        second = await planner.search(env, resume=first, seed=0)
    assert (first.action, len(second.line), second.line_score) == ("short", 30, 30)


@pytest.mark.parametrize("settings", [{"selection": "frontier"}, {"rollout_steps": 5}])
def test_a_hint_that_loses_no_life_gives_way_only_to_a_whole_line(settings):
    config = SearchConfig(life_penalty=5, env_steps=120, **settings)
    assert search(Roads(40), config, hint=["short"] + [0] * 30).line_score == 30


def test_a_hint_that_loses_no_life_does_not_give_way_to_a_cheap_death():
    class Ford(Plain):
        def lives_left(self):
            return 5 - self.state.count("ford")

    def rule(made, way):
        return (*made, way), -10 if way == "road" else -12

    env = Ford((), lambda made: ["road", "ford"] * (len(made) < 3), rule)
    assert search(env, AUTO(life_penalty=5), hint=["road"] * 3).line == ("road",) * 3


def test_a_short_search_tries_another_last_action():
    for seed in range(20):
        assert search(lock(), hint=(*CODE, 0), simulations=300, seed=seed).line_score > 10
