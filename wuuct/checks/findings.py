"""What the environment checker reports."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    severity: Literal["error", "warning"]
    """An error makes plans wrong or impossible. A warning costs quality or repeatability."""
    check: str
    """The question that failed: `transfer`, `restore`, `independence`, `randomness`, `actions`,
    `step`, `reset` or `key`."""
    problem: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.problem}: {self.remedy}"


OUTSIDE_THE_STATE = (
    "save and restore all that step() changes, also class and module variables, files, databases "
    "and a library's globals, which are not copied, so reset the live environment; or if a library "
    "draws random numbers, set stochastic = True and give it a seed in reseed()"
)
"""The remedy where a replay differs and no attribute explains it. No way of copying would help."""


@dataclass(frozen=True, kw_only=True)
class CheckReport:
    """The findings, and the mean costs, which are None if the check did not get that far."""

    findings: tuple[Finding, ...]
    step_seconds: float | None = None
    snapshot_seconds: float | None = None
    restore_seconds: float | None = None
    snapshot_bytes: int | None = None

    @property
    def ok(self) -> bool:
        """True if no finding is an error."""
        return all(finding.severity != "error" for finding in self.findings)


def finding_from(check: str, message: str, remedy_for_a_crash: str) -> Finding:
    """Our errors end in a remedy. The user's own exception has a traceback instead."""
    line, has_traceback, _ = message.partition("\n")
    if has_traceback:
        return Finding("error", check, line, remedy_for_a_crash)
    problem, _, remedy = line.rpartition(": ")
    return Finding("error", check, problem, remedy)
