import os
import shutil
import subprocess
from pathlib import Path

import jax

import twin
from tests.support.daemon import TWIN, flags, json_lines
from tests.support.needs import free_port
from tests.support.sites import MORNING, TARGET, readings, write_site
from twin.service.runner import Runner
from twin.service.store.arrays import pack_memory, unpack_memory
from twin.service.windows.archive import Recording

PRICING = [f"{key}={value}" for key, value in TARGET.items()]
FIRST = int(MORNING.timestamp()) + 1800


def runner_of(folder, rows=None):
    site = twin.open_site(write_site(folder, rows), PRICING)
    return Runner(site), Recording(site.recorded.accepted)


def test_nothing_compiles_after_the_first_cycle(tmp_path):
    # The first cycle is too quiet to price. Later ones price, lack a detector, resume from the store, and start cold.
    rows = [row | {"count": row["count"] // 3} for row in readings(6)] + readings(24)[24:]
    rows = [row for index, row in enumerate(rows) if index < 30 or row["detector_id"] != "d-south"]
    compilations = []

    def count(event, _seconds, **_):
        compilations.append(event) if event.endswith("backend_compile_duration") else None

    jax.clear_caches()
    jax.monitoring.register_event_duration_secs_listener(count)
    try:
        runner, recording = runner_of(tmp_path, rows)
        assert runner.run(recording, FIRST).plan.status == "no_change"
        assert len(compilations) >= 4
        compilations.clear()
        statuses = [runner.run(recording, FIRST + 300 * step).plan.status for step in range(1, 5)]
        runner.memory = unpack_memory(runner.model, pack_memory(runner.model, runner.memory))
        assert [runner.run(recording, FIRST + 300 * step).cycle.warmed_up for step in (5, 15)] == [False, True]
    finally:
        jax.monitoring.unregister_event_duration_listener(count)
    assert "proposed" in statuses
    assert compilations == []


def files_in(folder, pattern="*"):
    return {path: path.stat().st_mtime_ns for path in folder.rglob(pattern) if path.is_file()}


def test_a_restart_finds_its_compiled_code_and_the_package_is_never_written_to(tmp_path):
    package, cache = tmp_path / "package", tmp_path / "cache"
    shutil.copytree(Path(twin.__file__).parent, package / "twin")
    as_installed = files_in(package)
    settings = flags({"compute.cache_dir": cache, "control.enabled": "false"})
    command = [*TWIN, "replay", write_site(tmp_path / "site", readings(6)), "--out", tmp_path / "out", *settings]
    # Python's own bytecode aside, which it does without where it can't write.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "JAX_LOG_COMPILES": "1"}

    def start():
        return subprocess.run(command, check=True, capture_output=True, text=True, cwd=package, env=environment)

    start()
    kernel = files_in(cache, "kernel-*")
    again = start()
    assert len(kernel) == 2
    assert files_in(cache, "kernel-*") == kernel
    # JAX 0.10 keeps no program that calls back to Python, as a simulation does. `make test-newest` runs this too.
    assert ("cache hit for 'jit_descend'" in again.stderr) == (jax.__version_info__ >= (0, 11))
    assert files_in(package) == as_installed


def test_requiring_a_gpu_where_there_is_none_fails_clearly(tmp_path):
    command = [*TWIN, "replay", write_site(tmp_path / "site"), "--out", tmp_path / "out", "--set", "compute.device=gpu"]
    result = subprocess.run(["env", "JAX_PLATFORMS=cpu", *command], capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr.startswith("twin: compute.device is gpu, but JAX finds none")


def test_two_processes_give_one_devices_result(tmp_path):
    site, one = write_site(tmp_path / "site", readings(7)), {**TARGET, "compute.cpu_devices": 1}
    subprocess.run([*TWIN, "replay", site, "--out", tmp_path / "alone", *flags(one)], check=True)
    team = {**one, "compute.processes": 2, "compute.coordinator": f"127.0.0.1:{free_port()}"}
    assistant = subprocess.Popen([*TWIN, "assist", site, *flags({**team, "compute.process_id": 1})])
    try:
        subprocess.run([*TWIN, "replay", site, "--out", tmp_path / "team", *flags(team)], check=True, timeout=300)
        assert assistant.wait(60) == 0
    finally:
        assistant.kill()
    for name in ("nowcasts.jsonl", "plans.jsonl"):
        assert json_lines(tmp_path / "team" / name) == json_lines(tmp_path / "alone" / name)
    assert json_lines(tmp_path / "team/plans.jsonl")[0]["status"] == "proposed"
