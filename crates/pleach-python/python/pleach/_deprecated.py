"""What `sqlite3` has deprecated. Each part warns, or is gone, as in the running Python."""

import datetime
import sys
import warnings

from . import _native

CALLER_OF_CALLER = 3


def attribute(module: str, name: str) -> object:
    """A module's `__getattr__`."""
    python = sys.version_info[:2]
    if name in ("version", "version_info") and python < (3, 14):
        if python >= (3, 12):
            message = f"{name} is deprecated and will be removed in Python 3.14"
            warnings.warn(message, DeprecationWarning, stacklevel=CALLER_OF_CALLER)
        return "2.6.0" if name == "version" else (2, 6, 0)
    if name == "OptimizedUnicode" and python < (3, 12):
        message = "OptimizedUnicode is deprecated: use str"
        warnings.warn(message, DeprecationWarning, stacklevel=CALLER_OF_CALLER)
        return str
    if name == "enable_shared_cache" and python < (3, 12):
        return enable_shared_cache
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


def enable_shared_cache(enable: bool) -> None:
    message = "enable_shared_cache is deprecated: use a URI with cache=shared"
    warnings.warn(message, DeprecationWarning, stacklevel=2)
    _native._share_memory_databases(bool(enable))


def register_date_conversions() -> None:
    _native.register_adapter(datetime.date, adapt_date)
    _native.register_adapter(datetime.datetime, adapt_datetime)
    _native.register_converter("date", convert_date)
    _native.register_converter("timestamp", convert_timestamp)


def adapt_date(date: datetime.date) -> str:
    warn_of_default("date adapter")
    return date.isoformat()


def adapt_datetime(moment: datetime.datetime) -> str:
    warn_of_default("datetime adapter")
    return moment.isoformat(sep=" ")


def convert_date(text: bytes) -> datetime.date:
    warn_of_default("date converter")
    return parse_date(text)


def convert_timestamp(text: bytes) -> datetime.datetime:
    """Digits past the microseconds are dropped, and with them any offset that follows."""
    warn_of_default("timestamp converter")
    date, time = text.split(b" ")
    whole, _, fraction = time.partition(b".")
    hour, minute, second = map(int, whole.split(b":"))
    microsecond = int(fraction[:6].ljust(6, b"0"))
    time_of_day = datetime.time(hour, minute, second, microsecond)
    return datetime.datetime.combine(parse_date(date), time_of_day)


def parse_date(text: bytes) -> datetime.date:
    year, month, day = map(int, text.split(b"-"))
    return datetime.date(year, month, day)


def warn_of_default(what: str) -> None:
    if sys.version_info >= (3, 12):
        # Projects filter this warning by its first words.
        message = f"The default {what} is deprecated as of Python 3.12; register one of your own"
        warnings.warn(message, DeprecationWarning, stacklevel=CALLER_OF_CALLER)
