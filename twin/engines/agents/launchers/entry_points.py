"""The kernel's two entry points, and the tables that each takes."""

from collections.abc import Callable
from typing import Any

from twin.engines.agents.kernel.adjoints import Sweep
from twin.engines.agents.kernel.backward import run_backward
from twin.engines.agents.kernel.forward import run_forward
from twin.engines.agents.kernel.world import World

ENTRY_POINTS: dict[str, tuple[Callable[[Any], None], type]] = {
    "forward": (run_forward, World),
    "backward": (run_backward, Sweep),
}
