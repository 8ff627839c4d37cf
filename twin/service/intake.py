"""Sorts a batch of Kafka messages into readings, events and rejections."""

from dataclasses import dataclass

import polars as pl

from connectors.decoding import UnreadableError, decode_readings, load_object
from connectors.errors import InputError
from connectors.events import BadEventError, as_event
from connectors.foreign import Translator, elements_of, is_document
from connectors.formats.situations import SITUATION_TAG, read_situations
from connectors.kafka.reader import Message
from connectors.messages import Event, Rejection
from connectors.readings import screen
from twin.service.site import Site

# Of two versions of a reading the one with the greater of these stands, whichever was polled first.
VERSION = ("timestamp", "partition", "position")
_QUOTED_BYTES = 1_000


@dataclass(frozen=True)
class Intake:
    readings: pl.DataFrame  # with the `VERSION` columns
    events: list[tuple[Event, Message]]
    rejections: list[Rejection]


def take_in(site: Site, batch: list[Message], not_after: float | None = None) -> Intake:
    """A reading that ends after `not_after` is rejected as being in the future."""
    events, rejections, topic = [], [], site.settings.kafka.topics(site.name).events
    if announcements := [each for each in batch if each.topic == topic]:
        batch, links = [each for each in batch if each.topic != topic], set(site.network.links.ids)
    for message in announcements:
        try:
            if is_document(message.value):
                found, doubts = read_situations(
                    elements_of(message.value, SITUATION_TAG), site.placer, site.tables.links
                )
                events += [(event, message) for event in found]
                rejections += [rejection(site, message, "unknown_link", "; ".join(doubts[:3]))] if doubts else []
            else:
                events.append((as_event(load_object(message.value), links), message))
        except (UnreadableError, BadEventError, InputError) as error:
            rejections.append(rejection(site, message, getattr(error, "reason", "malformed"), str(error)))
    screened = screen(_decoded(site, batch), site.tables.detector_lanes, not_after)
    places = [(each.timestamp, each.partition, each.offset) for each in batch]
    versions = pl.DataFrame(places, dict.fromkeys(VERSION, pl.Int64), orient="row")
    accepted = screened.accepted.drop("message").hstack(versions[screened.accepted["message"]])
    faults = screened.rejected.unique("message", keep="first", maintain_order=True).iter_rows()
    rejections += [rejection(site, batch[index], reason, detail) for index, reason, detail in faults]
    return Intake(accepted, events, rejections)


def _decoded(site: Site, batch: list[Message]) -> pl.DataFrame:
    translator = Translator(
        site.settings.layout, site.tables.channels, site.tables.detector_lanes, site.settings.site.timezone
    )
    is_foreign = [translator.applies_to(each.value) for each in batch]
    if not any(is_foreign):
        return decode_readings(each.value for each in batch)
    own = decode_readings(b"" if foreign else each.value for each, foreign in zip(batch, is_foreign, strict=True))
    others = translator.decode((index, each.value) for index, each in enumerate(batch) if is_foreign[index])
    return pl.concat([own.filter(~pl.Series(is_foreign)), others]).sort("message", maintain_order=True)


def rejection(site: Site, message: Message, reason: str, detail: str) -> Rejection:
    return Rejection(
        site=site.name,
        id=f"{message.topic}/{message.partition}/{message.offset}",
        reason=reason,
        detail=detail,
        message=message.value[:_QUOTED_BYTES].decode(errors="replace"),
    )
