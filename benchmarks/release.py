"""The release that speeds are measured against, installed from this repository's history into `build/`."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.common import DATA, ROOT, name_of

RELEASE = "c5f9300"
FOLDER = ROOT / "build" / f"release-{RELEASE}"
CHECKOUT = FOLDER / "checkout"
_PYTHON = FOLDER / "venv/bin/python"
_INSTALLED = FOLDER / "installed"


def install() -> None:
    """Unpack the release and give it the packages of its own lock file, unless that has been done."""
    if _INSTALLED.exists():
        return
    print(f"Installing release {RELEASE} in {FOLDER}", file=sys.stderr, flush=True)
    shutil.rmtree(FOLDER, ignore_errors=True)
    CHECKOUT.mkdir(parents=True)
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, stdout=subprocess.PIPE, check=False)
    if archive.returncode:
        sys.exit(f"Commit {RELEASE} is not in this copy's history. In a shallow clone, run `git fetch --unshallow`.")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=CHECKOUT, check=True)
    _uv("venv", "--python", sys.executable, FOLDER / "venv")
    _uv("pip", "install", "--python", _PYTHON, "--constraints", "requirements.lock", "--editable", ".")
    # Compiles the imports to bytecode, which the first timed run would otherwise pay for.
    subprocess.run([_PYTHON, "-I", "-c", "import twin.service.runner"], check=True)
    _INSTALLED.touch()


def in_release(function: Callable[..., Any], *arguments: object) -> Any:
    """Like `in_new_process`, with the release's `twin` and `connectors`. The function's module may import only
    what the release has. Paths must be absolute."""
    return _call(ROOT, name_of(function), arguments)


def releases_own(name: str, *arguments: object) -> Any:
    """Call a function of the release's own benchmarks, such as `benchmarks.chicago.loop`, in a new process."""
    return _call(CHECKOUT, name, arguments)


def _uv(*arguments: str | Path) -> None:
    subprocess.run([ROOT / ".tools/bin/uv", "--quiet", *arguments], cwd=CHECKOUT, check=True)


def _call(benchmarks_root: Path, name: str, arguments: tuple[object, ...]) -> Any:
    install()
    # -I keeps the script's folder and PYTHONPATH, which may lead to today's code, off the import path.
    script = Path(__file__).with_name("release_entry.py")
    command = [_PYTHON, "-I", script, CHECKOUT, benchmarks_root, name, json.dumps(arguments, default=str)]
    environment = {**os.environ, "TWIN_DATA": str(DATA.resolve())}
    done = subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, cwd=CHECKOUT, env=environment)
    return json.loads(done.stdout.splitlines()[-1])


if __name__ == "__main__":
    install()
