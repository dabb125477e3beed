"""The manual's table of settings that do not apply. To write it: python -m tests.limits_table"""

import re
from pathlib import Path

from wuuct.engine.limits import LIMITS

PAGE = Path(__file__).parents[1] / "docs" / "settings.md"
HEAD = "| with | these settings | are | since |\n|---|---|---|---|\n"
TABLE = re.compile(re.escape(HEAD) + r"(?:\|.*\n)*")


def table():
    rows = []
    for limit in LIMITS:
        names = [f"`{entry}`" for entry in limit.settings.split()]
        outcome = "refused" if limit.refuses else "not used"
        if limit.fixed:
            names = [f"`{name}`" for name, _ in limit.fixed]
            outcome = "always " + " and ".join(f"`{value}`" for _, value in limit.fixed)
        subject = "each" if len(names) > 1 else "it"
        reason = f"{subject} {limit.reason}" if limit.refuses else limit.reason
        rows.append(f"| {limit.when.text} | {', '.join(names)} | {outcome} | {reason} |\n")
    return HEAD + "".join(rows)


if __name__ == "__main__":
    PAGE.write_text(TABLE.sub(lambda _: table(), PAGE.read_text()))
