import re
import subprocess

import jax
import numpy as np
import pytest

import twin
from tests.support.daemon import TWIN, flags, json_lines
from tests.support.needs import free_port
from tests.support.sites import MORNING, TARGET, readings, write_site
from twin.calibration.descent import descend
from twin.control.search import _gradient
from twin.engines.compute import compiled
from twin.nowcast.ensemble import _run_batch
from twin.service.archive import Recording
from twin.service.runner import Runner
from twin.service.store.arrays import pack_memory, unpack_memory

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


@pytest.mark.slow
def test_a_restart_finds_its_compiled_code(tmp_path):
    settings = flags({"compute.cache_dir": tmp_path / "cache", "control.enabled": "false"})
    command = [*TWIN, "replay", write_site(tmp_path / "site", readings(6)), "--out", tmp_path / "out", *settings]
    subprocess.run(command, check=True)
    first = {path: path.stat().st_mtime for path in (tmp_path / "cache").rglob("*-cache")}
    assert any("descend" in path.name for path in first)
    again = subprocess.run(["env", "JAX_LOG_COMPILES=1", *command], check=True, capture_output=True, text=True)
    assert "cache hit for 'jit_descend'" in again.stderr


def test_the_gradient_nowcast_and_control_steps_lower_for_cuda_with_no_host_calls(tmp_path, monkeypatch):
    calls, call = {}, compiled.__call__

    def spy(self, *arguments):
        calls[self] = arguments
        return call(self, *arguments)

    monkeypatch.setattr(compiled, "__call__", spy)
    runner, recording = runner_of(tmp_path)
    runner.run(recording, FIRST)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")  # takes the GPU's way over the members
    for step in (descend, _run_batch, _gradient):
        leaves, structure = jax.tree.flatten(calls[step])

        def flat(*leaves, step=step, structure=structure):
            return jax.tree.leaves(step.function(*jax.tree.unflatten(structure, leaves)))

        exported = jax.export.export(jax.jit(flat), platforms=["cuda"])(*map(np.asarray, leaves))
        assert exported.platforms == ("cuda",)
        assert "stablehlo.while" in exported.mlir_module()
        assert not re.search(r"stablehlo\.(send|recv|infeed|outfeed)|@\w*callback", exported.mlir_module())


def test_requiring_a_gpu_where_there_is_none_fails_clearly(tmp_path):
    command = [*TWIN, "replay", write_site(tmp_path / "site"), "--out", tmp_path / "out", "--set", "compute.device=gpu"]
    result = subprocess.run(["env", "JAX_PLATFORMS=cpu", *command], capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr.startswith("twin: compute.device is gpu, but JAX finds none")


@pytest.mark.slow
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
