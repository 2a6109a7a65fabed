"""Sends the package's log messages to the run that made them, when several run at once."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from gpu_epistasis.errors import writing_to

_package_logger = logging.getLogger("gpu_epistasis")
# Worker threads inherit this from the run that starts them; see resources.Threads.
_own_handlers: ContextVar[tuple[logging.Handler, ...]] = ContextVar("handlers", default=())
_earlier_warnings: ContextVar[Sequence[str]] = ContextVar("warnings", default=())


class LogFile(logging.Handler):
    """Lines are written as they come. Those that find the disk full wait for a later try."""

    def __init__(self, path: Path):
        super().__init__()
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%F %T"))
        self._path = path
        self._file = path.open("wb", buffering=0)
        self._waiting = b""

    def emit(self, record: logging.LogRecord) -> None:
        self._waiting += self.format(record).encode(errors="replace") + b"\n"
        with suppress(OSError):
            self.catch_up()

    def catch_up(self) -> None:
        with writing_to(self._path.with_suffix("")):
            while self._waiting:
                self._waiting = self._waiting[self._file.write(self._waiting) :]

    def close(self) -> None:
        self._file.close()
        super().close()


class _Levels:
    """Keeps the logger's level low enough for every run, and restores it after the last."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._needed: list[int] = []
        self._users_level = logging.NOTSET

    @contextmanager
    def at_most(self, level: int) -> Iterator[None]:
        with self._lock:
            if not self._needed:
                self._users_level = _package_logger.level
            self._needed.append(level)
            _package_logger.setLevel(min(_package_logger.getEffectiveLevel(), level))
        try:
            yield
        finally:
            with self._lock:
                self._needed.remove(level)
                if not self._needed:
                    _package_logger.setLevel(self._users_level)


_levels = _Levels()


@contextmanager
def warnings_before_run(warnings: Sequence[str]) -> Iterator[None]:
    """Warn now, and again in the log and the record of a run that starts in this block."""
    for warning in warnings:
        _package_logger.warning("%s", warning)
    token = _earlier_warnings.set(warnings)
    try:
        yield
    finally:
        _earlier_warnings.reset(token)


@contextmanager
def logging_to(*handlers: logging.Handler) -> Iterator[None]:
    """The handlers get what is logged in this block, and by the threads that it starts."""
    token = _own_handlers.set(handlers)
    for handler in handlers:
        handler.addFilter(lambda _: _own_handlers.get() is handlers)
        _package_logger.addHandler(handler)
    try:
        for warning in _earlier_warnings.get():
            facts = {"msg": warning, "levelno": logging.WARNING, "levelname": "WARNING"}
            for handler in handlers:
                handler.handle(logging.makeLogRecord(facts))
        with _levels.at_most(min(handler.level or logging.DEBUG for handler in handlers)):
            yield
    finally:
        _own_handlers.reset(token)
        for handler in handlers:
            _package_logger.removeHandler(handler)
            handler.close()
