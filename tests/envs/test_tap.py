import json
from pathlib import Path
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import wuuct
from wuuct_envs.tap import TapGame, board, generate_level, read_level
from wuuct_envs.tap.level import Boss, Level
from wuuct_envs.tap.level_file import level_text

SAMPLE = Path(__file__).parent / "samples" / "level-format-1.toml"


def game(drawing, taps=9, boss=None, **goals):
    """New cells are red or green, so other colours show what was there before."""
    cells = board.from_rows([row.encode() for row in drawing.split()])
    return TapGame(Level(cells, taps, tuple((goals or {"red": 999}).items()), 2, 0.0, boss))


def shown(env):
    rows = [row.rstrip(".") for row in board.to_rows(env.board)]
    return " ".join(filter(None, rows)).replace("r", "n").replace("g", "n")


def test_there_is_one_action_for_each_group_or_prop():
    assert sorted(game("bby yb* ypp").legal_actions()) == [(0, 0), (1, 0), (1, 2), (2, 1)]
    with pytest.raises(wuuct.ConfigError, match="no .row, column. of a group"):
        game("bby").step((0, 2))


@pytest.mark.parametrize(
    ("before", "tap", "after"),
    [
        ("yp* bb* py*", (1, 1), "nn* yp* py*"),  # Cells fall, and new ones arrive.
        ("yp* .X* py* bb*", (3, 0), "nn* .X* yp* py*"),  # They fall past gaps and crates.
        ("ypO* bbO* XSy*", (1, 0), "nnn* npO* ySy*"),  # Balloons and crates beside a group go.
        ("ypy* bS-X pyb*", (1, 2), "nnnn ypy* pyb*"),
        ("yC* p|* yS* bp*", (1, 1), "yn* pn* yn* bn*"),  # The cat survives, falls and leaves.
        ("y|y* -bpy pyb*", (1, 0), "nnnn y|y* pyb*"),
        ("ypy* -|py pyb*", (1, 0), "nnnn yny* pnb*"),  # One prop sets off another.
        ("*ypb| ypby| pbyp| bypb|", (0, 0), "nnnb| nnby| nbyp| bypb|"),
    ],
)
def test_what_a_tap_does(before, tap, after):
    env = game(before)
    env.step(tap)
    assert shown(env) == after


@pytest.mark.parametrize(("size", "props"), [(5, ""), (6, "-|"), (9, "*")])
def test_a_large_group_leaves_a_prop(size, props):
    env = game("b" * size)
    env.step((0, 0))
    assert shown(env)[0] in (props or "n")


def test_goals_rewards_and_passing():
    env = game("Cyy bbO", taps=4, blue=1, cat=1, balloon=1, yellow=2)
    assert env.step((1, 0)) == (pytest.approx(3 / 5), False)
    assert (env.wanted, env.passed()) == ((0, 0, 0, 2), False)
    assert env.step((1, 1)) == (pytest.approx(2 / 5 + 1 + 2 / 4), True)
    assert (env.passed(), env.legal_actions()) == (True, [])


def test_running_out_of_taps_fails():
    env = game("bbyy", taps=1, blue=2, yellow=2)
    assert env.step((0, 0)) == (0.5, True)
    assert not env.passed()


def test_the_boss_throws_on_schedule():
    env, stones = game("????????? " * 9, boss=Boss("stone", 2, 3)), []
    for _ in range(4):
        env.step(next(a for a in env.legal_actions() if env.board[board.index_of(*a)] in b"rg"))
        stones.append(env.board.count(b"S"))
    assert stones == [0, 3, 3, 6]


def test_a_board_with_no_move_is_dealt_again():
    assert game("bybyb").legal_actions()


def plain_groups(rows):
    left = {(r, c) for r in range(9) for c in range(9) if rows[r][c] in "rgbyp"}
    while left:
        group = [left.pop()]
        for r, c in group:
            for near in {(r + 1, c), (r - 1, c), (r, c + 1), (r, c - 1)} & left:
                if rows[near[0]][near[1]] == rows[r][c]:
                    left.remove(near)
                    group.append(near)
        if len(group) > 1:
            yield min(group, key=lambda cell: cell[::-1])


@given(st.integers(0, 10**6), st.floats(0, 1))
def test_generated_levels_keep_the_rules_invariants(seed, difficulty):
    env, rng = TapGame(generate_level(seed, difficulty)), Random(seed)
    holes = board.cells_of(env.board, b".")
    while legal := env.legal_actions():
        rows = board.to_rows(env.board)
        props = {(r, c) for r in range(9) for c in range(9) if rows[r][c] in "-|*"}
        assert set(legal) == set(plain_groups(rows)) | props
        assert env.observe()[:, 0].nonzero()[0].tolist() == sorted(9 * r + c for r, c in legal)
        assert env.step(rng.choice(legal))[0] >= 0
        assert board.cells_of(env.board, b".\0?") == holes


def test_the_shipped_levels():
    levels = [wuuct.make(f"tap/level-{number:02}").level for number in range(1, 31)]
    assert (levels[0].taps, levels[-1].taps) == (15, 52)
    assert {name for level in levels for name, _ in level.goals} >= {"balloon", "cat", "crate"}
    assert any(level.boss for level in levels)
    assert wuuct.check_env(wuuct.make("tap/level-28")).findings == ()


def test_generated_levels_repeat_and_survive_a_file(tmp_path):
    for seed in range(40):
        level = generate_level(seed, seed / 39)
        (tmp_path / "level.toml").write_text(level_text(level))
        assert read_level(tmp_path / "level.toml") == level == generate_level(seed, seed / 39)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_level_of_format_1_reads_however_it_was_saved(tmp_path, encoding, line_end):
    text = SAMPLE.read_text(encoding="utf-8").replace("\n", line_end)
    (tmp_path / "level.toml").write_bytes(text.encode(encoding))
    cells = board.from_rows([b".C??.", b"rgbyp", b"-|*O?", b"XS???"])
    goals = (("red", 10), ("cat", 1), ("crate", 3))
    assert read_level(tmp_path / "level.toml") == Level(
        cells, 12, goals, 3, 0.05, Boss("crate", 4, 2)
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("r g b", "r z b", r"line 9 \(row 2, column 2\): 'z' is no cell"),
        ("* O ?", "* O", r"line 10 \(row 3\): it has 4 cells"),
        (". C ? ? .", "??????????", "at most 9"),
        ("taps = 12", "taps = 0", "line 4: taps must be a whole number from 1 to 1000"),
        ("taps = 12", "", "taps is missing"),
        ("taps = 12", "taps = ", "not valid TOML.*line 4"),
        ("colours", "colors", "line 5: .*Did you mean colours"),
        ("cat = 1", "cat = 2", "line 16: the goal is 2 of cat, but the board has 1"),
        ("red = 10", "purple = 2", "no more arrive"),
        ("red = 10", "taps = 3", r"belongs above \[goals\]"),
        ('"crate"', '"cat"', "line 20: throws must be one of"),
        ("format = 1\n", "format = 2\n", "upgrade"),
        ("taps = 12", "taps = " + "[" * 5000, "not valid TOML"),
        ("Café", "x" * 70_000, "limit of 65,536 bytes"),
    ],
    ids=range(14),
)
def test_errors_name_the_file_the_place_and_the_cause(tmp_path, old, new, message):
    (tmp_path / "mine.toml").write_text(SAMPLE.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(wuuct.FileFormatError, match=f"mine.toml.*{message}"):
        wuuct.make(str(tmp_path / "mine.toml"))


def test_a_generated_level_is_played_shown_and_recorded(cli, tmp_path):
    assert cli("tap", "generate", "mine", "--count", 2).returncode == 0
    assert "exists" in cli("tap", "generate", "mine").stderr
    arguments = "play", "mine/level-01.toml", "--policy", "tap", "--set", "reproducible=true"
    done = cli(*arguments, "--json", "--show", "--record", "a.gif")
    episode = json.loads(done.stdout)
    assert episode["passed"] is (episode["score"] >= 2)
    assert done.stderr.startswith("taps 15: ")
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == episode["moves"] + 1


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("levels") / "level.toml"


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[{}]]", "title = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a.", '"" . '])
def test_a_deep_key_is_refused_before_it_is_parsed(scratch, form, part):
    scratch.write_text(form.format(part * 10_000 + "a"))
    with pytest.raises(wuuct.FileFormatError, match="line 1: a key has at most 100"):
        read_level(scratch)


@given(st.integers(0, 999), st.floats(0, 1), st.data())
def test_a_level_reads_back_however_saved_and_damage_is_an_error_or_harmless(
    scratch, seed, difficulty, data
):
    level, pick = generate_level(seed, difficulty), lambda *ways: data.draw(st.sampled_from(ways))
    text = level_text(level).replace(" = ", pick("=", " = ", "\t=\xa0"))
    text = text.replace("\n", pick("\n", "\r\n", " \n", "\r"))
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "cp1252")
    scratch.write_bytes(text.encode(encoding))
    assert read_level(scratch) == level
    place = data.draw(st.integers(0, len(text)))
    scratch.write_bytes(
        (text[:place] + pick('"', "\0", "[", "=", "é", "\\") + text[place:]).encode(encoding)
    )
    try:
        assert read_level(scratch) == level
    except wuuct.FileFormatError as error:
        assert "level.toml" in str(error)
