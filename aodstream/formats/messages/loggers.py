"""A message on a logger's own topic, as each instrument and station that names the topic reads it."""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from aodstream.config.routes import Route
from aodstream.config.settings import Config
from aodstream.formats.messages import mapping
from aodstream.formats.messages.mapping import Reading
from aodstream.formats.messages.payloads import Parsed, checked, own_bodies, text_of
from aodstream.formats.messages.samples import BARE, Sample, is_rows, samples
from aodstream.model.errors import InputError
from aodstream.model.messages import ANCILLARY

UNNAMED = "no instrument's `topic` and no station's `inputs` name this topic. If it is a former one, add it to the list"
_OUR_KEYS = re.compile(r'"(signals|spectrum|aureole)"\s*:')


class Sent(NamedTuple):
    """A logger's message."""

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
    config: Config, route: Route, rivals: Sequence[Route], message: Sent, found: Sequence[Sample | InputError]
) -> Reading:
    if not _is_in_our_form(config, route, message.topic, message.text):
        return mapping.read(config, route, found, message.received, rivals)
    reading = Reading(route.topics)
    try:
        reading.bodies = own_bodies(config, route.source, message.text, reading.problems)
    except InputError as error:
        reading.problems.append(str(error))
    return reading


def routes_for(config: Config, topic: str, holders: Sequence[str]) -> list[Route]:
    """Return the routes that name a topic, and those of the `holders`, which have a message of it from before.

    An instrument keeps its messages when its topic changes, as it does with a new logger, and so does an input on
    that instrument's topic. Any other input reads only what it names: nothing says which input an old message was for.
    """
    routes, named = config.routes, config.routes.of_topic(topic)
    moved = [stream for stream in holders if all(route.stream != stream for route in named)]
    former = [route for stream in moved for route in routes.of_stream.get(stream, ())]
    of_instruments = (
        {each for route in routes.all if route.source != ANCILLARY for each in route.topics} if former else ()
    )
    return [*named, *(each for each in former if each.source != ANCILLARY or {*each.topics} & {*of_instruments})]


def _is_taken_over(config: Config, holder: Parsed, takers: Sequence[Parsed]) -> bool:
    """Tell whether a stream gives up a message of its former topic, as when two topics had been mixed up.

    Heads that follow each other give up none, since each takes the rows of its own time.
    """
    if holder.source == ANCILLARY:
        return any(each.source == ANCILLARY for each in takers)
    service = config.instruments[holder.source].in_service
    return any(
        each.source != ANCILLARY and config.instruments[each.source].in_service.overlaps(service) for each in takers
    )


def parse_logger(
    config: Config, topic: str, payload: bytes, now: float, received: float | None, holders: Sequence[str] = ()
) -> list[Parsed]:
    """Return what each stream gets of a message that is filed under `holders` so far. It never raises for bad input.

    `received` is None if the message came late, so that its arrival does not tell its time.
    """
    routes, named = routes_for(config, topic, holders), config.routes.of_topic(topic)
    try:
        message = Sent(topic, text_of(payload), received)
    except InputError as error:
        return [Parsed(route.station, route.source, [], [str(error)]) for route in routes[:1]]
    found, parsed = list(samples(message.text, topic)), []
    if len(found) == 1 and isinstance(found[0], Sample) and found[0].shape == BARE:
        routes = named if received else []  # only its topic says what it is, and only its arrival when it was measured
    for (station, source), alike in groupby(sorted(routes, key=lambda route: route[:2]), key=lambda route: route[:2]):
        readings = tuple(_reading(config, route, routes, message, found) for route in alike)
        bodies = [body for each in readings for body in each.bodies]
        problems = [problem for each in readings for problem in each.problems]
        if source != ANCILLARY and bodies:  # a weather station may send its values in turn
            problems += [each.complaint for each in readings if each.absent]
        parsed.append(checked(config, station, source, bodies, now, problems)._replace(readings=readings))
    naming = {route.stream for route in named}
    takers = [each for each in parsed if each.messages and each.stream not in holders]
    parsed = [each for each in parsed if each.stream in naming or not _is_taken_over(config, each, takers)]
    if parsed and not any(each.messages or each.problems for each in parsed):
        for each in parsed:
            each.problems.extend(reading.complaint for reading in each.readings if reading.absent)
        if not found:
            parsed[0].problems.append("it holds no record")
    return parsed
