"""Reads a message on a logger's own topic, for each instrument and station that names that topic."""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from aodstream.config.routes import Route
from aodstream.config.settings import Config
from aodstream.formats.messages import mapping
from aodstream.formats.messages.mapping import RouteReading
from aodstream.formats.messages.payloads import Parsed, checked, own_bodies, text_of
from aodstream.formats.messages.samples import BARE, Sample, is_rows, samples
from aodstream.model.errors import InputError
from aodstream.model.messages import ANCILLARY

UNNAMED = "no instrument's `topic` and no station's `inputs` name this topic. If it is a former one, add it to the list"
_OUR_KEYS = re.compile(r'"(signals|spectrum|aureole)"\s*:')


class Sent(NamedTuple):
    """A logger's message as text, with its time of arrival if that tells when it was sent."""

    topic: str
    text: str
    received: float | None


def _is_in_our_form(config: Config, route: Route, topic: str, text: str) -> bool:
    """Tell whether a payload needs no mapping: it is our JSON, or the lines that the instrument's model writes."""
    if route.source == ANCILLARY:
        return False
    is_our_json = text.startswith("{") and bool(_OUR_KEYS.search(text))
    return (is_our_json and (not route.fields or config.routes.is_ours(topic))) or (not route.fields and is_rows(text))


def _reading(
    config: Config, route: Route, rivals: Sequence[Route], message: Sent, its_samples: Sequence[Sample | InputError]
) -> RouteReading:
    """Read a message for one route, by its `columns` or `inputs` unless the message is in our form already."""
    if not _is_in_our_form(config, route, message.topic, message.text):
        return mapping.read(config, route, its_samples, message.received, rivals)
    reading = RouteReading(route.topics)
    try:
        reading.bodies = own_bodies(config, route.source, message.text, reading.problems)
    except InputError as error:
        reading.problems.append(str(error))
    return reading


def routes_for(config: Config, topic: str, holders: Sequence[str]) -> list[Route]:
    """Return the routes that name a topic, and those of the `holders`: the streams that already hold the message.

    An instrument keeps its messages when its topic changes, as it does with a new logger. So does an input that shares
    a topic with an instrument. Any other input reads only the topics that it names now, since nothing says which of a
    station's inputs an old message was meant for.
    """
    routes, named = config.routes, config.routes.of_topic(topic)
    moved = [stream for stream in holders if all(route.stream != stream for route in named)]
    former = [route for stream in moved for route in routes.of_stream.get(stream, ())]
    of_instruments = (
        {each for route in routes.all if route.source != ANCILLARY for each in route.topics} if former else ()
    )
    return [*named, *(each for each in former if each.source != ANCILLARY or {*each.topics} & {*of_instruments})]


def _is_taken_over(config: Config, holder: Parsed, takers: Sequence[Parsed]) -> bool:
    """Tell whether a stream must give up a message of its former topic, because another stream now reads it.

    That happens when two topics had been mixed up. Heads that follow each other give up nothing, since each takes the
    rows of its own time.
    """
    if holder.source == ANCILLARY:
        return any(taker.source == ANCILLARY for taker in takers)
    service = config.instruments[holder.source].in_service
    return any(
        taker.source != ANCILLARY and config.instruments[taker.source].in_service.overlaps(service) for taker in takers
    )


def parse_logger(
    config: Config, topic: str, payload: bytes, now: float, received: float | None, holders: Sequence[str] = ()
) -> list[Parsed]:
    """Return what each stream gets from a logger's message. Bad input raises nothing, and is listed in `problems`.

    `holders` are the streams under which the message is filed so far. `received` is its time of arrival, or None if it
    came late, so that its arrival does not tell when it was measured.
    """
    routes, named = routes_for(config, topic, holders), config.routes.of_topic(topic)
    try:
        message = Sent(topic, text_of(payload), received)
    except InputError as error:
        return [Parsed(route.station, route.source, [], [str(error)]) for route in routes[:1]]
    its_samples, parsed = list(samples(message.text, topic)), []
    if len(its_samples) == 1 and isinstance(its_samples[0], Sample) and its_samples[0].shape == BARE:
        routes = named if received else []  # only its topic says what it is, and only its arrival when it was measured
    for (station, source), stream_routes in groupby(
        sorted(routes, key=lambda route: route[:2]), key=lambda route: route[:2]
    ):
        readings = tuple(_reading(config, route, routes, message, its_samples) for route in stream_routes)
        bodies = [body for each in readings for body in each.bodies]
        problems = [problem for each in readings for problem in each.problems]
        problems += [complaint for each in readings for complaint in mapping.complaints(source, each)]
        parsed.append(checked(config, station, source, bodies, now, problems)._replace(readings=readings))
    naming = {route.stream for route in named}
    takers = [each for each in parsed if each.messages and each.stream not in holders]
    parsed = [each for each in parsed if each.stream in naming or not _is_taken_over(config, each, takers)]
    if parsed and not any(each.messages or each.problems for each in parsed):
        for each in parsed:
            for reading in each.readings:
                each.problems.extend(mapping.complaints(each.source, reading, is_unread=True))
        if not its_samples:
            parsed[0].problems.append("it holds no record")
    return parsed
