"""What the title of a column says of it."""

import re
from typing import NamedTuple

_KINDS = {
    "level": r"levels?|puzzles?|stages?",
    "name": r"names?|id|file(name)?",
    "pass": r"pass(es|ed|ing)?|solve[sd]?|solving|success(es|ful)?|succeeded|wins?|won|winning"
    r"|clear(s|ed)?|complet(e[sd]?|ions?)|finish(es|ed)?|beat(en)?",
    "fail": r"fail(s|ed|ing|ures?)?|loss(es)?|lose|lost|losing|defeats?|unsolved|incomplete"
    r"|unsuccessful",
    "not": r"not|non|no|never",
    "attempts": r"attempt(s|ed)?|tries|tried|trials|plays|played|players|users|start(s|ed)|games"
    r"|runs|sessions|total|n",
    "rate": r"%|rates?|percent(age)?|pct|share|ratio|fraction|proportion|prob(ability)?",
    "count": r"count|number|num|#",
    "other": r"churn\w*|retention|retain\w*|quit\w*|drop\w*|abandon\w*|skip\w*|hints?|boosters?"
    r"|conversions?|purchases?|revenue|bounce|crash\w*|retry|retries|time|duration|seconds|minutes"
    r"|moves|scores?|stars?|difficulty|rating|rank|predicted|target|expected|goal|date|streak|per|to"
    r"|change|delta|margin|error",
    "filler": r"of|the|in|avg|average|mean|real|actual|observed|human|player|overall|all",
}
_COUNT_NOUNS = r"passes|solves|successes|wins|clears|completions|finishes|fails|failures|losses"


class Title(NamedTuple):
    kinds: frozenset[str]
    """Of its words. One that we do not know is "unknown"."""
    names_a_count: bool

    @classmethod
    def of(cls, text: str) -> "Title":
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200]).casefold()
        spaced = re.sub(r"(?<=[a-z])(rate|count|name)\b", r" \1", spaced)
        spaced = re.sub(r"(first|1st)[ _-](time|try|attempt)|per (attempt|player|try)", "", spaced)
        words = re.findall(r"[^\W_]+|[%#]", spaced)
        kinds = {
            next((kind for kind, each in _KINDS.items() if re.fullmatch(each, word)), "unknown")
            for word in words
        }
        if "not" in kinds and len(kinds & {"pass", "fail"}) == 1:
            kinds ^= {"pass", "fail"}
        is_noun = "count" in kinds or any(re.fullmatch(_COUNT_NOUNS, word) for word in words)
        return cls(frozenset(kinds - {"filler"}), is_noun and "rate" not in kinds)

    @property
    def outcome(self) -> str | None:
        """ "pass" or "fail", if it is about that and nothing else."""
        found = self.kinds & {"pass", "fail"}
        return min(found) if len(found) == 1 and "other" not in self.kinds else None

    @property
    def is_plain_rate(self) -> bool:
        return "rate" in self.kinds and self.kinds <= {"rate", "level", "attempts"}

    @property
    def is_attempts(self) -> bool:
        return "attempts" in self.kinds and not self.kinds & {"pass", "fail", "rate", "other"}


def familiarity(cells: list[str]) -> int:
    """How much a row looks like a header: 2 for a title in known words, 1 for one with some."""
    titles = [
        Title.of(cell).kinds for cell in cells[:100] if not re.match(r"\W*\d|.*\d$", cell[:200])
    ]
    return sum(
        max((2 - ("unknown" in kinds) for kinds in titles if kinds & group), default=0)
        for group in ({"level", "name"}, {"pass", "fail", "rate"})
    )
