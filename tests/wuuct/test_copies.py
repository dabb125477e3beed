"""Search's copy against the live object: it is right, or another way is, or the cause is named."""

import itertools
import random
import types

import numpy as np
import pandas as pd
import pytest

import wuuct
from wuuct import InvalidEnvironmentError, Planner
from wuuct.extend import freeze, thaw

everywhere = pytest.mark.parametrize("workers", [0, 1])


class Days(wuuct.Environment):
    """Three days of three choices. A subclass says what each pays."""

    day = 0

    def reset(self, seed=None):
        self.day = 0

    def legal_actions(self):
        return [0, 1, 2] if self.day < 3 else []

    def step(self, action):
        self.day += 1
        return self.pay(action), self.day == 3


class OnlyTheDay(Days):
    def snapshot(self):
        return self.day

    def restore(self, snapshot):
        self.day = snapshot


def assert_plans_rightly(make, **options):
    lines = itertools.product(range(3), repeat=3)
    best = max(sum(env.step(action)[0] for action in line) for line in lines for env in [make()])
    result, live = wuuct.search(make(), simulations=200, seed=0, **options), make()
    assert sum(live.step(action)[0] for action in result.line) == result.line_score == best


VIEWS = {
    "row": lambda grid: grid[1],
    "column": lambda grid: grid[:, 1],
    "reversed": lambda grid: grid[::-1, ::-2],
    "transposed": lambda grid: grid.T,
    "bytes": lambda grid: grid.view(np.uint8),
}


@pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
@pytest.mark.parametrize("shape", [(3, 3), (100, 100)])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_view_stays_a_view_through_any_number_of_copies(view, shape, order):
    grid = np.zeros(shape, order="C" if view is VIEWS["bytes"] else order)
    grid, part = thaw(freeze(thaw(freeze((grid, view(grid))))))
    grid += np.arange(grid.size).reshape(shape)
    assert part.any() and np.array_equal(part, view(grid))


def test_a_view_of_a_frame_or_a_masked_array_stays_a_view():
    numbers = np.ones((2, 2))
    parts = numbers, pd.DataFrame(numbers, copy=False), np.ma.masked_array(numbers[0], [0, 1])
    numbers, frame, masked = thaw(freeze(parts))
    numbers[0] = 5
    assert (frame.iloc[0, 0], masked.sum()) == (5, 5)


def test_frames_that_share_memory_until_written_stay_apart():
    frame = pd.DataFrame({"price": [1.0, 2.0]})
    one, other = thaw(freeze((frame, frame.copy(deep=False))))
    one.loc[0, "price"] = 9
    assert other.loc[0, "price"] == frame.loc[0, "price"] == 1


class Marks:
    def __init__(self, marks=()):
        self.marks = set(marks)

    def __reduce__(self):
        return type(self), ()


class CopiedMarks(Marks):
    def __deepcopy__(self, memo):
        return CopiedMarks(self.marks)


class Marking(Days):
    """An action pays only the first time."""

    def __init__(self, kind=CopiedMarks):
        self.board, self.first = kind(), lambda action: action not in self.board.marks

    def pay(self, action):
        is_first = self.first(action)
        self.board.marks.add(action)
        return (action + 1) * is_first


class MarkedLevel(OnlyTheDay):
    def __init__(self, kind=CopiedMarks, marks=(1,)):
        self.level = kind(marks)

    def pay(self, action):
        return 0.1 * action + (action in self.level.marks)


@everywhere
@pytest.mark.parametrize("make", [Marking, MarkedLevel])
def test_what_pickle_loses_is_copied_another_way(make, workers):
    assert_plans_rightly(make, workers=workers)


async def test_deep_copies_are_told_of_once_and_play_a_whole_episode(caplog):
    async with Planner(env := Marking(), workers=1) as planner:
        assert planner.workers == 0
        assert [move.score async for move in planner.play(env)][-1] == 6
    assert ["deep copies" in each for each in caplog.messages] == [True]


def test_a_level_that_pickle_loses_is_planned_inline_with_no_check():
    assert_plans_rightly(MarkedLevel, workers=0, check=False)


@everywhere
@pytest.mark.parametrize(("make", "name"), [(Marking, "board.marks"), (MarkedLevel, "level.marks")])
def test_where_no_way_is_right_the_step_and_the_attribute_are_named(make, name, workers):
    with pytest.raises(InvalidEnvironmentError, match=rf"step \d \(action \d\) paid .* {name}"):
        wuuct.search(make(Marks), workers=workers)


class Mistaken(OnlyTheDay):
    def __deepcopy__(self, memo):
        return self

    def pay(self, action):
        return action


def test_inline_search_copies_as_workers_do():
    env = Mistaken()
    assert (wuuct.search(env, workers=0).line, env.day) == ((2, 2, 2), 0)


class Rounded(Days):
    """Its snapshot has single precision."""

    speed = 0.1

    def pay(self, action):
        self.speed += 0.1 * action
        return self.speed

    def snapshot(self):
        return self.day, float(np.float32(self.speed))

    def restore(self, snapshot):
        self.day, self.speed = snapshot


def test_a_slight_difference_is_a_warning(caplog):
    assert wuuct.search(Rounded(), workers=0).line == (2, 2, 2)
    assert ["by little" in each for each in caplog.messages] == [True]


class Raffle(Days):
    """Its snapshot forgets the order of the tickets, which changes no odds."""

    stochastic = True

    def __init__(self):
        self.tickets, self.rng = [3, 1, 4, 0, 2], random.Random(0)

    def pay(self, action):
        return 10 * action + self.rng.choice(self.tickets)

    def snapshot(self):
        return self.day, sorted(self.tickets)

    def restore(self, snapshot):
        self.day, self.tickets = snapshot[0], list(snapshot[1])


class RiggedRaffle(Raffle):
    def snapshot(self):
        return self.day, [7, 8]


def test_under_chance_only_an_outcome_that_the_copy_cannot_have_is_refused(caplog):
    assert wuuct.search(Raffle(), workers=0).action == 2
    assert ["by chance" in each for each in caplog.messages] == [True]
    with pytest.raises(InvalidEnvironmentError, match="tickets"):
        wuuct.search(RiggedRaffle(), workers=0)


@pytest.mark.parametrize(
    "part",
    [
        {frozenset(pair): 1 for pair in itertools.combinations(range(12), 2)},
        {"a": 1}.keys(),
        types.MappingProxyType({"a": 1}),
    ],
    ids=["frozensets", "view of a dictionary", "read-only dictionary"],
)
def test_the_default_key_takes_any_state_that_can_be_saved(part):
    env = Marking()
    env.part = part
    key = env.key()
    assert env.key() == key
    env.step(0)
    assert env.key() != key


WORLD = []


def test_states_that_differ_only_in_where_a_view_points_have_different_keys():
    class Rows(Days):
        def __init__(self, row):
            self.grid = np.zeros((3, 3))
            self.row = self.grid[row]

        def pay(self, action):
            return 0

    keys = [Rows(row).key() for row in range(3)]
    assert len(set(keys)) == 3
    assert [thaw(freeze(Rows(row))).key() for row in range(3)] == keys


class Spent(Days):
    """Its steps use up something that no copy has for itself, so later walks all agree."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "prize").touch()

    def pay(self, action):
        was_there = (prize := self.folder / "prize").exists()
        prize.unlink(missing_ok=True)
        return was_there * (1 + action)


@pytest.mark.parametrize("workers", [None, 0, 1])
def test_state_outside_the_environment_is_refused_though_it_runs_out(workers, tmp_path):
    with pytest.raises(InvalidEnvironmentError, match="files, databases"):
        wuuct.search(Spent(tmp_path), workers=workers)


def test_a_deep_copy_appends_to_its_own_list():
    class Logged(Marking):
        def __init__(self):
            super().__init__()
            self.log = []
            self.note = self.log.append

        def pay(self, action):
            self.note(action)
            return super().pay(action)

    assert wuuct.search(env := Logged(), workers=0).line_score == 6 and env.log == []


def test_a_copy_that_raises_where_the_live_object_does_not_gets_a_remedy(caplog):
    class Needy(MarkedLevel):
        def pay(self, action):
            return action * max(self.level.marks)

    with pytest.raises(wuuct.SimulationError):
        wuuct.search(Needy(Marks), workers=0)
    assert "differs from the live environment" in caplog.text and "snapshot()" in caplog.text


def test_a_slight_difference_does_not_hide_a_large_one():
    class Uneven(MarkedLevel):
        def pay(self, action):
            self.day = 3
            return 10 + len(self.level.marks) * (1e-4, 5, 5)[action]

        def step(self, action):
            return self.pay(action), True

    assert not wuuct.check_env(Uneven(Marks)).ok


def test_a_generator_that_is_held_by_its_method_is_left_untouched(caplog):
    class Bet(Days):
        stochastic = True

        def pay(self, action):
            return self.draw()

    (env := Bet()).draw = random.Random(5).random
    wuuct.search(env, workers=0)
    assert env.draw() == random.Random(5).random() and not caplog.records
