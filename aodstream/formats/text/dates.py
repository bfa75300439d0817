"""Reads written dates such as 06/07/24, without ever guessing the order of day, month and year."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from functools import lru_cache
from itertools import chain, pairwise
from typing import Literal, NamedTuple

from aodstream.model.errors import AmbiguousError, InputError
from aodstream.model.text import brief

DateOrder = Literal["dmy", "mdy", "ymd"]
ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
DAY_NUMBER = re.compile(r"\d{5}([.,]\d+)?$")  # a count of days is refused, since programs count from 1858, 1900 or 1904
_FIRST_YEAR = 1990  # assumed: a year of two digits lies in the century that begins here


class Spelling(NamedTuple):
    """A pattern in which a format writes its dates, and the order of day, month and year in it."""

    pattern: str
    order: DateOrder
    always: bool = True  # if not, some owners' software writes the same spelling in another order


def _fields(text: str, order: DateOrder) -> list[str]:
    """Return a date's three fields, in the order in which they are written."""
    words = re.findall(r"[a-z]+|[0-9]+", text.lower())
    if any(word[:3] in MONTHS for word in words):  # other words are weekdays, or the th of 4th
        return [word for word in words if word.isdigit() or word[:3] in MONTHS]
    if len(words) == 1 and len(text) in (6, 8):
        return [text[:-4], text[-4:-2], text[-2:]] if order == "ymd" else [text[:2], text[2:4], text[4:]]
    return words


def _read(text: str, order: DateOrder) -> date | None:
    try:
        fields = dict(zip(order, _fields(text, order), strict=True))
        year, month, day = fields["y"], fields["m"], fields["d"]
        if len(day) > 2 or not re.fullmatch(r"(19|20)?\d\d", year):
            return None
        return date(
            int(year) if len(year) == 4 else _FIRST_YEAR + (int(year) - _FIRST_YEAR) % 100,
            int(month) if month.isdigit() else MONTHS.index(month[:3]) + 1,
            int(day),
        )
    except (ValueError, OverflowError):
        return None


@lru_cache(maxsize=1024)
def readings(text: str) -> dict[DateOrder, date]:
    """Return the date that a text means in each order in which it is a valid date."""
    return {order: day for order in ORDERS if (day := _read(text, order))}


@lru_cache(maxsize=1024)
def _shape(text: str) -> str:
    """Return a regular expression for the dates that are spelt like this one."""
    pieces = [
        "[a-z]+" if word else rf"\d{{{len(digits)}}}" if len(digits) > 2 else r"\d\d?" if digits else re.escape(other)
        for word, digits, other in re.findall(r"([a-z]+)|(\d+)|(.)", text.lower())
    ]
    return rf"(?<!\d){''.join(pieces)}(?!\d)"


def _daily(texts: Iterable[str], order: DateOrder) -> bool:
    """Tell whether, read in this order, at least half of the dates follow the one before by a day."""
    days = sorted({readings(text).get(order, date.min) for text in texts})
    steps = [(later - earlier).days for earlier, later in pairwise(days)]
    return 2 * steps.count(1) >= len(steps) > 0


def _ask(problem: str, orders: Iterable[DateOrder]) -> AmbiguousError:
    """Return the error that asks the user to set `date_order` to one of these orders."""
    choices = " or ".join(f'"{order}"' for order in orders)
    return AmbiguousError(f"{problem}: set date_order = {choices} for the instrument, or write dates as 2025-07-31")


def _in_order(text: str, order: DateOrder) -> date:
    """Return the date that a text means in this order, or raise AmbiguousError if it cannot be in that order."""
    possible = readings(text)
    if order in possible:
        return possible[order]
    if re.search(r"[a-zA-Z]|^(19|20)\d\d(?!\d\d$)", text) and (len(possible) == 1 or order != "ymd"):
        return next(iter(possible.values()))  # a month's name, or the whole year in front, leaves no choice
    raise _ask(f"{brief(text)} is not in the order {order}", possible)


class Dates:
    """Reads one file's dates: in the user's order, else in the format's usual one, else as its other dates show."""

    def __init__(self, spellings: Sequence[Spelling], ahead: Callable[[], Iterator[str]], remarks: list[str]) -> None:
        """Take the format's usual spellings. `ahead` yields the line that is being read and those below it."""
        self._spellings, self._ahead, self._remarks = spellings, ahead, remarks
        self._orders: dict[str, DateOrder] = {}  # the order of each shape of date, once it is decided
        self._seen: dict[str, set[str]] = {}  # the dates of each shape that came before that

    def day(self, text: str, order: DateOrder | None = None) -> date:
        """Return the date in a cell. `order` is the user's. Raise AmbiguousError if nothing shows the order."""
        text = text.strip()[:40].removesuffix(" 00:00:00").removesuffix("T00:00:00")
        possible = readings(text)
        if not possible:
            hint = ": if it is a spreadsheet's day number, format the column as dates" if DAY_NUMBER.match(text) else ""
            raise InputError(f"{brief(text)} is no date{hint}")
        shape = _shape(text)
        if order := order or self._orders.get(shape):
            return _in_order(text, order)
        usual = next((each for each in self._spellings if re.fullmatch(each.pattern, text)), None)
        self._seen.setdefault(shape, set()).add(text)
        if len(set(possible.values())) == 1:
            return _in_order(text, usual.order if usual else next(iter(possible)))
        others = self._seen[shape] | self._below(text)
        if not re.search(r"\d{4}", text):  # a shorter one may have lost a digit, and look like another order
            others = {each for each in others if len(each) >= len(text)}
        self._orders[shape] = self._decide_order(text, others, usual)
        return _in_order(text, self._orders[shape])

    def _below(self, text: str) -> set[str]:
        """Return the dates that stand in the same place as this one in the lines below."""
        shape = re.compile(_shape(text), re.IGNORECASE)
        lines = map(shape.findall, self._ahead())
        first = next(lines, [])
        place = first.index(text) if text in first else 0
        return set(filter(readings, {in_line[place] for in_line in chain([first], lines) if len(in_line) > place}))

    def _decide_order(self, text: str, texts: set[str], usual: Spelling | None) -> DateOrder:
        """Return the order of an ambiguous date, from the `texts` of the file's other dates.

        An order is possible if all the dates are valid in it. If the dates follow day by day in some orders, only those
        remain. The format's usual order is taken if it remains, and else the only one that does.
        """
        valid = [order for order in ORDERS if all(order in readings(each) for each in texts)]
        daily = [order for order in ORDERS if _daily(texts, order)]
        shown = [order for order in valid if order in daily or not daily]
        if not shown and len(valid) == 1:  # visits a month apart look daily in an order that other dates rule out
            against = min(sum(order not in readings(each) for each in texts) for order in daily)
            if (usual and usual.order in valid) or (against > 1 and re.search(r"\d{4}", text)):  # one may be damaged
                shown = valid
        if usual and usual.order in shown:
            if len(shown) > 1 and not usual.always:
                self._remarks.append(
                    f"its dates were read as {usual.order}, the usual order, which they do not prove: set date_order"
                )
            return usual.order
        if usual and shown:
            raise _ask(f"by the file's other dates, {brief(text)} is not in the usual order {usual.order}", shown)
        if len(shown) != 1:
            meanings = " or ".join(dict.fromkeys(f"{day.day} {day:%B %Y}" for day in readings(text).values()))
            raise _ask(f"{brief(text)} may be {meanings}, and the file does not show which", readings(text))
        if len(valid) > 1:
            self._remarks.append(f"its dates were read as {shown[0]}, the one order in which they follow day by day")
        return shown[0]
