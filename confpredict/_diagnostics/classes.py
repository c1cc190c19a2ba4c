"""Coverage and set size in each class of a response of labels.

The usual guarantee is an average over the classes. Even the right model covers a rare class less
than a common one, so a gap is no sign of a wrong model.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import positions_by_code
from .._errors import counted
from .._fit.fit import Fit
from .._fit.label_answers import as_sets, label_sets
from .._report.formatting import label
from . import cells
from .cures import Fault, cure_for
from .findings import Finding
from .held_out import HeldOut
from .in_sample import InSample
from .proportions import weighted_mean
from .shortfalls import coverage_floor

_MOST_ROWS = 500  # whose sets are found, as each can cost refits


def of_test_rows(held_out: HeldOut) -> pd.DataFrame:
    """`Diagnostics.by_class`, with test rows."""
    outcomes = held_out.outcomes
    as_labels = replace(outcomes, regions=as_sets(held_out.fit, outcomes.regions))
    return as_labels.by(cells.of_labels(held_out.fit, outcomes.y))


def of_scores(sample: InSample) -> pd.DataFrame:
    """The same without them: each scored row is ranked among the others."""
    fit = sample.fit
    cut = cells.of_labels(fit, sample.y)
    table = sample.left_out_coverage(cut)
    rows = fit.design.as_new_rows()
    sizes = []
    for members in positions_by_code(cut.codes).values():
        some = members[:: len(members) * len(table) // _MOST_ROWS + 1]
        sets, _ = label_sets(fit, rows.take(sample.scored[some]), fit.level)
        masses = None if sample.masses is None else sample.masses[some]
        sizes.append(weighted_mean(sets.sizes(), masses))
    return table.assign(efficiency=sizes)


def class_gap(fit: Fit, table: pd.DataFrame) -> list[Finding]:
    """A finding if some class is covered too little, and less than the others beyond chance."""
    listed = table[table.index.isin(list(map(label, fit.response.classes)))]
    if fit.spec.by_class is not None or len(listed) < 2:
        return []
    worst = int(np.argmin(listed["coverage_high"]))
    low = listed.iloc[worst]
    others = listed[np.arange(len(listed)) != worst]
    rest = np.average(others["coverage"], weights=others["rows"])
    floor = coverage_floor(float(fit.row_alpha()))
    if not (low["coverage"] < floor and low["coverage_high"] < rest):
        return []
    name = fit.response.name
    words = (
        f"Coverage is {low['coverage']:.1%} where {name} is {low.name} "
        f"({counted(int(low['rows']), 'row')}), and {rest:.1%} in the rest. The guarantee is an "
        "average over the classes."
    )
    cure = cure_for(fit, Fault({"sets": True}, groups=(name,)))
    if cure is None and fit.spec.roles.cluster is None:
        words += f" by={name!r} gives each its own, though a very rare label is then in most sets."
        return [Finding(words, [])]
    return [Finding.with_cures(words, fit, [cure])]
