"""MQTT's topic filters, in which + stands for one level and # for all the rest (MQTT 3.1.1, section 4.7)."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from aodstream.model.text import brief

LONGEST_TOPIC = 1000  # assumed: characters


def checked_filter(text: str) -> str:
    """Return a topic filter, or raise ValueError if MQTT does not allow it."""
    levels = text.split("/")
    if not 0 < len(text) <= LONGEST_TOPIC or not text.isprintable() or text != text.strip():
        raise ValueError(f"{brief(text)} is no topic: give up to {LONGEST_TOPIC} characters, and no space around")
    if "#" in levels[:-1] or any(len(level) > 1 and {*level} & {*"+#"} for level in levels):
        raise ValueError(f"in {brief(text)}, + must be a whole level, and # the whole last one")
    if levels[0] == "$share":
        raise ValueError("a shared subscription would deal one logger's messages to several daemons")
    return text


def one_or_more(value: Any) -> Any:
    """Let a setting that is a list be given as its one item."""
    return value if isinstance(value, list | tuple) else [value]


TopicFilters = Annotated[tuple[Annotated[str, AfterValidator(checked_filter)], ...], BeforeValidator(one_or_more)]


def has_wildcard(topic_filter: str) -> bool:
    """Tell whether a filter stands for more than one topic."""
    return "+" in topic_filter or "#" in topic_filter


def overlap(one: str, other: str) -> bool:
    """Tell whether some topic fits both filters. A topic is a filter too, so this also tells whether one fits."""
    if one[:1] != other[:1] and "$" in (one[:1], other[:1]):  # no wildcard reaches the broker's own topics
        return False
    ours, theirs = one.split("/"), other.split("/")
    for our, their in zip(ours, theirs, strict=False):
        if "#" in (our, their):
            return True
        if our != their and "+" not in (our, their):
            return False
    return [*ours[len(theirs) :], *theirs[len(ours) :]] in ([], ["#"])


def covers(wide: str, narrow: str) -> bool:
    """Tell whether every topic that fits the `narrow` filter fits the `wide` one."""
    pairs = zip(wide.split("/"), [*narrow.split("/"), ""], strict=False)
    is_no_wider = all(ours == "#" or (theirs != "#" and ours in ("+", theirs)) for ours, theirs in pairs)
    return is_no_wider and overlap(wide, narrow) and (wide.endswith("#") or not narrow.endswith("#"))
