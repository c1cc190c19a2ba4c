"""Turn simulated frames into arrays, with the formula parsed once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Mask
from .._design.design import Design
from .._design.new_rows import NewRows
from .._design.specification import Specification
from .._errors import ConformalError, counted
from .._fit.request import Request
from .._formula.scope import Scope
from .._frames.table import Table, as_frame

_ARGUMENT = "the generator's data"


@dataclass(frozen=True)
class Run:
    """n training rows, and the row to predict."""

    design: Design
    new: NewRows
    outcome: float


def draw(generator: Callable[..., Any], n: int, rng: np.random.Generator, runs: int) -> Table:
    """The frames of several runs, one below the other."""
    frames = [generator(n + 1, rng) for _ in range(runs)]
    arrays = isinstance(frames[0], dict) and all(
        isinstance(column, np.ndarray) and column.shape == (n + 1,)
        for frame in frames
        for column in frame.values()
    )
    if arrays:  # far quicker than a DataFrame for each run
        return Table({k: np.concatenate([f[k] for f in frames]) for k in frames[0]}, _ARGUMENT)
    frames = [as_frame(frame, _ARGUMENT) for frame in frames]
    for frame in frames:
        if len(frame) != n + 1:
            raise ConformalError(
                f"The generator was asked for {counted(n + 1, 'row')} and gave {len(frame):,}. "
                "Write it as generator(n, rng), returning n rows."
            )
    return Table(pd.concat(frames, ignore_index=True), _ARGUMENT)


class Reader:
    """Serves one method the runs in a stack of frames."""

    def __init__(self, request: Request, table: Table, scope: Scope, n: int) -> None:
        self._n = n
        self.spec: Specification = request.read(table, scope)
        self._fitting = request.resolved._fitting_rows(n, None)
        self._inputs = request.resolved._inputs

    def runs(self, table: Table) -> Iterator[Run]:
        for name in self.spec.columns:
            if table[name].missing().any():
                raise ConformalError(
                    f"The generator gave missing values in {name!r}. Fill them in."
                )
        first = self._design(table, 0)
        learns = any(map(first.encoder.variables.learning, self.spec.every_variable))
        # Unless a run's own rows set levels, knots or scales, one design serves all runs.
        whole = None if first.factors or learns else self._whole(table, None)
        every = None if whole is None else whole.as_new_rows()
        for start in range(0, len(table), self._n + 1):
            last = slice(start + self._n, start + self._n + 1)
            if whole is None or every is None:
                design, new = self._design(table, start), table.take(last)
                batch = design.encoder.encode(new)
                if not len(batch.rows):
                    raise ConformalError("A term is missing for a row that the generator gave.")
                yield Run(design, batch, float(design.encoder.response(new)[0]))
            else:
                design = whole.part(slice(start, last.start), self._fitting)
                yield Run(design, every.take(last), float(whole.y[last.start]))

    def _design(self, table: Table, start: int) -> Design:
        return self._whole(table.take(slice(start, start + self._n)), self._fitting)

    def _whole(self, table: Table, fitting: Mask | None) -> Design:
        return Design(self.spec, table, "raise", lambda n, groups: fitting, self._inputs)
