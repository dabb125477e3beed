import os
import shutil

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver import Keys

from tests.toys import Walk
from wuuct import Policy
from wuuct.report.page import reporting
from wuuct.support.policy_play import play_policy

NAMES = ["<script>", "</script><img src=x onerror=alert(1)>", "<!-- $data &amp;"]
HOSTILE = f"""
import wuuct

class Hostile(wuuct.Environment):
    def reset(self, seed=None):
        self.moves = 0
    def legal_actions(self):
        return {NAMES} if self.moves < 3 else []
    def step(self, action):
        self.moves += 1
        return float(action == "<script>"), self.moves == 3
    def render_text(self):
        return f"<b>move {{self.moves}}</b>"
    def display_name(self):
        return "</title><h1>"
    def recommended_config(self):
        return wuuct.SearchConfig()
"""


@pytest.fixture(scope="module")
def browser():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("Chromium and ChromeDriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    for flag in f"{flags} disable-component-update disable-sync disable-dev-shm-usage".split():
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


def texts(browser, selector):
    return [element.text for element in browser.find_elements("css selector", selector)]


def test_the_report_in_a_browser(cli, browser, tmp_path):
    (tmp_path / "hostile.py").write_text(HOSTILE)
    assert cli("play", "hostile.py:Hostile", "--workers", 0, "--report", "h.html").stderr == ""
    browser.get((tmp_path / "h.html").as_uri())
    assert sorted(texts(browser, "#actions td:first-child")) == sorted(NAMES)
    assert texts(browser, "#line li") == ["<script>"] * 3
    assert texts(browser, "h1, #text, #choice") == [
        "</title><h1>",
        "<b>move 0</b>",
        "Plays <script>",
    ]
    assert sum(map(int, texts(browser, "#actions td:nth-child(3)"))) == 128
    assert len(browser.find_elements("css selector", "script, img")) == 3
    browser.find_element("id", "next").click()
    assert texts(browser, "#place") == ["Move 1, score 1"]
    browser.find_element("id", "slider").send_keys(Keys.END)
    assert texts(browser, "#place, #choice") == ["Move 3, score 3", "The end"]
    assert browser.get_log("browser") == []

    flags = ("--workers", 0, "--simulations", 8, "--max-moves", 12, "--episodes", 2)
    assert cli("play", "atari/boxing", *flags, "--report", "b.html").stderr == ""
    browser.get((tmp_path / "b.html").as_uri())
    frame = browser.find_element("id", "frame")
    first = frame.get_attribute("src")
    browser.find_element("tag name", "body").send_keys(Keys.ARROW_RIGHT * 4)
    assert texts(browser, "#place") == ["Episode 2, move 4, score 0"]
    assert frame.get_attribute("src") != first
    assert frame.get_property("naturalWidth") == 160
    curve = browser.find_element("css selector", "#occupancy polyline")
    assert len(curve.get_attribute("points").split()) == 6
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == []


class Static(Walk):
    """Its frames are noise, which no PNG can shrink."""

    def render(self):
        return np.random.default_rng(self.position).integers(0, 256, (64, 64, 3), np.uint8)


def test_a_long_episode_gives_a_small_page_even_if_interrupted(tmp_path):
    env = Static()
    with pytest.raises(KeyboardInterrupt), reporting(tmp_path / "r.html", env) as collector:
        collector.start()
        for step in play_policy(env, Policy(), 1, 9000, 0):
            collector.add(step)
        raise KeyboardInterrupt
    assert (tmp_path / "r.html").stat().st_size < 2.3 * 2**20
    *sampled, last = (step["move"] for step in collector.content()["steps"])
    assert (sampled, last) == (list(range(0, 9000, 128)), 9000)
