"""What the release's interpreter runs for `benchmarks.release`: one call, whose result it prints as JSON."""

import json
import pkgutil
import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path


def main(checkout: str, benchmarks_root: str, name: str, arguments: str) -> None:
    # Putting `benchmarks_root` on the import path would bring the `twin` beside it too.
    benchmarks = PathFinder.find_spec("benchmarks", [benchmarks_root])
    assert benchmarks is not None
    sys.modules["benchmarks"] = module_from_spec(benchmarks)
    result = pkgutil.resolve_name(name)(*json.loads(arguments))
    for package in ("twin", "connectors"):
        found = find_spec(package)
        if not (found and found.origin and Path(found.origin).resolve().is_relative_to(Path(checkout).resolve())):
            sys.exit(f"`{package}` came from {found and found.origin}, and not from the release in {checkout}.")
    print(json.dumps(result, default=float))


if __name__ == "__main__":
    main(*sys.argv[1:])
