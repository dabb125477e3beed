"""The extended measures and fit, and what the designer gets from them."""

import csv
import dataclasses
import json
import math
import statistics
from random import Random

import pytest

import wuuct
from tests.wuuct.test_passrate import GAME24, SAMPLES, simulated
from tests.wuuct.test_report import browser, texts  # noqa: F401
from wuuct import passrate
from wuuct.passrate import Bots, Features, PassRateModel, Rates
from wuuct.passrate.records import MEASURES
from wuuct.passrate.sheet_output import as_text
from wuuct.passrate.sweep import sweep

FEW = Bots(simulations=(0,), plays=1)


class Lock(wuuct.Environment):
    """Press 0 so many times. Any other key ends the play, or with `forgives` goes unnoticed."""

    def __init__(self, length, keys=3, forgives=False):
        self.length, self.keys, self.forgives = length, keys, forgives
        self.reset()

    def reset(self, seed=None):
        self.pressed = ()

    def legal_actions(self):
        return range(self.keys if len(self.pressed) < self.length else 0)

    def step(self, key):
        self.pressed += (key,)
        return float(key == 0), bool(key) and not self.forgives

    def passed(self):
        if self.forgives:
            return self.pressed.count(0) >= self.length / 2
        return self.pressed == (0,) * self.length

    def move_limit(self):
        return self.length


class Hunch(wuuct.Policy):
    def __init__(self, weight=4):
        self.weight = weight

    def prior(self, env, actions):
        return {0: self.weight, 1: 1, 2: 1}


def test_measures_against_known_answers_on_any_number_of_workers():
    levels = {"short": Lock(3), "long": Lock(25)}
    played = passrate.features(levels, bots=FEW, policy=Hunch(), workers=0, extended=True)
    own, chances = played.measures["long"], {"_cold": 16 / 18, "": 4 / 6, "_hot": 2 / 4}
    assert math.expm1(own["line_surprise"]) == pytest.approx(-25 * math.log(4 / 6))
    for name, chance in chances.items():
        assert math.expm1(own[f"surprise{name}"]) == pytest.approx(-25 * math.log(chance))
    assert [math.exp(own[n]) for n in ("line_length", "branching", "states")] == pytest.approx(
        [25, 3, 25]
    )
    assert own["failed_length"] == pytest.approx(3 / 25, abs=0.001)
    assert own["search_passed"] == 1
    assert own["search_effort"] > max(math.log(25), played.measures["short"]["search_effort"])
    assert played == passrate.features(levels, bots=FEW, policy=Hunch(), workers=2, extended=True)


def test_a_sweep_that_samples_is_right_on_average():
    exact = sum(math.comb(12, n) * 2 ** (12 - n) for n in range(6, 13)) / 3**12
    found = [
        sweep(Lock(12, forgives=True), wuuct.Policy(), 12, 600, Random(seed), bool).passing[1]
        for seed in range(30)
    ]
    assert statistics.stdev(found) > 0
    assert statistics.mean(found) == pytest.approx(exact, rel=0.15)


def test_a_level_with_chance_is_measured(monkeypatch):
    monkeypatch.setattr("wuuct.passrate.measuring.SWEEP_STEPS", 1500)
    monkeypatch.setattr("wuuct.passrate.measuring.SEARCH_STEPS", 1500)
    levels = ["tap/level-01", "tap/level-28"]
    easy, hard = passrate.features(levels, bots=FEW, workers=0, extended=True).measures.values()
    assert easy["surprise"] < hard["surprise"]
    assert easy["line_length"] < hard["line_length"]


GOAL = 3


class Climb(Lock):
    """Its snapshots leave out its options."""

    def snapshot(self):
        return self.pressed

    def restore(self, snapshot):
        self.pressed = snapshot

    def passed(self):
        return len(self.pressed) >= GOAL and self.forgives


def test_saved_plays_are_reused_only_while_nothing_has_changed(tmp_path, monkeypatch):
    def replayed(level, policy, extended=False):
        before = (output := tmp_path / "f.json").exists() and output.read_text()
        passrate.features(
            {"a": level}, output, bots=FEW, policy=policy, workers=0, extended=extended
        )
        return output.read_text() != before

    assert replayed(Climb(3), Hunch())
    assert not replayed(Climb(3), Hunch())
    level = Climb(3, forgives=True)
    assert replayed(level, Hunch())
    assert replayed(level, Hunch(5))
    monkeypatch.setitem(globals(), "GOAL", 2)
    assert replayed(level, Hunch(5))
    monkeypatch.setattr(Climb, "step", lambda self, key: (0.0, True))
    assert replayed(level, Hunch(5))
    assert replayed(level, Hunch(5), extended=True)
    assert not replayed(level, Hunch(5))
    with pytest.raises(wuuct.ConfigError, match="policy has changed"):
        passrate.features({"b": level}, tmp_path / "f.json", bots=FEW, policy=Hunch(6), workers=0)


def measured(count, seed=0, noise=0.0):
    """Made-up levels. One measure sets the rate, and the noise grows as the rate falls."""
    (features, _), rng, measures, rates = simulated(count, seed), Random(seed), {}, {}
    for name in features.levels:
        measures[name] = {each: rng.random() for each in MEASURES}
        rate = 1 / (1 + math.exp(3 * measures[name]["search_effort"] - 2.5))
        rates[name] = min(1, max(0, rate + rng.gauss(0, noise) * (1 - rate)))
    return dataclasses.replace(features, measures=measures), rates


def test_the_penalty_lets_few_levels_bear_many_features():
    result = passrate.evaluate(*measured(40, noise=0.1), extended=True)
    assert result.error < 0.5 * result.error_of_mean


def test_intervals_are_wider_where_the_model_knows_less():
    model = passrate.fit(*measured(400, noise=0.2), extended=True)
    features, rates = measured(1000, seed=1, noise=0.2)
    guesses = passrate.predict(model, features)
    inside = [guesses[name].low <= rate <= guesses[name].high for name, rate in rates.items()]
    assert statistics.mean(inside) == pytest.approx(0.9, abs=0.03)
    widths = [each.high - each.low for each in sorted(guesses.values(), key=lambda g: g.rate)]
    assert statistics.mean(widths[:200]) > 2 * statistics.mean(widths[-200:])
    assert sum(each.unusual for each in guesses.values()) < 10
    features.measures["0"]["states"] = 6.0
    strange = passrate.predict(model, features)["0"]
    assert strange.unusual
    assert strange.high - strange.low > 1.2 * (guesses["0"].high - guesses["0"].low)
    with pytest.raises(wuuct.ConfigError, match="--extended"):
        passrate.predict(model, simulated(3)[0])


@pytest.mark.parametrize("extended", [False, True])
def test_levels_with_few_attempts_count_for_less(extended):
    features, rates = simulated(200)
    seen = {name: rate if int(name) % 2 else 1.0 for name, rate in rates.items()}
    errors = []
    for given in (seen, Rates(seen, {name: 5000 if int(name) % 2 else 1 for name in seen})):
        guesses = passrate.predict(passrate.fit(features, given, extended=extended), features)
        errors.append(statistics.mean(abs(guesses[name].rate - rates[name]) for name in rates))
    assert errors[1] < errors[0] / 4


def test_groups_keep_copies_of_a_level_from_flattering_the_error():
    few, rates = measured(12)
    names = {f"{name}-{copy}": name for name in few.levels for copy in range(10)}
    levels, measures = (
        {n: part[name] for n, name in names.items()} for part in (few.levels, few.measures)
    )
    features = dataclasses.replace(few, levels=levels, measures=measures)
    rates = {copy: Random(name).random() for copy, name in names.items()}
    assert passrate.evaluate(features, rates, extended=True).error < 0.02
    result = passrate.evaluate(features, rates, extended=True, groups=names)
    assert result.error > 0.15
    hardest = sorted(rates, key=rates.get)[:24]
    errors = [abs(result.predicted[name] - rates[name]) for name in hardest]
    assert result.hardest_error == pytest.approx(statistics.mean(errors))
    with pytest.raises(wuuct.ConfigError, match="one group holds 120"):
        passrate.evaluate(features, rates, groups=dict.fromkeys(names, "all"))


def test_files_of_format_2_and_an_extended_model_of_format_1_still_open():
    features = Features.load(SAMPLES / "features-format-2.json")
    expected = json.loads((SAMPLES / "predictions.json").read_text())
    for name in ("model-format-2", "extended-model-format-1"):
        guesses = passrate.predict(PassRateModel.load(SAMPLES / f"{name}.json"), features)
        assert [n for g in guesses.values() for n in (g.rate, g.low, g.high)] == pytest.approx(
            expected[name]
        )


@pytest.mark.parametrize(
    "name", ["=1+1", "@a", "-x", "+1", "007", "1-2", "3/4", "1e5", "Mar-1", "TRUE"]
)
def test_a_name_stays_text_in_a_spreadsheet(name):
    assert as_text(name) == f"'{name}"
    assert [as_text(each) for each in ("level-1", "1 2 4 6", "March")] == [
        "level-1",
        "1 2 4 6",
        "March",
    ]


def test_from_counts_to_the_designers_files(cli, browser, tmp_path):  # noqa: F811
    rows = [f"{n} {n + 1} 4 6,{n % 3},200,{190 - 9 * n}" for n in range(1, 13)]
    (tmp_path / "simulated.csv").write_text("\n".join(["puzzle,set,attempts,passes", *rows]))
    play = f"features {GAME24} --levels-from simulated.csv --plays 1 --extended --output f.json"
    assert cli("passrate", *play.split()).stderr == ""
    judge = "evaluate f.json simulated.csv --extended --group-column set --report e.html"
    done = cli("passrate", *judge.split())
    assert "pass rate = 'passes' over 'attempts'" in done.stdout
    assert "hardest fifth" in done.stdout
    browser.get((tmp_path / "e.html").as_uri())
    assert len(browser.find_elements("css selector", "#in-order circle")) == 12

    hostile, (features, rates) = "=</title><img src=x onerror=alert(1)>$x", measured(30)
    passrate.fit(features, rates, extended=True).save(tmp_path / "m.json")
    features.levels[hostile], features.measures[hostile] = (
        features.levels["0"],
        dict.fromkeys(MEASURES, 9),
    )
    features.save(tmp_path / "f.json")
    done = cli(
        "passrate", *["predict", "m.json", "f.json", "--output", "p.csv", "--report", "p.html"]
    )
    assert done.stdout.splitlines()[-1].endswith("unlike any fitted level")
    *_, last = csv.DictReader((tmp_path / "p.csv").read_text("utf-8-sig").splitlines())
    assert (last["level"], last["unusual"]) == (f"'{hostile}", "yes")
    browser.get((tmp_path / "p.html").as_uri())
    assert hostile in texts(browser, "#outliers td:first-child")
    assert len(browser.find_elements("css selector", "#in-order .level, #levels tbody tr")) == 62
    assert browser.find_element("css selector", ".band").size["height"] > 50
    assert browser.find_elements("css selector", "img, script") == browser.get_log("browser") == []
