"""Checks the twin on this machine's GPU against its CPU, times both, and prints JSON."""

import argparse
import json
import os
import platform
import subprocess
import sys
from contextlib import suppress
from functools import partial
from importlib.metadata import distributions
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic
from typing import Any

Figures = dict[str, dict[str, Any]]  # by part

_KIT = Path(__file__).parents[2]
_WORK = "import sys; from benchmarks.gpu_kit.parts import work; work(*sys.argv[1:])"
# A part is a method of `parts.Worker`, and its arguments. The last ones are left out if time runs short.
_PARTS = [
    "check large",
    "run large",
    "ensemble large 256",
    "run town",
    "ensemble town 256",
    "run single_vehicles",
    "loop single_vehicles",
]
# Each number of lanes compiles the kernel again. The parts above have the launcher's own, 256.
_OTHER_LANES = [part for lanes in (512, 128) for part in (f"run large {lanes}", f"ensemble large 256 {lanes}")]
_TINY_PARTS = ["check tiny", "run tiny", "ensemble tiny 8"]
_CPU_SHARE = 0.4  # of the time, where there is another device
_SPEEDS = ("forward_s", "gradient_s", "ensemble_s", "warm_loop_s")


def main() -> None:
    parser = argparse.ArgumentParser(prog="gpu-kit", description=__doc__)
    parser.add_argument("--device", choices=("gpu", "simulator", "cpu"), default="gpu", help="what to hold to the CPU")
    parser.add_argument("--seconds", type=float, default=460, help="when to stop, and report what is done")
    parser.add_argument("--cache", action="store_true", help="keep compiled code, which shortens cold times")
    parser.add_argument("parts", nargs="*", help="such as 'run town'; by default all")
    given, began = parser.parse_args(), monotonic()
    device, notes = given.device, json.loads((_KIT / "notes.json").read_text())
    shared = given.parts or (_TINY_PARTS if device == "simulator" else _PARTS)
    own = given.parts or ["samples", *shared, *(_OTHER_LANES if device == "gpu" else ())]
    with TemporaryDirectory() as folder:
        measured, end = partial(_measured, scratch=Path(folder), cache=given.cache), began + given.seconds
        found = measured("gpu", ["device"], end)["device"] if device == "gpu" else {}
        if "error" in found:
            device, notes = "cpu", [*notes, f"No GPU was measured. {found['error']}"]
        on_cpu = [part for part in shared if part not in ("samples", *_OTHER_LANES)]
        share = 1 if device == "cpu" else _CPU_SHARE
        results = {"cpu": measured("cpu", on_cpu, began + share * given.seconds)}
        if device != "cpu":
            results[device] = measured(device, own, end)
    parts = {f"{name}: {part}": figures for name, each in results.items() for part, figures in each.items()}
    failed = [part for part, figures in parts.items() if "error" in figures or not figures.get("passed", True)]
    report = {
        "machine": _machine() | {"gpu": found.get("device")},
        "notes": notes,
        "failed": failed,
        "out_of_time": [part for part, figures in parts.items() if not figures],
        "speedups": _speedups(results["cpu"], results[device]) if device != "cpu" else {},
        **results,
        "took_s": monotonic() - began,
    }
    print(json.dumps(json.loads(json.dumps(report), parse_float=lambda text: float(f"{float(text):.4g}")), indent=1))
    sys.exit(bool(failed))


def _measured(device: str, parts: list[str], end: float, *, scratch: Path, cache: bool) -> Figures:
    """Do the parts in a process of their own, and after a failure in a new one. One that time cuts off stays empty."""
    paths = [_KIT, _KIT / f"packages-{sys.version_info.major}.{sys.version_info.minor}"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([*map(str, paths), os.environ.get("PYTHONPATH", "")])}
    environment["NUMBA_ENABLE_CUDASIM"] = str(int(device == "simulator"))
    compute = {"device": "gpu" if device == "gpu" else "cpu", "cpu_devices": _cores(), "cache": cache}
    lines = scratch / f"{device}.jsonl"
    done: Figures = {}
    while (left := [part for part in parts if part not in done]) and monotonic() < end:
        command, status = [sys.executable, "-c", _WORK, device, str(scratch), json.dumps(compute), *left], 0
        lines.write_text("")
        with suppress(subprocess.TimeoutExpired):
            process = subprocess.run(command, env=environment, cwd=_KIT, stdout=sys.stderr, timeout=end - monotonic())
            status = process.returncode
        for line in lines.read_text().split("\n")[:-1]:
            done |= json.loads(line)
        if status and (left := [part for part in parts if part not in done]):
            done[left[0]] = {"error": f"its process ended with status {status}"}
    return {part: done.get(part, {}) for part in parts}


def _speedups(cpu: Figures, other: Figures) -> dict[str, float]:
    """Return the CPU's times over the other device's."""
    return {
        f"{part}: {key.removesuffix('_s')}": figures[key] / other[part][key]
        for part, figures in cpu.items()
        for key in _SPEEDS
        if key in figures and key in other[part]
    }


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _machine() -> dict[str, Any]:
    versions = {each.name: each.version for each in distributions() if each.name.startswith(("jax", "num"))}
    return {"cores": _cores(), "python": platform.python_version(), **dict(sorted(versions.items()))}
