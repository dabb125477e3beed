"""Which columns of a table hold the players' results, and in which unit."""

import re
from typing import NamedTuple

from wuuct.errors import ConfigError, FileFormatError
from wuuct.passrate.cells import BLANKS, count_in
from wuuct.passrate.sheets import Table, clean
from wuuct.passrate.titles import Title

_LEVEL_TITLES = (r"level|puzzle|stage", r"name|(\b|_)id\b|file")
SUMMARIES = frozenset({"total", "totals", "grand total", "sum", "average", "mean"})


class Given(NamedTuple):
    """The user's options."""

    level: str | None = None
    rate: str | None = None
    fail: str | None = None
    attempts: str | None = None
    group: str | None = None
    unit: str | None = None


class Columns(NamedTuple):
    level: int
    outcome: int
    is_failing: bool
    is_count: bool
    attempts: int | None
    fails: int | None
    """Where passes and fails are counted, and attempts are their sum."""
    group: int | None
    is_guess: bool
    """Nothing in its title says that `outcome` is about passing."""


def choose_columns(table: Table, given: Given) -> Columns:
    if given.rate and given.fail and given.unit not in (None, "count"):
        raise ConfigError("--rate-column with --fail-column is for counts: give only one")
    titles = {place: Title.of(text) for place, text in enumerate(table.header) if text}
    named = {
        what: place_of(table, text, what)
        for what, text in given._asdict().items()
        if text and what != "unit"
    }
    free = {place: title for place, title in titles.items() if place not in named.values()}
    if "level" not in named and len(likely := _likely_levels(table, list(free))) == 1:
        del free[likely[0]]
    totals = [named["attempts"]] if given.attempts else [p for p in free if free[p].is_attempts]
    outcome = named.get("rate", named.get("fail"))
    whole = _whole_columns(table, titles, [*free] if outcome is None else [outcome], totals)
    is_guess = False
    if outcome is None:
        outcome, is_guess = _outcome(
            table, free, whole, len(titles) - len(named) + ("level" in named)
        )
    title = titles[outcome]
    is_failing = outcome == named.get("fail") or title.outcome == "fail"
    totals = [place for place in totals if place != outcome]
    fails = None
    if not (is_failing or given.attempts):
        others = [p for p in whole if p != outcome and titles[p].outcome == "fail"]
        fails = named.get("fail", others[0] if len(others) == 1 and not totals else None)
    is_count = given.unit == "count" or (
        given.unit is None and outcome in whole and "rate" not in title.kinds
    )
    if is_count and given.unit is None and not (given.attempts or (given.fail and given.rate)):
        has_total = bool(totals) or fails is not None
        is_count = _is_count(table, outcome, title, has_total, whole, totals)
    if is_count and fails is None and len(totals) != 1:
        raise _unclear(table, "attempts", totals or [p for p in titles if p != outcome])
    taken = {outcome, fails, *totals, named.get("group")}
    level = named.get("level")
    return Columns(
        level_column(table, [p for p in titles if p not in taken]) if level is None else level,
        outcome,
        is_failing,
        is_count,
        totals[0] if len(totals) == 1 and not (is_count and fails is not None) else None,
        fails if is_count else None,
        named.get("group"),
        is_guess,
    )


def level_column(table: Table, free: list[int]) -> int:
    found = _likely_levels(table, free) or free
    if len(found) != 1:
        raise _unclear(table, "level", found)
    return found[0]


def place_of(table: Table, title: str, what: str) -> int:
    wanted = clean(title).casefold()
    places = [place for place, text in enumerate(table.header) if text.casefold() == wanted]
    if len(places) != 1:
        raise FileFormatError(
            f"{table.source} has no single column {title!r}: name one of "
            f"{_listed(table, [p for p, text in enumerate(table.header) if text])} "
            f"with --{what}-column"
        )
    return places[0]


def _likely_levels(table: Table, free: list[int]) -> list[int]:
    titles = {place: Title.of(table.header[place]) for place in free}
    free = [p for p, title in titles.items() if not (title.outcome or "rate" in title.kinds)]
    for pattern in _LEVEL_TITLES:
        if found := [place for place in free if re.search(pattern, table.header[place], re.I)]:
            return found
    return []


def _outcome(
    table: Table, free: dict[int, Title], whole: dict[int, int], width: int
) -> tuple[int, bool]:
    """Its place, and whether it is a guess."""
    rates = [place for place, title in free.items() if "rate" in title.kinds or place not in whole]
    for places, is_guess in (
        ([p for p in rates if free[p].outcome == "pass"], False),
        ([p for p in rates if free[p].outcome == "fail"], False),
        ([p for p in free if free[p].outcome == "pass"], False),
        ([p for p in free if free[p].outcome == "fail"], False),
        ([p for p in free if "rate" in free[p].kinds and "other" not in free[p].kinds], True),
    ):
        if not places:
            continue
        # A bare "rate" beside a count of passes may be their share, or of something else.
        bare = [p for p in free if free[p].is_plain_rate and p not in places]
        if len(places) > 1 or (bare and places[0] in rates and "rate" not in free[places[0]].kinds):
            raise _unclear(table, "rate", places + bare)
        is_guess = is_guess and not free[places[0]].is_plain_rate
        if is_guess and re.search(r"[ _-]rate", table.header[places[0]], re.I):
            break  # The rate of something else.
        return places[0], is_guess
    else:
        last = max(free, default=0)
        if width == 2 and free and not (free[last].kinds & {"other", "attempts", "count"}):
            return last, True
    raise _unclear(table, "rate", list(free))


def _whole_columns(
    table: Table, titles: dict[int, Title], wanted: list[int], totals: list[int]
) -> dict[int, int]:
    """Of the columns whose titles leave it open, those with only whole numbers, and the largest."""
    places = [p for p in wanted if "rate" not in titles[p].kinds]
    places = [p for p in places if titles[p].outcome or len(wanted) == 1]
    if not places:
        return {}
    largest = dict.fromkeys([*places, *totals], 0)
    strays: set[int] = set()
    for _, cells in table.rows():
        if any(clean(cell).lower().rstrip(":") in SUMMARIES for cell in cells[:2]):
            continue
        for place in largest.keys() - strays:
            if (count := count_in(text := clean(cells[place]))) is not None:
                largest[place] = max(largest[place], count)
            elif text.lower() not in BLANKS and re.search(r"\d[.,]\d|^[.,]\d|%", text):
                strays.add(place)
        if strays.issuperset(places):
            break
    return {place: most for place, most in largest.items() if place not in strays}


def _is_count(
    table: Table,
    place: int,
    title: Title,
    has_total: bool,
    whole: dict[int, int],
    totals: list[int],
) -> bool:
    """For whole numbers under a title that does not say "rate"."""
    if has_total and (title.names_a_count or whole[place] > 100):
        return True
    if has_total and all(whole.get(total, 0) <= 100 for total in totals):
        return True
    if title.outcome is None and not has_total:
        return False  # Its unit is settled as any rate's is.
    remedy = "--unit count" if has_total else "a column of attempts, with --attempts-column"
    raise FileFormatError(
        f"in {table.source}, the whole numbers under {table.header[place]!r} could be counts or "
        f"percentages: give --unit percent, or {remedy}"
    )


def _unclear(table: Table, what: str, places: list[int]) -> FileFormatError:
    also = ", or with --fail-column if it is about failing" if what == "rate" else ""
    return FileFormatError(
        f"{table.source} does not show which column is the {'pass rate' if also else what}: "
        f"name one of {_listed(table, places)} with --{what}-column{also}"
    )


def _listed(table: Table, places: list[int]) -> str:
    return ", ".join(f"{table.header[place]!r:.60}" for place in places[:30]) or "its columns"
