"""A cycle's memory as named arrays in NumPy's `npz` format, with no pickles."""

import hashlib
import io
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from twin.cycle import Memory, Model
from twin.network import Network

_LAYOUT, _LEVERS = "layout", "levers"
_MAY_BE_MISSING = ("record.raw", "record.issued")
_TRAFFIC = "estimate.state"


def network_fingerprint(network: Network) -> str:
    """Changes with anything that would give a learned value another meaning."""
    links, detectors = network.links, network.detectors
    physical = (links.length, links.lanes, links.free_speed, links.capacity, links.jam_density, detectors.position)
    whole = (network.turns.target, network.entrances, detectors.link)
    zones = (network.trips.origins, network.trips.destinations) if network.trips else ()
    return _digest([links.ids, detectors.ids, *zones, *(np.round(each, 3).tolist() for each in (*physical, *whole))])


def pack_memory(model: Model, memory: Memory) -> bytes:
    arrays: dict[str, Any] = {name: np.asarray(leaf) for name, leaf in _named(memory).items()}
    # In the record of past readings, and nowhere else, NaN stands for "missing".
    if not all(np.isfinite(array).all() for name, array in arrays.items() if not name.startswith(_MAY_BE_MISSING)):
        raise ValueError("the memory holds a value that is not finite")
    file = io.BytesIO()
    arrays |= {_LAYOUT: np.array(_layout(model)), _LEVERS: np.array(_digest(model.pricer.levers.names))}
    np.savez_compressed(file, allow_pickle=False, **arrays)
    return file.getvalue()


def unpack_memory(model: Model, packed: bytes) -> Memory:
    """An array that the store lacks starts blank. If the engine is laid out otherwise now, so does the traffic."""
    blank = model.blank_memory()
    with np.load(io.BytesIO(packed), allow_pickle=False) as file:
        stored = dict(file)
    wanted = _named(blank)
    usable = {name for name, leaf in wanted.items() if name in stored and stored[name].shape == np.shape(leaf)}
    traffic = {name for name in wanted if name.startswith(_TRAFFIC)}
    if str(stored[_LAYOUT]) != _layout(model) or not traffic <= usable:
        usable -= {*traffic, "has_traffic"}
    if str(stored.get(_LEVERS, "")) != _digest(model.pricer.levers.names):
        usable -= {"prices", "planned"}
    leaves = [stored[name].astype(leaf.dtype)[()] if name in usable else leaf for name, leaf in wanted.items()]
    return jax.tree.unflatten(jax.tree.structure(blank), leaves)


def _named(memory: Memory) -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(memory)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in leaves}


def _layout(model: Model) -> str:
    engine = model.calibrator.engine
    return _digest([model.settings.engine.name, engine.resolution, np.asarray(model.calibrator.ranges.high).tolist()])


def _digest(parts: Iterable[object]) -> str:
    return hashlib.sha256(repr(list(parts)).encode()).hexdigest()[:32]
