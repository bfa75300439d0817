"""A message on a logger's own topic, as each instrument and station that names the topic reads it."""

import re
from collections.abc import Sequence
from itertools import groupby

from aodstream.config.routes import Route
from aodstream.config.settings import Config
from aodstream.formats.messages import mapping
from aodstream.formats.messages.mapping import Reading
from aodstream.formats.messages.payloads import Parsed, checked, own_bodies, text_of
from aodstream.formats.messages.samples import BARE, Sample, is_rows, samples
from aodstream.model.errors import InputError
from aodstream.model.messages import ANCILLARY

UNNAMED = "no instrument's `topic` and no station's `inputs` name this topic"
_OUR_KEYS = re.compile(r'"(signals|spectrum|aureole)"\s*:')


def _is_in_our_form(config: Config, route: Route, topic: str, text: str) -> bool:
    """Tell whether a payload needs no mapping: it is our JSON, or the lines that the instrument's model writes."""
    if route.source == ANCILLARY:
        return False
    is_our_json = text.startswith("{") and bool(_OUR_KEYS.search(text))
    return (is_our_json and (not route.fields or config.routes.is_ours(topic))) or (not route.fields and is_rows(text))


def _reading(
    config: Config, route: Route, topic: str, text: str, found: Sequence[Sample | InputError], received: float | None
) -> Reading:
    if not _is_in_our_form(config, route, topic, text):
        return mapping.read(config, route, found, received, config.routes.of_topic(topic))
    reading = Reading()
    try:
        reading.bodies = own_bodies(config, route.source, text, reading.problems)
    except InputError as error:
        reading.problems.append(str(error))
    return reading


def routes_for(config: Config, topic: str, holders: Sequence[str]) -> list[Route]:
    """Return the routes that read a message which is filed under the streams of `holders`, if under any.

    A stream keeps its messages when its topic changes, as it does with a new logger. It gives them up only to another
    of its kind that names the topic now and did not hold them, as when two topics had been mixed up.
    """
    named = config.routes.of_topic(topic)
    streams = {route.stream for route in named}
    taken = {route.source == ANCILLARY for route in named if route.stream not in holders}
    kept = (route for stream in holders if stream not in streams for route in config.routes.of_stream.get(stream, ()))
    return [*named, *(route for route in kept if (route.source == ANCILLARY) not in taken)]


def parse_logger(
    config: Config, routes: Sequence[Route], topic: str, payload: bytes, now: float, received: float | None
) -> list[Parsed]:
    """Read a message by these routes, and return what each of their streams gets. It never raises for bad input.

    `received` is None if the message came late, so that its arrival does not tell its time.
    """
    try:
        text = text_of(payload)
    except InputError as error:
        return [Parsed(route.station, route.source, [], [str(error)]) for route in routes[:1]]
    found, parsed = list(samples(text)), []
    is_bare = len(found) == 1 and isinstance(found[0], Sample) and found[0].shape == BARE
    if is_bare:  # only its topic says what it is, and only its arrival when it was measured
        named = config.routes.of_topic(topic) if received else ()
        routes = [route for route in routes if route in named]
    for (station, source), alike in groupby(sorted(routes, key=lambda route: route[:2]), key=lambda route: route[:2]):
        readings = tuple(_reading(config, route, topic, text, found, received) for route in alike)
        bodies = [body for each in readings for body in each.bodies]
        problems = [problem for each in readings for problem in each.problems]
        if source != ANCILLARY and bodies:  # a weather station may send its values in turn
            problems += [each.complaint for each in readings if each.absent]
        parsed.append(checked(config, station, source, bodies, now, problems)._replace(readings=readings))
    if parsed and not any(each.messages or each.problems for each in parsed):
        for each in parsed:
            each.problems.extend(reading.complaint for reading in each.readings if reading.absent)
        if not found:
            parsed[0].problems.append("it holds no record")
    return parsed
