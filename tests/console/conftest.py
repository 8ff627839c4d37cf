from types import SimpleNamespace

import pytest

import twin
from tests.console.stand_in import HOSTILE
from tests.support.sites import FILES, readings, write_site


@pytest.fixture(scope="session")
def tolled(tmp_path_factory):
    """Three cycles, each of which proposes a toll on North Road, whose id is hostile. None is approved."""
    folder, cycles = tmp_path_factory.mktemp("report"), []
    links = "".join(
        f"{row},{'name' if at == 0 else 'North Road' * row.startswith('north')}\n"
        for at, row in enumerate(FILES["link.csv"].splitlines())
    )
    files = {"link_csv": links, "detector_csv": FILES["detector.csv"]}
    rows = [row | {"detector_id": row["detector_id"].replace("north", HOSTILE)} for row in readings()]
    write_site(folder / "site", rows, **{name: text.replace("north", HOSTILE) for name, text in files.items()})
    site = twin.open_site(folder / "site", [f'control.targets={{"{HOSTILE}" = 600}}', "control.mode=supervised"])
    twin.replay(site, folder / "out", end="2025-06-03T06:40", on_cycle=lambda results, _: cycles.append(results))
    return SimpleNamespace(site=site, cycles=cycles, out=folder / "out")
