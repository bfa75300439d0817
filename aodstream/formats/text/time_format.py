"""Reads times by a `time_format`, in the notation of strptime.

Python's own strptime splits unpadded digits greedily, ignores AM and PM after %H, drops a zone's name, and moves
day 366 into the next year. Here a text is given every reading that it can have, and the caller chooses or refuses.
"""

import re
from calendar import isleap
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import product

from aodstream.formats.text.dates import MONTHS
from aodstream.formats.text.stamps import hour_of_day, parse_offset
from aodstream.model.errors import InputError
from aodstream.model.text import brief

# the digits of each code's number, when it is padded with zeros
_WIDTHS = {"Y": 4, "y": 2, "m": 2, "d": 2, "j": 3, "H": 2, "I": 2, "M": 2, "S": 2}
_TEXTS = {
    "f": r"\d{1,9}",
    "p": r"[ap]\.?m\.?",
    "z": r"z|[-+]\d\d(?::?\d\d){0,2}",
    "Z": r"[a-z]+",
    **dict.fromkeys("bB", rf"(?:{'|'.join(MONTHS)})[a-z]*"),
    **dict.fromkeys("aA", r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"),
}
_SHORT_FORMS = {
    "%c": "%a %b %d %H:%M:%S %Y",
    "%x": "%m/%d/%y",
    "%X": "%H:%M:%S",
    "%F": "%Y-%m-%d",
    "%T": "%H:%M:%S",
}
_WEEKS = set("GUVWuw")  # dates by week are left to strptime
# the seconds in the unit that a fraction, %f, may follow
_SECONDS_IN = {"j": 86_400, "d": 86_400, "H": 3600, "I": 3600, "M": 60}
_FIRST_YEAR = 1969  # published (POSIX strptime): a year of two digits lies in the century from here
NO_DATE = "it has no date. If the file's name has one, set columns.date_in_name; else add its column to columns.time"


def _splits(digits: str, codes: str, padded: int) -> Iterator[tuple[str, ...]]:
    """Yield each way to share digits among fields. Only years and the first `padded` fields may begin with a zero."""
    if not codes or not digits:
        yield from [()] if not codes and not digits else []
        return
    is_year, width = codes[0] in "Yy", _WIDTHS[codes[0]]
    for size in range(width if is_year else 1, min(width, len(digits)) + 1):
        if padded > 0 or is_year or size == 1 or digits[0] != "0":
            yield from ((digits[:size], *rest) for rest in _splits(digits[size:], codes[1:], padded - 1))


def _as_one_number(digits: str, codes: str) -> tuple[str, ...]:
    """Split digits that were written as one number, and so lost only the zeros in front."""
    digits, parts = digits.zfill(sum(_WIDTHS[code] for code in codes)), []
    for code in codes:
        parts.append(digits[: _WIDTHS[code]])
        digits = digits[_WIDTHS[code] :]
    return tuple(parts)


def _plain_piece(piece: str) -> str:
    """Return the expression for a number with all its digits, or for a character that stands for itself."""
    if piece == "%Y":
        return r"([12]\d{3})"
    return rf"(\d{{{_WIDTHS[piece[1]]}}})" if piece[1:] in _WIDTHS else re.escape(piece[0])


class TimeFormat:
    """A compiled `time_format`. Making one raises InputError if the pattern could not read any text rightly."""

    def __init__(self, pattern: str) -> None:
        self.pattern = pattern
        self._full = full = re.sub(r"%.", lambda match: _SHORT_FORMS.get(match[0], match[0]), pattern.strip())
        self._codes = codes = [code for code in re.findall(r"%(.?)", full) if code != "%"]
        if unknown := [code for code in codes if code not in {*_WIDTHS, *_TEXTS, *_WEEKS}]:
            raise self._unusable(f"has the unknown code %{unknown[0]}")
        if twice := [code for code in codes if codes.count(code) > 1]:
            raise self._unusable(f"has %{twice[0]} twice: %m is the month, and %M the minute")
        if "I" in codes and "p" not in codes:
            raise self._unusable("has the 12-hour %I without %p for AM or PM: add that, or use %H")
        self._by_week = bool(_WEEKS.intersection(codes))
        self.has_year = bool({"Y", "y", "G"}.intersection(codes))
        self.has_day = "j" in codes or ("d" in codes and bool({"m", "b", "B"}.intersection(codes))) or self._by_week
        self.is_clock_alone = not (self.has_day or "d" in codes)
        if self.has_year and not self.has_day:
            raise self._unusable("has no day: it needs %m and %d, or %j")
        self.ends_in_point_minutes = bool(re.search(r"%[HI][.,]%M(?![.,:]?%[Sf])", full))
        self.has_clock = "M" in codes or "f" in codes
        self._zone = UTC if re.search(r"(?<![%A-Za-z])(Z|UTC?|GMT)$|%[MSf](Z|UTC?|GMT)$", full) else None
        self._fraction_s = _SECONDS_IN.get(codes[codes.index("f") - 1], 1) if "f" in codes else 1
        self._groups: list[str] = []  # the codes that each group of the expression holds
        pieces = [] if self._by_week else re.findall(rf"(?:%[{''.join(_WIDTHS)}])+|%.|\s+|.", full)
        self._expression = re.compile("".join(map(self._piece, pieces)), re.IGNORECASE | re.ASCII)
        self._runs = [(codes, sum(map(_WIDTHS.__getitem__, codes))) for codes in self._groups if len(codes) > 1]
        self._plain = None
        if (
            {*codes} - {"Y", "y", "H", "M", "S"} in ({"m", "d"}, {"j"})
            and self.has_year
            and not self.ends_in_point_minutes
        ):
            self._plain = re.compile("".join(map(_plain_piece, re.findall(r"%.|.", full))), re.ASCII)

    @property
    def padded(self) -> str:
        """Return a regular expression that finds this format within a longer text, with all its digits written."""
        pieces = (
            rf"\d{{{_WIDTHS[piece[1]]}}}" if piece[1:] in _WIDTHS else _TEXTS.get(piece[1:]) or re.escape(piece[0])
            for piece in re.findall(r"%.|.", self._full)
        )
        return rf"(?<!\d){''.join(f'(?:{piece})' for piece in pieces)}(?!\d)"

    def _unusable(self, problem: str) -> InputError:
        return InputError(f"time_format {brief(self.pattern)} {problem}")

    def _piece(self, piece: str) -> str:
        """Return the regular expression for one piece of the pattern, and note which codes its group holds."""
        if piece[0] != "%" or piece == "%%":
            return r"\s+" if piece.isspace() else re.escape(piece[0])
        codes = piece[1::2]
        self._groups.append(codes)
        if codes in _TEXTS:
            return f"({_TEXTS[codes]})"
        most = sum(_WIDTHS[code] for code in codes)
        number = rf" ?(\d{{{most if codes in 'Yy' else 1},{most}}})"
        if codes[-1] == "S" and "f" not in self._codes:  # a Campbell's seconds may have decimals
            self._groups.append("f")
            return number + r"(?:[.,](\d{1,9}))?"
        return number

    def readings(self, text: str, near: date | None = None, *, each_unpadded: bool = False) -> list[datetime]:
        """Return every time that the text can mean, in order. Raise InputError if there is none.

        `near` supplies a date or a year that the format lacks. An hour and what follows it without a mark, as in %H%M,
        are one number, so 15 is 00:15. With `each_unpadded`, every field has lost its own zeros, so 15 is 01:05.
        """
        if not (self.has_year or near):
            lacks = "it has no year. If the file's name has a date, set columns.date_in_name"
            raise InputError(f"time {brief(text)} cannot be placed: {lacks if self.has_day else NO_DATE}")
        times = set()
        if self._by_week:
            with suppress(ValueError):
                times.add(datetime.strptime(text, self.pattern))  # noqa: DTZ007 (the instrument's timezone applies)
        elif match := self._expression.fullmatch(text.strip()):
            for fields in self._fields(dict(zip(self._groups, match.groups(), strict=True)), each_unpadded):
                try:
                    times.add(self._moment(fields, near))
                except (ValueError, OverflowError):
                    continue
        if not times:
            raise InputError(f"time {brief(text)} does not fit time_format {brief(self.pattern)}")
        return sorted(times)

    def plain_reading(self, text: str) -> datetime | None:
        """Read the usual case quickly, which is a full date and time with all their digits. Otherwise return None."""
        if self._plain and (match := self._plain.fullmatch(text)):
            get = dict(zip(self._codes, map(int, match.groups()), strict=True)).get
            year, day_of_year = get("Y") or _FIRST_YEAR + (get("y", 0) - _FIRST_YEAR) % 100, get("j")
            try:
                moment = datetime(year, get("m", 1), get("d", 1), get("H", 0), get("M", 0), get("S", 0), 0, self._zone)
            except ValueError:
                return None
            if day_of_year is None:
                return moment
            if 1 <= day_of_year <= 365:
                return moment + timedelta(day_of_year - 1)
        return None

    def has_hour_24(self, text: str) -> bool:
        """Tell whether a text gives its hour as 24."""
        match = self._expression.fullmatch(text.strip())
        ways = self._fields(dict(zip(self._groups, match.groups(), strict=True)), False) if match else []
        return any(fields.get("H") == "24" for fields in ways)

    def is_short(self, text: str) -> bool:
        """Tell whether fields that run together have fewer digits than they would have if padded."""
        match = self._expression.fullmatch(text.strip()) if self._runs else None
        return bool(match and any(len(match[self._groups.index(codes) + 1]) < width for codes, width in self._runs))

    def _fields(self, groups: dict[str, str], each_unpadded: bool) -> list[dict[str, str]]:
        """Return each way to give every code its own digits."""
        if self.ends_in_point_minutes and len(groups["M"]) == 1:  # 10.5 is 10.05, or the number 10.50
            return [way for end in ("", "0") for way in self._split(groups | {"M": groups["M"] + end}, each_unpadded)]
        return self._split(groups, each_unpadded) if self._runs else [groups]

    def _split(self, groups: dict[str, str], each_unpadded: bool) -> list[dict[str, str]]:
        """Return each way to share out the digits of codes that run together, such as %H%M."""
        choices = []
        for codes, width in self._runs:
            digits = groups[codes]
            if each_unpadded:
                ways = list(_splits(digits, codes, padded=1))
            elif len(digits) == width or codes[0] in "HI":
                ways = [_as_one_number(digits, codes)]
            else:
                ways = [_as_one_number(digits, codes), *_splits(digits, codes, padded=len(codes))]
            choices.append([dict(zip(codes, way, strict=True)) for way in ways])
        return [groups | {code: part for run in runs for code, part in run.items()} for runs in product(*choices)]

    def _moment(self, fields: dict[str, str], near: date | None) -> datetime:
        """Return the time that these fields give, or raise ValueError if it is impossible."""
        hour, minute = int(fields.get("H") or fields.get("I") or 0), int(fields.get("M", 0))
        second, fraction = int(fields.get("S", 0)), float(f"0.{fields.get('f') or 0}") * self._fraction_s
        if "p" in fields:
            hour = hour_of_day(hour, fields["p"])
        # A Campbell writes 2400 throughout the first minute of a day.
        if hour > 24 or minute > 59 or second > 60 or (hour == 24 and (minute or fraction >= 60)):
            raise ValueError
        day = self._day(fields, near)
        midnight = datetime(day.year, day.month, day.day, tzinfo=self._zone_of(fields))
        return midnight + timedelta(0, hour * 3600 + minute * 60 + second + fraction)

    def _day(self, fields: dict[str, str], near: date | None) -> date:
        """Return the date that these fields give. What they lack is chosen to bring it nearest to `near`."""
        if "Y" in fields:
            if fields["Y"][0] == "0":
                raise ValueError
            return _day_in(int(fields["Y"]), fields)
        if "y" in fields:
            return _day_in(_FIRST_YEAR + (int(fields["y"]) - _FIRST_YEAR) % 100, fields)
        assert near is not None
        if self.is_clock_alone:
            return near
        days = []
        for step in (-1, 0, 1):
            year, month = (near.year + step, 0) if self.has_day else divmod(near.year * 12 + near.month - 1 + step, 12)
            with suppress(ValueError):
                days.append(_day_in(year, {"m": str(month + 1)} | fields))
        return min(days, key=lambda day: abs(day - near))

    def _zone_of(self, fields: dict[str, str]) -> tzinfo | None:
        if "z" in fields:
            return UTC if fields["z"] in "zZ" else timezone(parse_offset(fields["z"]))
        if "Z" not in fields:
            return self._zone
        if fields["Z"].upper() in ("UTC", "UT", "GMT", "Z"):
            return UTC
        raise InputError(
            f"the zone {brief(fields['Z'])} does not say its offset: write that name in time_format in place of %Z, "
            "and set the instrument's timezone"
        )


def _day_in(year: int, fields: dict[str, str]) -> date:
    if "j" in fields:
        if not 1 <= int(fields["j"]) <= 365 + isleap(year):
            raise ValueError
        return date(year, 1, 1) + timedelta(int(fields["j"]) - 1)
    name = fields.get("b") or fields.get("B")
    return date(year, MONTHS.index(name[:3].lower()) + 1 if name else int(fields["m"]), int(fields["d"]))


@lru_cache(maxsize=256)
def time_format_of(pattern: str) -> TimeFormat:
    """Return the compiled form of a `time_format`, from a cache."""
    return TimeFormat(pattern)
