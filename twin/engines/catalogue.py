"""The engines that a site can choose from."""

from typing import Literal

from twin.engines.agents import AgentEngine, AgentSettings
from twin.engines.protocol import Engine, LinkParameters
from twin.network import Network


class EngineSettings(AgentSettings):
    name: Literal["agents"] = "agents"
    """The traffic model."""


def build_engine(network: Network, ceiling: LinkParameters, interval: float, settings: EngineSettings) -> Engine:
    """The chosen engine, able to run any parameters up to `ceiling`."""
    return AgentEngine.build(network, ceiling, interval, settings)
