"""The files of a site's signals, from which a faulty row can be taken out with all that depends on it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import polars as pl

from connectors.errors import InputError, listed
from connectors.files.tables import LINE, OVERFULL, Table, read_table
from connectors.site.ids import plain_ids

PLANS, PHASES, MOVEMENTS = "signal_timing_plan.csv", "signal_timing_phase.csv", "signal_phase_mvmt.csv"
CONTROLLERS, OFFSETS, TIME_SETS = "signal_controller.csv", "signal_coordination.csv", "time_set_definitions.csv"

_PLAN, _PHASE = "timing_plan_id", "timing_phase_id"
_REQUIRED = {
    PLANS: [_PLAN, "controller_id"],
    PHASES: [_PHASE, _PLAN],
    MOVEMENTS: [_PHASE, "mvmt_id"],
    OFFSETS: [_PLAN, "offset"],
    TIME_SETS: ["timeday_id", "start_time", "end_time"],
}


class SignalFiles:
    def __init__(self, path_of: Callable[[str], Path], notes: list[str]) -> None:
        self.path_of, self._notes = path_of, notes
        self._tables: dict[str, Table] = {}

    def table(self, name: str, notes: list[str]) -> Table:
        """What is left of a file. Its warnings go to `notes`."""
        table = replace(self._kept(name), notes=notes)
        table.refuse(table.rows[OVERFULL], "the row", "has more cells than the header")
        return table

    def leave_out(self, error: InputError) -> str:
        """Returns what goes. A plan with a phase missing would be wrong, so it goes whole.

        Raises `error` if no one row is at fault.
        """
        name = next((name for name, table in self._tables.items() if table.path == error.path), None)
        if name is None or not (is_faulty := self._tables[name].rows[LINE].eq_missing(error.line)).any():
            raise error
        plans = self._plans_of(name, is_faulty)
        known = plans.filter(plans.is_in(self._ids(PLANS, _PLAN).implode())).to_list()
        phases = self._ids(PHASES, _PHASE).filter(self._has(PHASES, _PLAN, plans))
        is_gone = {each: self._has(each, _PLAN, plans) for each in (PLANS, PHASES, OFFSETS) if self._exists(each)}
        is_gone[MOVEMENTS] = self._has(MOVEMENTS, _PHASE, phases)
        is_gone[name] = is_gone.get(name, is_faulty) | is_faulty
        self._tables |= {each: self._kept(each).where(~rows) for each, rows in is_gone.items()}
        return f"plan {listed(known)}" if known else "the row"

    def _plans_of(self, name: str, is_faulty: pl.Series) -> pl.Series:
        """Where two phases share an id, their greens can't be told apart, and the plans of both are spoiled."""
        if name in (OFFSETS, TIME_SETS):
            return pl.Series(dtype=pl.String)
        plans = self._ids(name, _PLAN).filter(is_faulty)
        if name != PLANS:
            is_its_phase = self._has(PHASES, _PHASE, self._ids(name, _PHASE).filter(is_faulty))
            plans = pl.concat([plans, self._ids(PHASES, _PLAN).filter(is_its_phase)])
        return plans.drop_nulls().unique(maintain_order=True)

    def _exists(self, name: str) -> bool:
        return self.path_of(name).exists()

    def _has(self, name: str, column: str, ids: pl.Series) -> pl.Series:
        return self._ids(name, column).is_in(ids.implode()).fill_null(False)

    def _ids(self, name: str, column: str) -> pl.Series:
        return plain_ids(self._kept(name).text(column))

    def _kept(self, name: str) -> Table:
        if name not in self._tables:
            self._tables[name] = read_table(self.path_of(name), _REQUIRED[name], self._notes, tolerant=True)
        return self._tables[name]
