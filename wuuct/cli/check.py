"""`wuuct check`."""

import dataclasses
from contextlib import ExitStack

import typer

import wuuct
from wuuct.cli import options
from wuuct.cli.loading import open_env
from wuuct.cli.text import json_lines
from wuuct.contracts.text import printable


def check(id: options.EnvId, option: options.EnvOptions = None, json: options.Json = False) -> None:
    """Test whether search can trust an environment, and time it."""
    with ExitStack() as stack:
        write = stack.enter_context(json_lines()) if json else None
        env = open_env(stack, id, option, 0)
        report = wuuct.check_env(env)
        if write is not None:
            write({"env": id, "ok": report.ok, **dataclasses.asdict(report)})
        else:
            _print_report(id, env, report)
    raise typer.Exit(0 if report.ok else 1)


def _print_report(id: str, env: wuuct.Environment, report: wuuct.CheckReport) -> None:
    kind = "stochastic" if env.stochastic else "deterministic"
    print(f"{printable(id)} ({kind}) {'passes' if report.ok else 'fails'}")
    for finding in report.findings:
        print(f"  {finding.severity}: {printable(finding.problem)}")
        print(f"    to fix: {printable(finding.remedy)}")
    costs = {
        "step": report.step_seconds,
        "snapshot": report.snapshot_seconds,
        "restore": report.restore_seconds,
    }
    for name, seconds in costs.items():
        if seconds is not None:
            size = f", {report.snapshot_bytes:,} bytes" if name == "snapshot" else ""
            print(f"  {name:<9}{seconds * 1e6:>10,.1f} µs{size}")
