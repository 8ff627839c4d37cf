"""How `make bench-guard` judges figures. Nothing is measured here."""

import json
import math

import pytest

from benchmarks import guard
from benchmarks.guard import PARTS, RECORD, Figure, limit_of, regressions

RECORDED = json.loads(RECORD.read_text())


def test_the_limit_is_the_end_of_students_prediction_interval():
    values = [0.4, 0.4, 0.5, 0.6, 0.6]  # with a standard deviation of 0.1
    reach = 4.604 * 0.1 * math.sqrt(1.2)  # from the table of t, at 0.995 with four degrees of freedom

    assert limit_of(Figure(higher_is_better=False), values) == pytest.approx(0.5 + reach, abs=1e-4)
    assert limit_of(Figure(higher_is_better=True), values) == pytest.approx(0.5 - reach, abs=1e-4)


def test_seeds_that_agree_still_leave_some_room():
    assert limit_of(Figure(higher_is_better=True), [0.9, 0.9, 0.9]) == pytest.approx(0.89)


def test_a_speed_may_fall_by_a_share_of_itself():
    assert limit_of(Figure(higher_is_better=True, machine_noise=0.2), [2.0]) == pytest.approx(1.6)


@pytest.mark.parametrize("part", PARTS)
def test_every_recorded_seed_passes(part):
    assert set(RECORDED[part]) == set(PARTS[part].figures)
    for values in zip(*RECORDED[part].values(), strict=True):
        assert regressions(part, dict(zip(RECORDED[part], values, strict=True)), RECORDED[part]) == []


@pytest.mark.parametrize(
    ("change", "worse"),
    [
        ({"mae_gain": 0.99, "nowcast_ratio": 0.1}, []),
        ({"mae_gain": 0.1}, ["chicago.mae_gain"]),
        ({"nowcast_ratio": 2.0, "simulation_ratio": math.nan}, ["chicago.nowcast_ratio", "chicago.simulation_ratio"]),
    ],
)
def test_the_command_fails_on_a_worse_figure_and_names_it(change, worse, monkeypatch, capsys):
    measured = {name: [change.get(name, values[0])] for name, values in RECORDED["chicago"].items()}
    monkeypatch.setattr(guard, "in_new_process", lambda *_: measured)
    monkeypatch.setattr("sys.argv", ["guard", "chicago"])
    with pytest.raises(SystemExit) as ended:
        guard.main()

    assert ended.value.code == (1 if worse else 0)
    assert [line.split()[0] for line in json.loads(capsys.readouterr().out)["worse"]] == worse
