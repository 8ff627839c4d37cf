"""The agent engine: platoons that follow Newell's rule, differentiable end to end. See docs/model.md."""

from twin.engines.agents.roads import AgentSettings
from twin.engines.agents.simulation import AgentEngine

__all__ = ["AgentEngine", "AgentSettings"]
