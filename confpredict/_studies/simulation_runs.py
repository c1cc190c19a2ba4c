"""Turn simulated frames into arrays, with the formula parsed once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Mask
from .._design.design import Design
from .._design.new_rows import NewRows
from .._errors import ConformalError, counted
from .._fit.plan import Plan
from .._frames.table import Table, as_frame

_ARGUMENT = "the generator's data"


@dataclass(frozen=True)
class SimulationRun:
    """n training rows, and the row to predict with its response."""

    design: Design
    new: NewRows
    y: float


def draw_runs(
    generator: Callable[..., Any], n: int, rng: np.random.Generator, n_runs: int
) -> Table:
    """The rows of several runs, n + 1 of each, one run below the other."""
    frames = [as_frame(generator(n + 1, rng), _ARGUMENT) for _ in range(n_runs)]
    for frame in frames:
        if len(frame) != n + 1:
            raise ConformalError(
                f"The generator was asked for {counted(n + 1, 'row')} and gave {len(frame):,}. "
                "Write it as generator(n, rng), returning n rows."
            )
    return Table(pd.concat(frames, ignore_index=True), _ARGUMENT)


class RunEncoder:
    """Turns the tables of `draw_runs` into the runs of one method, with n training rows each."""

    def __init__(self, plan: Plan, n: int) -> None:
        self._n = n
        self._spec = plan.spec
        method = plan.method
        self._fitting = method._fitting_rows(n, None)
        self._inputs = method._inputs(self._spec)

    def runs(self, table: Table) -> Iterator[SimulationRun]:
        for name in self._spec.columns:
            if table[name].missing().any():
                raise ConformalError(
                    f"The generator gave missing values in {name!r}. Fill them in."
                )
        first = self._design(table.take(slice(0, self._n)), self._fitting)
        learns = any(map(first.encoder.variables.learning, self._spec.every_variable))
        # Unless a run's own rows set levels, knots or scales, one design serves all runs.
        if first.factors or self._spec.random_variables or learns:
            return self._with_own_designs(table)
        return self._cut_from_one_design(table)

    def _with_own_designs(self, table: Table) -> Iterator[SimulationRun]:
        for training, last in self._slices(table):
            design = self._design(table.take(training), self._fitting)
            last_row = table.take(last)
            new = design.encoder.encode(last_row)
            if not len(new.rows):
                raise ConformalError("A term is missing for a row that the generator gave.")
            yield SimulationRun(design, new, float(design.encoder.response(last_row)[0]))

    def _cut_from_one_design(self, table: Table) -> Iterator[SimulationRun]:
        whole = self._design(table, None)
        every_row = whole.as_new_rows()
        for training, last in self._slices(table):
            design = whole.part(training, self._fitting)
            yield SimulationRun(design, every_row.take(last), float(whole.y[last.start]))

    def _slices(self, table: Table) -> Iterator[tuple[slice, slice]]:
        """Where each run's training rows are, and where its last row is."""
        for start in range(0, len(table), self._n + 1):
            stop = start + self._n
            yield slice(start, stop), slice(stop, stop + 1)

    def _design(self, table: Table, fitting: Mask | None) -> Design:
        return Design(self._spec, table, "raise", lambda n, groups: fitting, self._inputs)
