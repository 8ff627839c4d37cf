"""A file that is too large for one message, in pieces on a compacted topic."""

import struct
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator

from connectors.kafka.transport import Transport

_PIECE_BYTES = 2**19  # half of a broker's default limit
_HEADER = struct.Struct(">qIII")  # the parcel's time, checksum and number of pieces; and this piece's number
_PARCELS_READ = 4  # from the topic's end, of which the last few may be unfinished


def pieces_of(parcel: bytes, time: int, name: str) -> Iterator[tuple[str, bytes]]:
    """Yield each piece's key and value. Compaction lets them replace those of an earlier parcel of that `name`."""
    starts, checksum = range(0, len(parcel), _PIECE_BYTES), zlib.crc32(parcel)
    for number, start in enumerate(starts):
        yield (
            f"{name}/{number}",
            _HEADER.pack(time, checksum, len(starts), number) + parcel[start : start + _PIECE_BYTES],
        )


def latest_parcel(connection: Transport, topic: str, *, after: int, until: int) -> tuple[int, bytes] | None:
    """Return the time and the bytes of the latest whole parcel between those times."""
    count = max((count for (_, _, count, _), _ in _read(connection, topic, 1)), default=0)
    parcels = defaultdict[tuple[int, int], dict[int, bytes]](dict)
    for (time, checksum, _, number), piece in _read(connection, topic, _PARCELS_READ * (count + 1)) if count else ():
        if after < time <= until:
            parcels[time, checksum][number] = piece
    for (time, checksum), pieces in sorted(parcels.items(), reverse=True):
        if zlib.crc32(parcel := b"".join(piece for _, piece in sorted(pieces.items()))) == checksum:
            return time, parcel
    return None


def _read(connection: Transport, topic: str, last: int) -> Iterable[tuple[tuple[int, ...], bytes]]:
    values = (message.value for batch in connection.read(topic, last) for message in batch)
    return ((_HEADER.unpack_from(each), each[_HEADER.size :]) for each in values if len(each) > _HEADER.size)
