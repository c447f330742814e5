"""Dates as days since 1970-01-01, with any time of day as their fraction."""

import re
from contextlib import suppress
from datetime import UTC, datetime

DATE_ORDERS = ("dmy", "mdy")
EPOCH, DAY_SECONDS = datetime(1970, 1, 1, tzinfo=UTC), 86400
ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d.*)?")
CLOCK = re.compile(r"[ T,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?$", re.IGNORECASE)
# Each is tried on the date's parts with spaces between them.
NUMERIC = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y")}
NAMED = ("%d %b %Y", "%b %d %Y", "%d %b %y", "%Y %b %d", "%b %Y")
YEAR_FIRST = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?|\d{4}[-/]\d\d")
YEAR_LAST = re.compile(r"\d\d?([-/])\d\d?\1\d\d(?:\d\d)?")
DOTTED = re.compile(r"\d\d?\. ?\d\d?\. ?\d{4}|\d\d\.\d\d\.\d\d")  # the day is always first


def days(cell: str, order: str) -> float | None:
    """None if it is no date. `order` matters only where the day and the month could be swapped."""
    if ISO.fullmatch(cell):
        with suppress(ValueError):
            return _since_epoch(datetime.fromisoformat(cell))
    seconds = 0.0
    if clock := CLOCK.search(cell[:50]):
        hour, minute, second, half = clock.groups()
        hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
        seconds, cell = 3600 * hours + 60 * int(minute) + float(second or 0), cell[: clock.start()]
    parts = " ".join(re.split(r"[-/., ]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", cell[:50])))
    for form in _forms(cell, order):
        for spelling in {form, form.replace("%b", "%B")}:
            with suppress(ValueError):
                return _since_epoch(datetime.strptime(parts, spelling)) + seconds / DAY_SECONDS
    return None


def _forms(cell: str, order: str) -> tuple[str, ...]:
    if YEAR_FIRST.fullmatch(cell):
        return "%Y %m %d", "%Y %m"
    if DOTTED.fullmatch(cell):
        return NUMERIC["dmy"]
    if YEAR_LAST.fullmatch(cell):
        return NUMERIC[order]
    return NAMED if len(cell) < 30 and re.search(r"[a-zA-Z]{3}[-/., ]+\d", cell) else ()


def _since_epoch(moment: datetime) -> float:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH).total_seconds() / DAY_SECONDS
