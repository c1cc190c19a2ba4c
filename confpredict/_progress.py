"""A progress bar that appears only once work has proved long."""

import time
from contextvars import ContextVar
from typing import Any

_PATIENCE_SECONDS = 3.0
_OUTERMOST: ContextVar["Progress | None"] = ContextVar("outermost progress", default=None)


class Progress:
    """A count of finished steps, which shows as a bar once a few seconds have passed.

    Use as `with Progress(total, "refits") as bar: ... bar.advance(steps)`. The total may be None.
    A count inside another has no bar of its own, and only keeps that one's alive.
    """

    def __init__(self, total: int | None, description: str, unit: str = "row") -> None:
        self._options = {"total": total, "desc": description, "unit": unit, "leave": False}
        self._start = time.monotonic()
        self._done = 0
        self._bar: Any = None
        self._outer = _OUTERMOST.get()

    def advance(self, steps: int = 1) -> None:
        self._done += steps
        if self._outer is not None:
            self._outer.advance(0)
        elif self._bar is not None:
            self._bar.update(steps)
        elif time.monotonic() - self._start > _PATIENCE_SECONDS:
            from tqdm import tqdm

            self._bar = tqdm(initial=self._done, **self._options)

    def __enter__(self) -> "Progress":
        if self._outer is None:
            _OUTERMOST.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        if _OUTERMOST.get() is self:
            _OUTERMOST.set(None)
        if self._bar is not None:
            self._bar.close()
