"""Which tests for structure are run on the training scores, against what, and which fail."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._arrays import Floats, Selector, selector
from .._frames.columns import Column, numbers
from . import cells, identifiers
from .cells import Cells
from .evidence import Evidence
from .in_sample import InSample
from .structure import Structure

# What a check can be against, besides a predictor or groups.
FITTED = "the fitted value"
ORDER = "row order"
#: The chance that clean data gets any finding at all.
FALSE_ALARM_RATE = 0.05
#: The p-values are approximate, so checks are flagged at half that rate.
FLAGGED = FALSE_ALARM_RATE / 2
# With very many rows, any flaw is significant. A correlation this weak hardly moves coverage.
_SLIGHTEST_EFFECT = 0.02
# Below these the normal approximation means nothing, and no fault could be shown.
_FEWEST_ROWS = 12
_FEWEST_DEGREES = 10
_SMALLEST_CELL = 3
#: Each cell that is tried costs a pass over the rows.
MOST_CELLS = 50
_RANK_BINS = 32  # coarser than ranks, to save a sort, and nearly as powerful
# The fit is clearly more than noise when its sum of squares, in residual variances, passes this
# plus so much for each column: far in the tail of a chi-square.
_NOISE_FLOOR = 15
_NOISE_PER_COLUMN = 5

Test = Callable[[Structure], Evidence | None]


@dataclass(frozen=True, eq=False)
class Check:
    """One test of the scores against one thing, with its result. The kinds of test look for:

    level    scores that rise along a number, or are higher in a group
    curve    scores that bend along a number
    spread   a spread that grows along a number or the row order, or is larger in a group
    bulge    a spread that is largest in the middle of a number
    cluster  rows of one group that are alike
    trend    scores that rise in row order
    serial   neighbouring rows that are alike

    A negative correlation is the opposite pattern.
    """

    kind: str
    against: str
    evidence: Evidence
    test: Test  # to ask the same of other scores
    column: Column | None = None  # what it is against, if that is a number
    groups: Cells | None = None  # or else, if it is groups
    cell: str | None = None  # the one that stood out
    n_cells: int = 1  # how many cells that was the worst of

    @property
    def rising(self) -> bool:
        return bool(self.evidence.effect > 0)


class Checks:
    """All the checks of a fit's training scores.

    `run` lists them. It is empty when there are too few rows, or nothing but rounding error.
    """

    def __init__(self, sample: InSample, groups: Cells | None) -> None:
        self.sample = sample
        self.run: list[Check] = []
        self._usable: Selector = selector(np.isfinite(sample.scores) & np.isfinite(sample.centres))
        scores = sample.scores[self._usable]
        if len(scores) < _FEWEST_ROWS or np.ptp(scores) <= sample.fit.fitted.rounding:
            return
        self.structure = sample.structure(self._usable, MOST_CELLS)
        if self.structure.residual_df >= _FEWEST_DEGREES:
            self.run = [*self._of_predictors(groups), *self._of_dependence(groups)]

    def fails(self, evidence: Evidence, n_cells: int) -> bool:
        """Whether an effect is large enough to matter, and significant.

        Bonferroni's correction is made over a factor's cells and then over the checks.
        """
        adjusted = evidence.p_value * n_cells * len(self.run)
        return adjusted <= FLAGGED and abs(evidence.effect) >= _SLIGHTEST_EFFECT

    @property
    def failed(self) -> list[Check]:
        return [check for check in self.run if self.fails(check.evidence, check.n_cells)]

    def hints_at_curve(self, against: str) -> bool:
        """Whether a curve is likely enough to allow for, in a cure that is called for anyway."""
        curves = (c for c in self.run if c.kind == "curve" and c.against == against)
        return any(check.evidence.p_value <= FALSE_ALARM_RATE for check in curves)

    def table(self) -> pd.DataFrame:
        """`Diagnostics.checks`: a row for each check."""
        records = []
        for check in self.run:
            effect = check.evidence.effect
            p_value = min(1.0, check.evidence.p_value * check.n_cells)
            adjusted = min(1.0, p_value * len(self.run))
            flagged = self.fails(check.evidence, check.n_cells)
            records.append((check.kind, check.against, effect, p_value, adjusted, flagged))
        names = ["check", "against", "correlation", "p_value", "p_adjusted", "flagged"]
        return pd.DataFrame(records, columns=names).astype({"flagged": bool})

    def _of_predictors(self, groups: Cells | None) -> Iterator[Check]:
        """The checks against the fitted value, each predictor and the groups."""
        sample = self.sample
        names = sample.fit.spec.predictor_columns
        if len(names) > 1 and self._fit_has_signal():
            yield from self._of_number(FITTED, numbers(sample.centres))
        factors = {}
        for name in names:
            if sample.design.is_factor(name):
                factors[name] = cells.levels({name: sample.column(name)})
            else:
                yield from self._of_number(name, sample.column(name))
        if groups is not None:
            factors[groups.name] = groups
        for cut in factors.values():
            # A refit would absorb the levels of a predictor that the method itself never fitted.
            never_fitted = cut.name in names and not sample.fit.fitted.estimated
            level_test = Structure.raw_location_test if never_fitted else Structure.location_test
            yield from self._worst_cell("level", cut.take(self._usable), level_test)
            yield from self._worst_cell("spread", cut.take(self._usable), Structure.spread_test)

    def _fit_has_signal(self) -> bool:
        """Whether the fitted values are more than noise.

        A fit to pure noise is a function of the scores, and would seem to explain them.
        """
        sample = self.sample
        centres = sample.centres[self._usable]
        residuals = sample.y[self._usable] - centres
        threshold = _NOISE_FLOOR + _NOISE_PER_COLUMN * sample.rows.x.shape[1]
        clear = len(centres) * centres.var() > threshold * residuals.var()
        return bool(clear) or not sample.fit.fitted.estimated

    def _of_number(self, name: str, column: Column) -> Iterator[Check]:
        column = column.take(self._usable)
        ranks = _ranks(column)
        tests: dict[str, Test] = {
            "level": lambda structure: structure.raw_location_test(ranks),
            "curve": lambda structure: structure.location_test(ranks * ranks),
            "spread": lambda structure: structure.spread_test(ranks),
            "bulge": lambda structure: structure.spread_test(_hump(ranks)),
        }
        if self.sample.fit.fitted.estimated:  # then the fit has left no slope
            del tests["level"]
        for kind, test in tests.items():
            yield from self._tested(kind, name, test, column=column)

    def _of_dependence(self, groups: Cells | None) -> Iterator[Check]:
        """The checks that the rows are exchangeable: against clusters and row order."""
        for cut in self._possible_clusters(groups):
            yield from self._tested("cluster", cut.name, _cluster_test(cut), groups=cut)
        tests: dict[str, Test] = {
            "trend": lambda structure: structure.location_test(structure.order),
            "spread": lambda structure: structure.spread_test(structure.order),
            "serial": Structure.serial_test,
        }
        for kind, test in tests.items():
            yield from self._tested(kind, ORDER, test)

    def _possible_clusters(self, groups: Cells | None) -> list[Cells]:
        """Groups whose rows might be alike, and which the fit does not allow for."""
        sample = self.sample
        spec = sample.fit.spec
        if spec.roles.cluster is not None:
            return []
        found = {cut.name: cut.take(sample.which) for cut in identifiers.identifiers(sample.fit)}
        if groups is not None and identifiers.repeats(groups, identifiers.FEWEST_GROUPS):
            factors = filter(sample.design.is_factor, spec.predictor_columns)
            if not set(groups.parts) <= {*spec.by, *factors}:
                found[groups.name] = groups
        return [cut.take(self._usable) for cut in found.values()]

    def _tested(
        self,
        kind: str,
        against: str,
        test: Test,
        column: Column | None = None,
        groups: Cells | None = None,
    ) -> Iterator[Check]:
        """One check, or none if there is nothing to test."""
        if kind in ("spread", "bulge") and self.sample.binary:
            return  # the spread of a 0/1 response is set by its mean
        evidence = test(self.structure)
        if evidence is not None:
            yield Check(kind, against, evidence, test, column, groups)

    def _worst_cell(
        self, kind: str, cut: Cells, test: Callable[[Structure, Floats], Evidence | None]
    ) -> Iterator[Check]:
        """The most significant of the larger cells' checks, each against all other rows."""

        def of_cell(code: int) -> Test:
            return lambda structure: test(structure, (cut.codes == code).astype(float))

        largest = cut.largest(MOST_CELLS, _SMALLEST_CELL)
        if len(cut.labels) == 2:
            largest = largest[1:]  # the second cell's test is the first's
        found = []
        for code in largest:
            for check in self._tested(kind, cut.name, of_cell(code), groups=cut):
                found.append(replace(check, cell=cut.labels[code]))
        if found:
            worst = min(found, key=lambda c: (c.evidence.p_value, -abs(c.evidence.effect)))
            yield replace(worst, n_cells=len(found))


def _cluster_test(cut: Cells) -> Test:
    return lambda structure: structure.cluster_test(cut.codes)


def _ranks(column: Column) -> Floats:
    """Coarse mid-ranks between -1 and 1, so that no row has much weight. Missing is 0."""
    cut = cells.bins("", column, _RANK_BINS)
    sizes = cut.sizes
    middles = (2 * np.cumsum(sizes) - sizes) / max(1, sizes.sum()) - 1
    return np.append(middles, 0.0)[cut.codes]


def _hump(ranks: Floats) -> Floats:
    """A contrast that is highest in the middle, and has no slope along the ranks."""
    hump = 1 - ranks * ranks
    return hump - ranks * (ranks @ hump) / (ranks @ ranks or 1.0)
