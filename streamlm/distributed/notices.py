"""Carries the warnings and notices of a task back to the user, who does not see workers' logs."""

import contextlib
import logging
import threading
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from streamlm.base.errors import StreamlmWarning, warn

_logger = logging.getLogger("streamlm")
_task = threading.local()  # a worker may run several tasks at once


class Notice(NamedTuple):
    message: str
    is_warning: bool

    def repeat(self) -> None:
        if self.is_warning:
            warn(self.message)
        else:
            _logger.info("%s", self.message)


@contextlib.contextmanager
def collected() -> Iterator[list[Notice]]:
    """What this thread says inside the block."""
    _collector.install()
    _task.notices = []
    try:
        yield _task.notices
    finally:
        del _task.notices


class _Collector(logging.Handler):
    """Installed once and for good: `warnings.catch_warnings` is not safe in threads."""

    def install(self) -> None:
        with self.lock or contextlib.nullcontext():
            if self not in _logger.handlers:
                _logger.addHandler(self)
                _logger.setLevel(logging.INFO)
                warnings.simplefilter("always", StreamlmWarning)
                self._show_others, warnings.showwarning = warnings.showwarning, self._show

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(_task, "notices"):
            _task.notices.append(Notice(record.getMessage(), is_warning=False))

    def _show(self, message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if hasattr(_task, "notices") and issubclass(category, StreamlmWarning):
            _task.notices.append(Notice(str(message), is_warning=True))
        else:
            self._show_others(message, category, *place, **more)


_collector = _Collector()
