"""Sorts a batch of Kafka messages into readings and rejections."""

from dataclasses import dataclass

import polars as pl

from connectors.decoding import decode_readings
from connectors.kafka.reader import Message
from connectors.messages import Rejection
from connectors.readings import screen
from twin.service.site import Site

# Of two versions of a reading the one with the greater of these stands, whichever was polled first.
VERSION = ("timestamp", "partition", "position")
_QUOTED_BYTES = 1_000


@dataclass(frozen=True)
class Intake:
    readings: pl.DataFrame  # with the `VERSION` columns
    rejections: list[Rejection]


def take_in(site: Site, batch: list[Message], not_after: float | None = None) -> Intake:
    """A reading that ends after `not_after` is rejected as being in the future."""
    screened = screen(decode_readings(each.value for each in batch), site.tables.detector_lanes, not_after)
    places = [(each.timestamp, each.partition, each.offset) for each in batch]
    versions = pl.DataFrame(places, dict.fromkeys(VERSION, pl.Int64), orient="row")
    accepted = screened.accepted.drop("message").hstack(versions[screened.accepted["message"]])
    faults = screened.rejected.unique("message", keep="first", maintain_order=True).iter_rows()
    return Intake(accepted, [rejection(site, batch[index], reason, detail) for index, reason, detail in faults])


def rejection(site: Site, message: Message, reason: str, detail: str) -> Rejection:
    return Rejection(
        site=site.name,
        id=f"{message.topic}/{message.partition}/{message.offset}",
        reason=reason,
        detail=detail,
        message=message.value[:_QUOTED_BYTES].decode(errors="replace"),
    )
