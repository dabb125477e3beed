import json
import shutil
from pathlib import Path

import pytest
from PIL import Image

import wuuct
from wuuct.experiments import speedup
from wuuct.experiments.comparison import Entry, compare
from wuuct.experiments.episode_log import EpisodeLog, Played

ROOT = Path(__file__).parents[2]
LAYERS = f"{ROOT}/docs/examples/layers.py:Layers"
SAMPLE = Path(__file__).parent / "samples" / "episodes-format-1.jsonl"
QUICK = ("--workers", 0, "--simulations", 16)


def entry(name, scores, env="toy"):
    return Entry(env, 16, name, [Played(score, 4, True, 8, 100, 0.5) for score in scores])


def lines(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_statistics_of_students_sleep_data():
    """Student (1908): paired t = 4.0621 with 9 degrees of freedom, so p = 0.002833."""
    first = [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0]
    second = [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4]
    reference, better, same, _ = compare(
        [entry("a", first), entry("b", second), entry("c", first), entry("d", first[::-1])]
    )
    assert (better.mean, better.deviation) == pytest.approx((2.33, 2.00225), abs=1e-5)
    assert (better.low, better.high) == pytest.approx((0.89768, 3.76232), abs=1e-5)
    assert (better.difference, better.p_value) == pytest.approx((1.58, 0.002833), abs=1e-6)
    assert better.corrected_p_value == pytest.approx(2 * better.p_value)
    assert (better.significant, better.seconds_per_move, better.steps_per_move) == (True, 0.125, 25)
    assert (reference.difference, same.difference, same.p_value) == (None, 0, None)


def test_one_episode_gives_no_interval_and_no_test():
    _, row = compare([entry("a", [1]), entry("b", [2])])
    assert (row.difference, row.low, row.p_value, row.significant) == (1, None, None, False)


def test_compare_pairs_seeds_resumes_and_plots(cli, tmp_path):
    command = ("compare", LAYERS, *QUICK, "--parallelism", "1,4", "--json")
    first = lines(cli(*command, "--episodes", 2))
    assert len(first) == 12
    by_name = {(row["algorithm"], row["parallelism"]): row["scores"] for row in first}
    played = lines(cli("play", LAYERS, *QUICK, "--parallelism", 4, "--episodes", 2, "--json"))
    assert by_name["wu-uct", 4] == [episode["score"] for episode in played]
    assert by_name["leaf", 1] == by_name["uct", 4] != by_name["leaf", 4]

    log = tmp_path / "wuuct-compare.jsonl"
    before = log.read_bytes()
    log.write_bytes(before[:-20])  # A crash in the middle of the last line.
    done = cli(*command, "--episodes", 3, "--plot", "p.png")
    assert [row["scores"][:2] for row in lines(done)] == [row["scores"] for row in first]
    assert "13 of 21 episodes were taken from" in done.stderr
    assert log.read_bytes().startswith(before[: before.rindex(b"\n", 0, -1)])
    assert len(log.read_text().splitlines()) == 1 + 21
    with Image.open(tmp_path / "p.png") as picture:
        assert len(picture.getcolors(100_000)) > 10

    other = cli("compare", LAYERS, *QUICK, "--episodes", 2, "--set", "exploration=2")
    assert other.stderr == ""
    assert "Bonferroni-corrected for" in other.stdout


def test_a_two_player_game_is_played_against_sequential_uct(cli):
    algorithms = "uct:simulations=300,uct:simulations=1"
    game = f"{ROOT}/tests/toys.py:TicTacToe"
    strong, weak = lines(cli("compare", game, *QUICK, "--algorithm", algorithms, "--json"))
    assert min(strong["scores"]) >= 0 > weak["mean"]
    assert strong["mean"] > 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_first_format_opens_and_takes_more(tmp_path, encoding):
    path = tmp_path / "log.jsonl"
    path.write_text(SAMPLE.read_text().rstrip(), encoding=encoding, newline="\r\n")
    record = json.loads(SAMPLE.read_text().splitlines()[1])
    setup, stored = record["setup"], Played(*(record[name] for name in Played._fields))
    EpisodeLog(path).add(setup, 7, stored._replace(score=1.5))
    log = EpisodeLog(path)
    assert (log.get(setup, 0), log.get(setup, 7).score, log.get(setup, 8)) == (stored, 1.5, None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2', "upgrade"),
        ("wuuct compare", "other", "name another file"),
        ('"moves"', '"movies"', "line 2"),
    ],
)
def test_a_foreign_or_damaged_log_is_refused(tmp_path, old, new, message):
    path = Path(shutil.copy(SAMPLE, tmp_path))
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(wuuct.FileFormatError, match=message):
        EpisodeLog(path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare", "--algorithm", "wu-uct,lief"], "must be one of"),
        (["compare", "--algorithm", "tree:virtual_los=2"], "Did you mean virtual_loss"),
        (["compare", "--parallelism", "4,x"], "--parallelism must be a whole number"),
        (["bench", "--plot", "a.bmp"], ".png, .svg or .pdf"),
    ],
)
def test_bad_flags_are_refused_before_any_work(cli, tmp_path, arguments, message):
    done = cli(*arguments, LAYERS)
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (1, "", [])
    assert message in done.stderr


def test_bench_reports_every_cell_and_its_added_waits(cli, tmp_path):
    waits = ("--expansion-wait", 0.002, "--simulation-wait", 0.005)
    grid = ("--workers", "1,2", "--expansion-workers", "1", "--rounds", 1, "--simulations", 12)
    *cells, verdict = lines(cli("bench", LAYERS, *grid, *waits, "--json", "--plot", "b.svg"))
    assert [(c["workers"], c["expansion_workers"]) for c in cells] == [(0, 0), (1, 1), (2, 1)]
    assert [c["outnumber_cores"] for c in cells] == [n > verdict["cores"] for n in (0, 2, 3)]
    assert cells[0]["speedup"] == 1
    assert all(c["expansion_seconds"] >= 0.002 and c["simulation_seconds"] >= 0.005 for c in cells)
    assert "with added waiting: 2 ms an expansion" in (tmp_path / "b.svg").read_text()


def test_the_recommendation_is_the_fewest_processes_near_the_best():
    def cell(workers, gain, master):
        figures = dict.fromkeys(speedup.Cell.__annotations__, 0.0)
        figures.update(workers=workers, speedup=gain, master_seconds=master)
        return speedup.Cell(**{**figures, "simulation_seconds": 0.5})

    cells = [cell(0, 1, None), cell(2, 1.9, 0.1), cell(4, 3.85, 0.1), cell(8, 4, 0.0625)]
    assert speedup.recommend(cells).workers == 4
    assert speedup.workers_one_planner_feeds(cells) == 8
