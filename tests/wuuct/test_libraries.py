"""What real libraries do to copies: labels that pickle drops, views into C, unstable bytes."""

import importlib
import itertools
import os
import random
import sys
import threading

import Box2D
import mujoco
import pytest
from rdkit import Chem

import wuuct
from tests.wuuct.test_copies import Days, OnlyTheDay, assert_plans_rightly, everywhere
from wuuct import InvalidEnvironmentError


class Labelled(Days):
    """One line of 27 reads a label that an earlier step has set."""

    def __init__(self):
        self.molecule = Chem.RWMol(Chem.MolFromSmiles("CCC"))

    def pay(self, action):
        self.molecule.GetAtomWithIdx(self.day - 1).SetIntProp("site", action)
        sites = [atom.GetPropsAsDict().get("site") for atom in self.molecule.GetAtoms()]
        return float(sites == [2, 0, 1])


@everywhere
def test_a_molecule_keeps_its_labels_in_snapshots_and_keys(workers):
    assert_plans_rightly(Labelled, workers=workers, check=False)


class Slider(Days):
    def __init__(self, keep):
        body = '<body><joint type="slide"/><geom size="1"/></body>'
        xml = f"<mujoco><worldbody>{body}</worldbody></mujoco>"
        self.data = mujoco.MjData(model := mujoco.MjModel.from_xml_string(xml))
        self.model, self.kept = model, keep(self.data.qpos)

    def pay(self, action):
        mujoco.mj_step(self.model, self.data, 10)
        return action


@pytest.mark.parametrize(
    ("keep", "name"),
    [(lambda view: view, "kept"), (lambda view: {"x": view[:1]}, "kept['x']"), (list, None)],
)
def test_a_view_into_a_physics_engine_is_named_before_any_reward_shows_it(keep, name, caplog):
    wuuct.search(Slider(keep), workers=0, simulations=8)
    named = [record.message.partition(" is a view")[0] for record in caplog.records]
    assert named == [f"Slider: {name}"] * bool(name)


class Stamped:
    """Its pickle bears the time, here one that passes with each step of any copy."""

    now = [0]

    def __reduce__(self):
        return Stamped, (), {}, None, iter([("at", Stamped.now[0] // 7)])

    def __setitem__(self, name, value):
        pass


class Gas(Days):
    def __init__(self):
        self.solution, self.rng = Stamped(), random.Random(0)

    def pay(self, action):
        Stamped.now[0] += 1
        return action


def test_a_time_stamp_in_a_pickle_is_neither_chance_nor_a_change_of_the_live_state(caplog):
    assert_plans_rightly(Gas, workers=0)
    assert caplog.records == []


class Replayed(Days):
    """Its simulator holds a frame, which nothing can copy."""

    def __init__(self):
        self.restore(())

    def snapshot(self):
        return self.moves

    def restore(self, moves):
        self.simulator, self.moves, self.day = sys._getframe(), moves, len(moves)

    def pay(self, action):
        self.moves += (action,)
        return float(self.moves == (1, 2, 0) and self.simulator is not None)


@everywhere
def test_what_restore_makes_anew_need_not_be_copied(workers):
    assert_plans_rightly(Replayed, workers=workers)


def test_a_simulator_that_cannot_be_copied_gets_a_remedy():
    class Holder(OnlyTheDay):
        def pay(self, action):
            return action

    (env := Holder()).simulator = threading.Lock()
    with pytest.raises(InvalidEnvironmentError, match="cannot be copied.*plays them again"):
        wuuct.search(env, workers=0)


def test_a_restore_that_seeds_the_global_generator_hides_no_chance():
    class Seeding(OnlyTheDay):
        stochastic = True

        def restore(self, snapshot):
            self.day = snapshot
            random.seed(1234567)

        def pay(self, action):
            return (0.8, random.random(), 0.0)[action]

    (env := Seeding()).restore(0)
    assert wuuct.search(env, workers=0, simulations=600, seed=0).action == 0


def test_a_step_that_raises_only_in_a_worker_gets_a_remedy(caplog):
    class AtHome(Days):
        def pay(self, action):
            return action / (os.getpid() == home)

    home = os.getpid()
    with pytest.raises(wuuct.SimulationError):
        wuuct.search(AtHome(), workers=1)
    assert "in another process" in caplog.text and "workers=0" in caplog.text


class Move:
    """As pyperplan's operators, it can be compared only with its own kind."""

    def __init__(self, number):
        self.number = number

    def __eq__(self, other):
        return self.number == other.number

    def __hash__(self):
        return self.number


class Strict(wuuct.Environment):
    moves = ()

    def reset(self, seed=None):
        self.moves = ()

    def legal_actions(self):
        return [Move(n) for n in range(4) if n not in self.moves[-2:]] * (len(self.moves) < 9)

    def step(self, move):
        self.moves += (move.number,)
        return move.number * (len(self.moves) % 3), len(self.moves) == 9


class Undecided(wuuct.Policy):
    def rollout_action(self, env, actions, rng):
        return None


@pytest.mark.parametrize(
    ("selection", "policy"),
    list(itertools.product(["portfolio", "ucb", "puct", "frontier"], [None, Undecided()])),
)
async def test_actions_are_compared_only_with_actions(selection, policy):
    config = wuuct.SearchConfig.preset("auto", selection=selection, simulations=200, seed=0)
    async with wuuct.Planner(env := Strict(), config, policy=policy, workers=0) as planner:
        assert len([move async for move in planner.play(env)]) == 9


def test_the_checker_blames_only_the_actions_where_their_copies_are_unequal():
    class Token:
        pass

    class Tokens(Days):
        def legal_actions(self):
            return [Token(), Token()] * (self.day < 3)

        def pay(self, action):
            return 0

    assert {finding.check for finding in wuuct.check_env(Tokens()).findings} == {"actions"}


class Ids:
    """As in Mesa's models, the count starts afresh in a pickled copy."""

    given = 0

    def __reduce__(self):
        return Ids, ()


class DeepIds(Ids):
    def __deepcopy__(self, memo):
        twin = DeepIds()
        twin.given = self.given
        return twin


class Hiring(wuuct.Environment):
    """Each hire pays 1, but the twelfth costs 20. No random walk makes so many."""

    def __init__(self, kind):
        self.ids, self.day = kind(), 0

    def reset(self, seed=None):
        self.__init__(type(self.ids))

    def legal_actions(self):
        return ["hire", "wait", "idle"] * (self.day < 12)

    def step(self, action):
        self.day, self.ids.given = self.day + 1, self.ids.given + (action == "hire")
        return (action == "hire") * (1 - 21 * (self.ids.given == 12)), self.day == 12


@everywhere
def test_a_best_line_that_the_live_object_does_not_bear_out_is_never_returned(workers):
    with pytest.raises(InvalidEnvironmentError, match=r"step 12 .* paid -20.*ids.given"):
        wuuct.search(Hiring(Ids), workers=workers, simulations=500, seed=0)
    assert wuuct.search(Hiring(DeepIds), workers=workers, simulations=500, seed=0).line_score == 11


@pytest.fixture
def library(tmp_path, monkeypatch):
    """As Ciw: it has a generator of its own, which seeding replaces."""
    (folder := tmp_path / "site-packages").mkdir()
    (folder / "queues.py").write_text(
        "import random\nrng = random.Random(0)\n"
        "def seed(number):\n    global rng\n    rng = random.Random(number)\n"
        "def fails():\n    return rng.random() < 0.01\n"
    )
    monkeypatch.syspath_prepend(folder)
    yield importlib.import_module("queues")
    del sys.modules["queues"]


@everywhere
@pytest.mark.parametrize("reseeds", [False, True])
def test_a_librarys_own_generator_is_chance_and_keeps_its_live_future(library, reseeds, workers):
    class Risky(Days):
        stochastic = reseeds

        def reseed(self, seed):
            import queues

            reseeds and queues.seed(seed)

        def pay(self, action):
            import queues

            return (0.6, 1 - 1000 * queues.fails(), 0)[action] if self.day == 1 else 0

    library.seed(5)
    try:
        result = wuuct.search(Risky(), workers=workers, simulations=3000, seed=0)
        assert (result.action, result.line_score) == (0, None)
    except InvalidEnvironmentError as error:
        assert not reseeds and "set stochastic = True" in str(error)
    assert library.rng.random() == random.Random(5).random()


def test_a_restore_that_replays_the_live_chance_is_refused():
    class Peeking(Days):
        stochastic = True

        def restore(self, moves):
            self.rng, self.moves, self.day = random.Random(0), (), 0
            for move in moves:
                self.step(move)

        def snapshot(self):
            return self.moves

        def pay(self, action):
            self.moves += (action,)
            self.card = self.rng.randrange(4) if self.day == 1 else self.card
            return self.card * (self.day == 3)

    (env := Peeking()).restore(())
    with pytest.raises(InvalidEnvironmentError, match="replay each call of reseed"):
        wuuct.search(env, workers=0)


class Solution:
    """As Cantera's: pickle rounds it, and deepcopy fails."""

    def __init__(self, heat=0.1234567):
        self.heat = heat

    def __reduce__(self):
        return Solution, (round(self.heat, 5),)

    def __deepcopy__(self, memo):
        raise TypeError("not safe")


def test_what_only_pickle_can_copy_is_planned_inline_after_a_warning(caplog):
    class Reactor(Days):
        def pay(self, action):
            return action + self.gas.heat

    (env := Reactor()).gas = Solution()
    assert wuuct.search(env, workers=0).line == (2, 2, 2)
    assert "by little" in caplog.text


async def test_a_rule_that_restore_sets_back_is_noticed_in_the_search_that_meets_it():
    class Priced(OnlyTheDay):
        def restore(self, snapshot):
            self.day, self.price = snapshot, 1

        def pay(self, action):
            return action * self.price

    (env := Priced()).restore(0)
    async with wuuct.Planner(env, workers=0) as planner:
        for _ in range(5):
            await planner.search(env)
        env.price = -1
        with pytest.raises(InvalidEnvironmentError, match="differ in price"):
            await planner.search(env)


def test_a_box2d_world_gets_a_remedy_though_its_class_names_no_module():
    class Falling(Days):
        def __init__(self):
            self.world = Box2D.b2World()

        def pay(self, action):
            self.world.Step(0.1, 1, 1)
            return action

    with pytest.raises(InvalidEnvironmentError, match="snapshot"):
        wuuct.search(Falling(), workers=0)


PRICES = """
import functools
import wuuct
TABLE = {"price": 0}
def by_default(table=TABLE): return table["price"]
def tagged(): return tagged.price
tagged.price = DISPATCHED = 0
dispatched = functools.singledispatch(lambda x: 0)
dispatched.register(int, lambda x: DISPATCHED)
def imported():
    from tariff import PRICE
    return PRICE
class Shop(wuuct.Environment):
    def reset(self, seed=None): self.is_open = True
    def legal_actions(self): return [0] * self.is_open
    def step(self, action):
        self.is_open = False
        return by_default() + tagged() + dispatched(1) + imported(), True
"""


def test_workers_get_module_data_however_the_code_reaches_it(tmp_path, monkeypatch):
    (tmp_path / "tariff.py").write_text("PRICE = 0")
    (tmp_path / "corner_shop.py").write_text(PRICES)
    monkeypatch.syspath_prepend(tmp_path)
    tariff, shop = map(importlib.import_module, ["tariff", "corner_shop"])
    shop.TABLE["price"], shop.tagged.price, shop.DISPATCHED, tariff.PRICE = 1, 10, 100, 1000
    (env := shop.Shop()).reset()
    assert wuuct.search(env, workers=1, check=False).line_score == 1111
