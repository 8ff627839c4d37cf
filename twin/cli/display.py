"""Output for a person. Names from users' files are shown as text, never as markup or terminal codes."""

import re
from collections.abc import Iterable, Mapping

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

_MOST_WARNINGS = 20


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", text)


def progress_bar() -> Progress:
    """Drawn on a terminal only."""
    errors = console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    return Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal)


def show_facts(title: str, facts: Mapping[str, object]) -> None:
    out, width = console(), max(map(len, facts))
    out.print(printable(title), style="bold")
    for name, value in facts.items():
        if value is not None:
            out.print(printable(f"  {name:<{width}}  {value}"))


def show_warnings(warnings: Iterable[str], stderr: bool = True) -> None:
    warnings, out = list(warnings), console(stderr)
    for warning in warnings[:_MOST_WARNINGS]:
        out.print(printable(f"warning: {warning}"), style="yellow")
    if len(warnings) > _MOST_WARNINGS:
        out.print(f"warning: and {len(warnings) - _MOST_WARNINGS} more; `twin check --json` lists all", style="yellow")


def tallied(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{number:,} {name}" for name, number in counts.items()) or "none"


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"
