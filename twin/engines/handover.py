"""Traffic as one engine hands it to another."""

import jax

from twin.engines.protocol import Engine, Presence, State
from twin.runtime.compilation import compiled_lightly


def presence_of(engine: Engine, state: State) -> Presence:
    """On the host."""
    return jax.device_get(_presence(engine, state))


def prepare_handover(engine: Engine) -> None:
    _presence.prepare(engine, engine.empty_state())


@compiled_lightly
def _presence(engine: Engine, state: State) -> Presence:
    return engine.presence(state)
