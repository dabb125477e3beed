import dataclasses
import json
import math
import statistics
from pathlib import Path
from random import Random

import pytest
from PIL import Image

import wuuct
from tests.toys import Bandit
from wuuct import passrate
from wuuct.passrate import Bots, Features, PassRateModel
from wuuct.passrate.records import LevelRecord, Play

SAMPLES = Path(__file__).parent / "samples"
GAME24 = f"{Path(__file__).parents[2]}/docs/examples/game24.py:Game24"


class Doors(Bandit):
    """One of the doors passes. Each play is noted in `log`."""

    def __init__(self, doors, log=None):
        super().__init__([1] + [0] * (doors - 1))
        self.log, self.won = log, False

    def reset(self, seed=None):
        if self.log and seed:
            with self.log.open("a") as log:
                print(len(self.rewards), file=log)
        self.over = self.won = False

    def step(self, action):
        self.won = action == 0
        return super().step(action)

    def passed(self):
        return self.won

    def move_limit(self):
        return 4


def simulated(count, seed=0, noise=0.0):
    """Made-up plays, and rates that are a known function of their features."""
    rng, levels, rates = Random(seed), {}, {}
    for name in map(str, range(count)):
        ease = rng.random()
        plays = {b: [Play(rng.random() < ease, rng.random()) for _ in range(20)] for b in (10, 100)}
        levels[name] = LevelRecord("", plays)
        median = statistics.median(play.used for play in plays[100])
        rates[name] = (
            0.3 + 0.5 * levels[name].pass_rate(10) - 0.2 * median + rng.uniform(-noise, noise)
        )
    return Features(Bots(), {"policy": "simulated"}, levels), rates


def test_the_default_bots_are_the_papers():
    assert (Bots().simulations, Bots().max_depth, Bots().max_width) == ((10, 100), 10, 5)


def test_bots_pass_as_often_as_their_width_allows_on_any_number_of_workers():
    levels, bots = (
        {"wide": Doors(10), "narrow": lambda: Doors(4)},
        Bots(simulations=(0, 10), plays=200),
    )
    played = passrate.features(levels, bots=bots, workers=2)
    assert played.pass_rate("wide", 0) == pytest.approx(0.1, abs=0.06)
    assert played.pass_rate("wide", 10) == pytest.approx(0.5, abs=0.1)
    assert played.pass_rate("narrow", 10) == 1
    assert {play.used for play in played.levels["wide"].plays[10]} == {0.25}
    assert played == passrate.features(levels, bots=bots, workers=0)


def test_resuming_replays_only_unfinished_and_edited_levels(tmp_path):
    log, output, bots = tmp_path / "log", tmp_path / "f.json", Bots(simulations=(3,), plays=5)
    levels = {str(doors): Doors(doors, log) for doors in range(2, 8)}

    def interrupt(done, total):
        if done == 10:
            raise KeyboardInterrupt

    def played_doors():
        log.write_text("")
        passrate.features(levels, output, bots=bots, workers=1)
        return set(log.read_text().split()) - {""}

    with pytest.raises(KeyboardInterrupt):
        passrate.features(levels, output, bots=bots, workers=1, progress=interrupt)
    assert list(Features.load(output).levels) == ["2", "3"]
    assert played_doors() == {"4", "5", "6", "7"}
    assert played_doors() == set()
    levels["3"] = Doors(9, log)
    assert played_doors() == {"9"}
    with pytest.raises(wuuct.ConfigError, match="plays=5, not 6"):
        passrate.features(levels, output, bots=dataclasses.replace(bots, plays=6))


def test_an_environment_must_say_whether_it_was_passed():
    with pytest.raises(wuuct.InvalidEnvironmentError, match="give it passed"):
        passrate.features({"a": Bandit()})


def test_the_regression_recovers_a_known_law():
    model = passrate.fit(*simulated(60))
    known = {"intercept": 0.3, "pass_rate_10": 0.5, "median_used_100": -0.2}
    assert len(model.coefficients) == 7
    assert model.coefficients == pytest.approx(
        {n: known.get(n, 0) for n in model.coefficients}, abs=1e-9
    )


@pytest.mark.parametrize("extended", [False, True])
def test_intervals_hold_nine_in_ten_new_levels(extended):
    model = passrate.fit(*simulated(300, noise=0.1), extended=extended)
    features, rates = simulated(500, seed=1, noise=0.1)
    guesses = passrate.predict(model, features)
    inside = [guesses[name].low <= rate <= guesses[name].high for name, rate in rates.items()]
    assert statistics.mean(inside) == pytest.approx(0.9, abs=0.05)


def test_predictions_stay_within_bounds_and_need_the_same_bots():
    features, rates = simulated(60)
    model = passrate.fit(features, rates)
    steep = {**model.coefficients, "intercept": -3, "pass_rate_10": 7}
    guesses = passrate.predict(dataclasses.replace(model, coefficients=steep, margin=0.1), features)
    assert all(0 <= guess.low <= guess.rate <= guess.high <= 1 for guess in guesses.values())
    assert {0, 1} <= {guess.rate for guess in guesses.values()}
    with pytest.raises(wuuct.ConfigError, match="max_width=5, not 6"):
        passrate.predict(model, dataclasses.replace(features, bots=Bots(max_width=6)))


def test_evaluation_against_known_answers():
    features, rates = simulated(400, noise=0.1)
    result = passrate.evaluate(features, rates)
    assert result.error == pytest.approx(0.05, abs=0.005)
    assert result.within_20_points == 1
    middle = statistics.mean(rates.values())
    assert result.error_of_mean == pytest.approx(
        statistics.mean(abs(r - middle) for r in rates.values()), abs=0.003
    )
    gaps = [features.pass_rate(name, 10) - rate for name, rate in rates.items()]
    effect = statistics.mean(gaps) / statistics.stdev(gaps)
    assert result.bots[10].effect_size == pytest.approx(effect)
    assert result.bots[10].p_value == pytest.approx(
        math.erfc(abs(effect) * math.sqrt(200)), abs=0.005
    )


def test_cross_validation_does_not_reward_fitting_noise():
    features, rates = simulated(20)
    result = passrate.evaluate(features, {name: Random(name).random() for name in rates})
    assert result.error > result.error_of_mean


def test_files_of_format_1_still_open():
    features = Features.load(SAMPLES / "features-format-1.json")
    model = PassRateModel.load(SAMPLES / "model-format-1.json")
    made, rates = simulated(12)
    assert features == made
    assert {n: g.rate for n, g in passrate.predict(model, features).items()} == pytest.approx(rates)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 3', "upgrade"),
        ('"intercept": ', '"intercept": NaN, "x": ', "holds NaN"),
        ('"intercept": ', '"intercept": 1e999, "x": ', "holds 1e999"),
        ('"intercept"', '"x"', "'intercept' is missing"),
        ("{", "[", "not a file of"),
    ],
)
def test_damaged_models(tmp_path, old, new, message):
    (tmp_path / "m.json").write_text(
        (SAMPLES / "model-format-1.json").read_text().replace(old, new)
    )
    with pytest.raises(wuuct.FileFormatError, match=message):
        PassRateModel.load(tmp_path / "m.json")


def test_the_four_commands_on_the_game_of_24(cli, tmp_path):
    rows = [f"{n} {n + 1} 4 6;{90 - 5 * n},5%" for n in range(1, 13)]
    (tmp_path / "simulated.csv").write_text("\n".join(["Puzzle;Solved", *rows]), "utf-16")
    steps = [
        f"features {GAME24} --levels-from simulated.csv --plays 3 --output f.json",
        "fit f.json simulated.csv --output m.json",
        "predict m.json f.json --json",
        "evaluate f.json simulated.csv --plot p.png",
    ]
    done = [cli("passrate", *step.split()) for step in steps]
    assert [(step.returncode, step.stderr) for step in done] == [(0, "")] * 4
    assert [json.loads(line)["level"] for line in done[2].stdout.splitlines()][:1] == ["1 2 4 6"]
    assert "always the median" in done[3].stdout
    with Image.open(tmp_path / "p.png") as plot:
        assert plot.width > 500


def test_tap_levels_use_the_shipped_base_policy():
    played = passrate.features(["tap/level-01"], bots=Bots(simulations=(10,), plays=4))
    assert played.search["policy"] == "tap"
    assert played.pass_rate("tap/level-01", 10) > 0
