"""The agents: platoons that follow Newell's rule, differentiable end to end. See docs/model.md."""

from twin.engines.agents.engine import EventEngine
from twin.engines.agents.launchers.compiling import start_compiling
from twin.engines.agents.settings import AgentSettings

__all__ = ["AgentSettings", "EventEngine", "start_compiling"]
