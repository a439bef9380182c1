"""NOAA SWPC's alerts, Kp forecast and scales, as what they say of one moment."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from typing import Any

from models.formats.text import load_json
from models.schema.faults import InvalidInputError, refused, under
from models.schema.procedure import Outlook, g_in_words, in_utc, time_in_words

FRESH = timedelta(minutes=30)  # of a download, or of monitors' readings
_HOUR, _PERIOD, _DAY = timedelta(hours=1), timedelta(hours=3), timedelta(days=1)
# The alerts have no time of their own, so a quiet sky and an old copy look alike unless the download's time is known.
_SILENCE, _SILENCE_IF_FRESH = timedelta(hours=12), timedelta(days=7)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_HEADLINE = re.compile(r"^ *((?:[a-z]+ ){0,2})(watch|warning|alert|summary) *:(.*)", re.MULTILINE)
_UNKNOWN = "This is none of NOAA's alerts.json, noaa-planetary-k-index-forecast.json and noaa-scales.json."


@dataclass
class Sky:
    at: datetime
    outlooks: list[Outlook] = field(default_factory=list)  # warnings, alerts and observations, over or not
    warnings: list[Outlook] = field(default_factory=list)  # among those
    forecasts: list[Outlook] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)  # a sentence on each product that is up to date
    gaps: list[str] = field(default_factory=list)
    is_doubtful: bool = False  # what was given is stale, or partly unreadable

    @property
    def in_force(self) -> list[Outlook]:
        """The highest first, and of those the longest."""
        now = (each for each in self.outlooks if each.g_scale and each.start <= self.at < each.end)
        return sorted(now, key=lambda each: (each.g_scale, each.end), reverse=True)

    @property
    def reached_g_scale(self) -> int:
        """The highest since a warning of K-index 7 or greater began, while that lasts: none is issued for more."""
        starts = [each.start for each in self.in_force if each.g_scale >= 3 and each in self.warnings]
        since = [each for each in self.outlooks if starts and each.end > min(starts) and each.start <= self.at]
        return max((each.g_scale for each in since), default=0)

    @property
    def expected(self) -> list[Outlook]:
        coming = [*self.forecasts, *(each for each in self.outlooks if each.start > self.at)]
        return sorted((each for each in coming if each.g_scale and each.end > self.at), key=lambda each: each.start)


def read_swpc(given: object, at: datetime, fetched_at: datetime | None = None) -> Sky:
    """One product or a list of them, as plain data or as text. Raises InvalidInputError at `/swpc`."""
    sky, products = Sky(at), _products(given)
    is_fresh = fetched_at is not None and abs(at - fetched_at) <= FRESH
    kinds = set()
    for product in products:
        kinds.add(kind := _kind(product))
        try:
            if kind == "alerts":
                _read_alerts(product, sky, _SILENCE_IF_FRESH if is_fresh else _SILENCE)
            else:
                (_read_scales if kind == "scales" else _read_kp)(product, sky)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            cause = f"an entry lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
            raise refused(f"This looks like NOAA's {kind}, but cannot be read: {cause}.", "swpc") from None
    if not products:
        sky.gaps.append("Nothing from NOAA was given, so a warning may be in force.")
    elif fetched_at is not None and at - fetched_at > FRESH:
        sky.gaps.append(f"NOAA's data is stale: it was fetched at {time_in_words(fetched_at)}.")
    sky.is_doubtful = bool(sky.gaps)
    if kinds and "alerts" not in kinds:
        sky.gaps.append("Only NOAA's alerts.json has its warnings, so one may be in force. Give that file too.")
    return sky


def load_product(name: str, content: bytes) -> object:
    """One file's plain data. Raises InvalidInputError at `/swpc`, with the file's name."""
    try:
        if _kind(product := load_json(content)) is None:
            raise refused(_UNKNOWN, "swpc")
        read_swpc(product, datetime.now(UTC))
    except InvalidInputError as error:
        raise refused(f"{name}: {error.faults[0].detail}", "swpc") from None
    return product


def _products(given: Any) -> list[Any]:
    if isinstance(given, str):
        try:
            given = load_json(given.encode(errors="replace"))
        except InvalidInputError as error:
            raise InvalidInputError(under("/swpc", error.faults)) from None
    if given is None or given == []:
        return []
    if _kind(given):
        return [given]
    if isinstance(given, dict) and "message" in given:
        return [[given]]
    if isinstance(given, list) and all(map(_kind, given)):
        return given
    raise refused(_UNKNOWN, "swpc")


def _kind(product: object) -> str | None:
    if isinstance(product, dict):
        return "scales" if "0" in product else None
    if not (isinstance(product, list) and product and isinstance(product[0], dict | list)):
        return None
    return "alerts" if "message" in product[0] else "Kp forecast" if "time_tag" in product[0] else None


def _time(text: str) -> datetime:
    return in_utc(datetime.fromisoformat(text.strip()))


def _g_of_kp(kp: float) -> int:
    """5- is G1, but 9- is still G4."""
    if not 0 <= kp <= 9:
        raise ValueError(f"Kp is from 0 to 9, not {kp}")
    return 5 if kp > 8.9 else min(max(math.floor(kp + 0.5) - 4, 0), 4)


def _outlook(what: str, g_scale: int, start: datetime, end: datetime, at_least: bool = False) -> Outlook:
    if not 0 <= g_scale <= 5:
        raise ValueError(f"the G scale is from 0 to 5, not {g_scale}")
    scale = f"{'at least ' * at_least}{g_in_words(g_scale)}"
    detail = f"{what}: {scale}, from {time_in_words(start)} until {time_in_words(end)}."
    return Outlook(g_scale=g_scale, start=start, end=end, detail=detail)


def _read_alerts(entries: list[Any], sky: Sky, silence: timedelta) -> None:
    messages = [(_time(str(each["issue_datetime"])), str(each["message"])) for each in reversed(entries)]
    messages.sort(key=lambda message: message[0])
    standing: dict[tuple[str, str], list[Outlook]] = {}  # by code and serial number, which a correction repeats
    watch = None
    for issued, message in messages:
        text = "\n".join(" ".join(line.split()) for line in message.lower().splitlines())
        if issued > sky.at or not re.search(r"k.?index|geomagnetic storm|code: ?(wark|altk|wata)", text):
            continue
        try:
            if (headline := _HEADLINE.search(text)) is None:
                raise ValueError("it has no headline")
            how, kind, subject = headline.groups()
            if kind == "summary" or not re.search(r"k.?index|storm", subject):
                continue
            key = _value(text, "space weather message code"), _value(text, "serial number")
            if "cancel" in how:
                # A warning's extensions share its start, and end with it.
                gone = standing.pop((key[0], _value(text, "cancel serial number|cancell?ed serial number")), [])
                for other, said in standing.items() if kind == "warning" and gone else ():
                    said[:] = [each for each in said if (other[0], each.start) != (key[0], gone[0].start)]
            elif kind == "watch":
                standing[key], watch = list(_watched_days(text, issued)), key
            else:
                standing[key] = [_k_message(kind, subject, text, issued)]
        except ValueError as error:
            if sky.at - issued < _DAY:
                sky.gaps.append(f"NOAA's message of {time_in_words(issued)} cannot be read: {error}.")
    sky.forecasts += standing.get(watch, []) if watch else []
    latest = {(code, each.start, each.g_scale): each for (code, _), said in standing.items() for each in said}
    sky.outlooks += [each for (code, *_), each in latest.items() if not code.startswith("wat")]
    sky.warnings += [each for (code, *_), each in latest.items() if code.startswith("war")]
    first, last = messages[0][0], messages[-1][0]
    if first > sky.at:
        sky.gaps.append(f"NOAA's alerts begin only at {time_in_words(first)}, after the time of this check.")
    elif sky.at - last > silence:
        sky.gaps.append(f"NOAA's alerts may be stale: their last message is of {time_in_words(last)}.")
    else:
        newest = max(issued for issued, _ in messages if issued <= sky.at)
        sky.sources.append(f"NOAA's alerts were read up to the message of {time_in_words(newest)}.")


def _value(text: str, label: str) -> str:
    if (found := re.search(rf"^(?:{label}) ?: ?(.+)", text, re.MULTILINE)) is None:
        raise ValueError(f"it has no {label.partition('|')[0]}")
    return found[1]


def _time_at(text: str, label: str) -> datetime:
    if (found := re.match(r"(\d{4}) ([a-z]{3})[a-z]* (\d\d?) (\d\d):?(\d\d)", _value(text, label))) is None:
        raise ValueError("a time is not of the form 2022 Sep 27 0217 UTC")
    day = _midnight(int(found[1]), found[2], int(found[3]))
    return day + timedelta(hours=int(found[4]), minutes=int(found[5]))


def _midnight(year: int, month: str, day: int) -> datetime:
    if month not in _MONTHS:
        raise ValueError(f"{month} is no month")
    return in_utc(datetime(year, _MONTHS.index(month) + 1, day, tzinfo=UTC))


def _k_message(kind: str, subject: str, text: str, issued: datetime) -> Outlook:
    if (k := re.search(r"index (?:of )?(\d)(-?)", subject)) is None:
        raise ValueError("it has no K-index")
    g_scale, or_greater = _g_of_kp(int(k[1]) - bool(k[2]) / 3), "greater" in subject
    what = f"{kind.title()} of K-index {k[1]}{k[2]}{' or greater' * or_greater}"
    if kind == "warning":
        start, end = _time_at(text, "valid from"), _time_at(text, "valid to|now valid until|valid until")
        if end < start:
            raise ValueError("it ends before it begins")
        return _outlook(what, g_scale, start, end, or_greater)
    # An alert is for its three-hour synoptic period, but one that comes as that ends must not lapse at once.
    start = min(_time_at(text, "threshold reached"), issued) if "threshold reached" in text else issued
    period_end = start.replace(hour=start.hour // 3 * 3, minute=0, second=0, microsecond=0) + _PERIOD
    return _outlook(what, g_scale, start, max(period_end, issued.replace(second=0, microsecond=0) + _HOUR), or_greater)


def _watched_days(text: str, issued: datetime) -> Iterator[Outlook]:
    if not (days := re.findall(rf"({'|'.join(_MONTHS)})[a-z]* (\d\d?) ?: ?(?:g(\d)|none)", text)):
        raise ValueError("it lists no days")
    for month, day, g_scale in days:
        year = issued.year + round((issued.month - 1 - _MONTHS.index(month)) / 12)
        start = _midnight(year, month, int(day))
        yield _outlook("Watch", int(g_scale or 0), start, start + _DAY)


def _read_kp(rows: list[Any], sky: Sky) -> None:
    """The rest of the present day is "estimated", so only what is "observed" has happened."""
    if isinstance(rows[0], list):
        rows = [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]
    periods = sorted(
        (_time(str(row["time_tag"])), _g_of_kp(float(row["kp"])), str(row["observed"]).lower() == "observed")
        for row in rows
        if row["kp"] is not None
    )
    seen = [(start, g_scale) for start, g_scale, is_observed in periods if is_observed]
    for start, g_scale, is_observed in periods:
        if not is_observed:
            sky.forecasts.append(_outlook("Kp forecast", g_scale, start, start + _PERIOD))
        elif start <= sky.at:  # The last observation stands until the next is due.
            sky.outlooks.append(_outlook("Observed Kp", g_scale, start, start + _PERIOD * (1 + (start == seen[-1][0]))))
    if seen and seen[0][0] <= sky.at < seen[-1][0] + 2 * _PERIOD + FRESH:
        sky.sources.append(f"NOAA's Kp was observed up to {time_in_words(min(seen[-1][0] + _PERIOD, sky.at))}.")
    else:
        last = f": its last is of {time_in_words(seen[-1][0])}" if seen else ""
        sky.gaps.append(f"NOAA's Kp forecast is stale, or of another time. It has no observation for this check{last}.")


def _read_scales(scales: dict[str, Any], sky: Sky) -> None:
    stamp, g_scale = _time(f"{scales['0']['DateStamp']} {scales['0']['TimeStamp']}"), scales["0"]["G"]["Scale"]
    if stamp > sky.at:
        sky.gaps.append(f"NOAA's scales are of {time_in_words(stamp)}, after the time of this check.")
        return
    for day in (scales[key] for key in "123" if key in scales and scales[key]["G"]["Scale"] is not None):
        start = _time(date.fromisoformat(day["DateStamp"]).isoformat())
        sky.forecasts.append(_outlook("Forecast", int(day["G"]["Scale"]), start, start + _DAY))
    if g_scale is None:
        sky.gaps.append("NOAA's scales give no G scale for the present.")
        return
    sky.outlooks.append(_outlook("Observed", int(g_scale), stamp, stamp + _HOUR))
    if sky.at >= stamp + _HOUR:
        sky.gaps.append(f"NOAA's scales are stale: they are of {time_in_words(stamp)}, and gave G{int(g_scale)}.")
    else:
        sky.sources.append(f"NOAA's scales are of {time_in_words(stamp)}.")
