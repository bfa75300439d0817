"""The part of `check` that sends test messages for each name and each logger's topic, and says why one is lost."""

import shlex
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

from aodstream.config.base import Secret
from aodstream.config.services import Mqtt
from aodstream.config.settings import Config
from aodstream.model.errors import ConfigError, ServiceError
from aodstream.services import mqtt, mqtt_probe
from aodstream.services.mqtt_probe import SOURCE, Fate

Finding = tuple[Literal["ok", "note", "FAIL"], str]  # one line of the output of `check`: its level and its text

# A logger's topic is tested on these two levels below it. With one level, a right to TOPIC/+ would pass for a right to
# TOPIC. The grant.sh scripts use the same name.
BELOW = f"~check/{SOURCE}"
PLAIN = "~plain"  # a station's name that every broker can carry. If a message under it passes, no ACL is in the way
NAMES_SHOWN = 10  # assumed: a longer list of names is cut short

_WHAT_HAPPENED = {
    Fate.RENAMED: "the broker delivers it under another topic",
    Fate.REFUSED: "the broker refuses it",
    Fate.HUNG_UP: "the broker hangs up at it",
    Fate.WITHHELD: "the broker takes it and does not deliver it",
    Fate.VANISHED: "the broker acknowledges it and does not deliver it",
}


class Writer(NamedTuple):
    """The login with which a station's test messages are sent."""

    settings: Mqtt
    is_own: bool  # the login is the station's own, so a refusal is a fault. With another, a refusal proves nothing


def _is_at_hand(settings: Mqtt) -> bool:
    """Tell whether this process can read the login's password and certificates."""
    with suppress(ConfigError):
        mqtt.check_settings(settings)
        return True
    return False


def _writer(config: Config, station: str) -> Writer:
    """Choose the station's `[publish]` user, else the user that `broker.sh add` made, else any login at hand."""
    publisher = config.publisher_mqtt
    if config.publish and (publisher.username == station or len(config.stations) == 1) and _is_at_hand(publisher):
        return Writer(publisher, True)
    password = Secret.model_construct(credential=f"station-{station}")
    added = config.mqtt.model_copy(update={"username": station, "password": password})
    if config.mqtt.username and _is_at_hand(added):
        return Writer(added, True)
    return Writer(publisher if _is_at_hand(publisher) else config.mqtt, False)


def listed(names: Sequence[str]) -> str:
    """Join names with commas, and cut a long list short."""
    return ", ".join(names[:NAMES_SHOWN]) + (", …" if names[NAMES_SHOWN:] else "")


def _how_to_test(station: str) -> str:
    return f"To test it, run this with sudo where `broker.sh add {station}` was run, or give that user under [publish]"


def _bad_character(topic: str, fate: Fate, plain_one_passed: bool) -> str | None:
    """Describe the character in the topic that most likely lost the message, if its fate points to one."""
    if fate is Fate.RENAMED or (fate in (Fate.HUNG_UP, Fate.VANISHED) and plain_one_passed):
        return mqtt.awkward_character(topic)
    return None


def _judge_station(config: Config, station: str, writer: Writer, fates: dict[str, Fate]) -> Iterator[Finding]:
    """Report what did not arrive of the test messages for one station and its instruments."""
    passed = Fate.DELIVERED in fates.values()
    of_station, *of_instruments = _named_topics(config, station).items()
    # If the station's own message is lost, its instruments' add nothing.
    for what, topic in [of_station] if fates[of_station[1]] is not Fate.DELIVERED else of_instruments:
        if (fate := fates[topic]) is Fate.DELIVERED:
            continue
        seen = f"a test message to {topic} from {mqtt_probe.user_of(writer.settings)} is lost: {_WHAT_HAPPENED[fate]}"
        if character := _bad_character(topic, fate, passed or writer.is_own):
            yield "FAIL", f"{what}: {seen}. The likely cause is {character}: choose a name without it"
        elif writer.is_own or fate in (Fate.WITHHELD, Fate.RENAMED):
            yield "FAIL", f"{what}: {seen}. Check the broker's ACL, for that user and for the daemon's"


def _named_topics(config: Config, station: str) -> dict[str, str]:
    """Return the test topics of a station and then of its instruments, under labels such as "station NAME".

    Each topic contains the name that is to be tested, but is not one that carries data.
    """
    folder = f"{config.mqtt.topic_prefix}/{station}"
    instruments = {f"instrument {name}": f"{folder}/{name}{SOURCE}" for name in config.instruments_at[station]}
    return {f"station {station}": mqtt_probe.station_topic(config.mqtt, station)} | instruments


async def names(config: Config) -> AsyncIterator[Finding]:
    """Test that a message gets to the daemon's user under the name of each station and instrument."""
    writers = {station: _writer(config, station) for station in config.stations}
    by_user, delivered, untested = defaultdict(list), [], []
    for station, writer in writers.items():
        by_user[writer.settings.username].append(station)
    for stations in by_user.values():
        settings = writers[stations[0]].settings
        topics = {station: list(_named_topics(config, station).values()) for station in stations}
        plain = mqtt_probe.station_topic(settings, PLAIN)
        try:
            fates = await mqtt_probe.round_trip(
                config.mqtt, settings, [plain, *(topic for its_topics in topics.values() for topic in its_topics)]
            )
        except ServiceError as error:
            yield "FAIL", f"station {listed(stations)}, as {mqtt_probe.user_of(settings)}: {error}"
            continue
        for station, its_topics in topics.items():
            if all(fates[topic] is Fate.DELIVERED for topic in its_topics):
                delivered.append(station)
            elif faults := list(
                _judge_station(config, station, writers[station], {t: fates[t] for t in [plain, *its_topics]})
            ):
                for fault in faults:
                    yield fault
            else:
                untested.append(station)
    if delivered:
        yield "ok", f"names: a test message arrived for {listed(delivered)}, and for each instrument there"
    if untested:
        yield "note", f"names: delivery is untested for {listed(untested)}. {_how_to_test(untested[0])}"


def _stand_ins(topic_filter: str) -> list[str]:
    """Return the topics on which to test a logger's topic filter, in order.

    Only the last can be the logger's real topic, which other subscribers may be reading.
    """
    topic = topic_filter.replace("+", SOURCE)
    return [topic.replace("#", BELOW)] if topic.endswith("#") else [f"{topic}/{BELOW}", topic]


def _remedy(user: str | None, topic_filter: str) -> str:
    """Say how to let a user write to a logger's topic."""
    if not user or topic_filter[0] in "+#$" or "%" in topic_filter:
        return "Allow it in the broker's ACL. `broker.sh grant` needs a user, a first level spelt out, and no % or $"
    return f"With Mosquitto, run: sudo deploy/broker.sh grant {shlex.join([user, topic_filter])}"


async def _logger_topic(config: Config, station: str, topic_filter: str) -> Finding:
    """Test whether a message from the station's user to a logger's topic reaches the daemon's user."""
    writer, subject = _writer(config, station), f"topic {topic_filter} of {station}"
    user, plain = mqtt_probe.user_of(writer.settings), mqtt_probe.station_topic(config.mqtt, PLAIN)
    for topic in _stand_ins(topic_filter):
        try:
            controls = [plain] if mqtt.awkward_character(topic) else []
            fates = await mqtt_probe.round_trip(config.mqtt, writer.settings, [*controls, topic])
        except ServiceError as error:
            return "FAIL", f"{subject}, as {user}: {error}"
        fate, sent = fates[topic], f"a test message to {topic} from {user}"
        if character := _bad_character(topic, fate, fates.get(plain) is Fate.DELIVERED):
            cause = f"The likely cause is {character}: give the logger a topic without it"
            return "FAIL", f"{subject}: {sent} is lost: {_WHAT_HAPPENED[fate]}. {cause}"
        if fate is Fate.DELIVERED and (writer.is_own or not writer.settings.username):
            seen = ". It was not retained, but other subscribers got it too" if topic == topic_filter else ""
            return "ok", f"{subject}: {sent} arrived{seen}"
        if not writer.is_own:  # nothing is sent to the real topic for a test that cannot settle the matter
            half_known = "the daemon's user can read it, but " if fate is Fate.DELIVERED else ""
            return (
                "note",
                f"{subject}: {half_known}whether the logger gets through is untested. {_how_to_test(station)}",
            )
    remedy = _remedy(writer.settings.username, topic_filter)
    if character := _bad_character(topic, fate, True):
        remedy = f"The cause is the ACL, or {character}. {remedy}"
    return "FAIL", f"{subject}: {sent} is lost: {_WHAT_HAPPENED[fate]}. {remedy}"


async def logger_topics(config: Config) -> AsyncIterator[Finding]:
    """Test that each logger's topic gets from its station's user to the daemon's.

    A logger has one login, so a topic that feeds several stations need only pass from one of them.
    """
    stations_of: dict[str, dict[str, None]] = defaultdict(dict)
    for route in config.routes.all:
        for topic_filter in route.topics:
            stations_of[topic_filter][route.station] = None
    for topic_filter, stations in stations_of.items():
        attempts = []
        for station in stations:
            attempts.append(await _logger_topic(config, station, topic_filter))
            if attempts[-1][0] == "ok":
                break
        yield min(attempts, key=lambda finding: ("ok", "note", "FAIL").index(finding[0]))  # the best of them
