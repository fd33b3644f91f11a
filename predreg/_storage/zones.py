"""Conversion of time zones to names that mean the same on every machine, and back."""

import datetime
import functools
import importlib
import os
import re
import zoneinfo

import pandas as pd

# Files hold a zone as the text that it prints as. pandas cannot read most of these forms.
_FILE = re.compile(r"""tzfile\(['"](.+)['"]\)""")
_NAMED_OFFSET = re.compile(r"""(tzoffset|timezone)\((?:None|['"](.*)['"]), (-?\d+)\)""")
_PYTZ_OFFSET = re.compile(r"pytz\.FixedOffset\((-?\d+)\)")
_UTC_OFFSET = re.compile(r"UTC([-+])(\d\d:\d\d:\d\d)")


def name_of(zone: datetime.tzinfo) -> str:
    """Return the name to store. If the zone has no portable name, `from_name` gives None for it."""
    printed = str(zone)
    if isinstance(zone, datetime.timezone):
        offset = zone.utcoffset(None)
        # A fixed offset that the user has named, say "CET", would otherwise be read back as a zone
        # with summer time.
        if printed != str(datetime.timezone(offset)):
            return f"timezone({printed!r}, {offset.total_seconds():.0f})"
    elif match := _FILE.fullmatch(printed):
        key = _key_in(match[1]) or _key_in(os.path.realpath(match[1]))
        return printed if key is None else f"dateutil/{key}"
    return printed


def from_name(name: str) -> datetime.tzinfo | None:
    """Return the zone of this name, or None if it is not known where the code runs."""
    if match := _FILE.fullmatch(name):
        key = _key_in(match[1])
        return None if key is None else from_name(f"dateutil/{key}")
    if match := _NAMED_OFFSET.fullmatch(name):
        return _named_offset(match[1], match[2], datetime.timedelta(seconds=int(match[3])))
    if match := _PYTZ_OFFSET.fullmatch(name):
        return _pytz_offset(minutes=int(match[1]))
    if match := _UTC_OFFSET.fullmatch(name):
        return datetime.timezone(pd.Timedelta(match[1] + match[2]).to_pytimedelta())
    try:
        zone: datetime.tzinfo = pd.DatetimeTZDtype(tz=name).tz
    except (KeyError, TypeError, ValueError, OSError):
        return None
    return zone


def _key_in(path: str) -> str | None:
    """Return the longest end of a path that names a zone, such as "Europe/Paris", or None."""
    parts = re.split(r"[/\\]+", path)
    ends = ("/".join(parts[start:]) for start in range(len(parts)))
    return next((end for end in ends if end in _known_keys()), None)


@functools.cache
def _known_keys() -> set[str]:
    return zoneinfo.available_timezones() - {"localtime"}


def _named_offset(kind: str, name: str | None, offset: datetime.timedelta) -> datetime.tzinfo:
    if kind == "timezone":
        return datetime.timezone(offset, name or "")
    zone: datetime.tzinfo = importlib.import_module("dateutil.tz").tzoffset(name, offset)
    return zone


def _pytz_offset(minutes: int) -> datetime.tzinfo:
    try:
        zone: datetime.tzinfo = importlib.import_module("pytz").FixedOffset(minutes)
    except ImportError:
        return datetime.timezone(datetime.timedelta(minutes=minutes))
    return zone
