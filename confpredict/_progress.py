"""A progress bar that appears only once work has proved long."""

import time
from typing import Any

_PATIENCE_SECONDS = 3.0


class Progress:
    """A count of finished steps, which shows as a bar once a few seconds have passed.

    Use as `with Progress(total, "refits") as bar: ... bar.advance(steps)`.
    """

    def __init__(self, total: int, description: str, unit: str = "row") -> None:
        self._options = {"total": total, "desc": description, "unit": unit, "leave": False}
        self._start = time.monotonic()
        self._done = 0
        self._bar: Any = None

    def advance(self, steps: int = 1) -> None:
        self._done += steps
        if self._bar is not None:
            self._bar.update(steps)
        elif time.monotonic() - self._start > _PATIENCE_SECONDS:
            from tqdm import tqdm

            self._bar = tqdm(initial=self._done, **self._options)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
