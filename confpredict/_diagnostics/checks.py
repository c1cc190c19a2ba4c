"""Which tests for structure are run on the training scores, against what, and which fail."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Selector, selector
from .._doubts.row_order import how_sorted
from .._frames.columns import Column, numbers
from . import cells, identifiers
from .cells import Cells
from .evidence import Evidence
from .in_sample import InSample
from .structure import Structure

# What a check can be against, besides a predictor or groups.
FITTED = "the fitted value"
ORDER = "row order"
POISSON = "a Poisson's variance"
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
# Curves are compared for the first so many numbers and factors, in so many of the largest groups.
_MOST_COMPARED = 4
_SMALLEST_CURVE = 10  # rows
_RANK_BINS = 32  # coarser than ranks, to save a sort, and nearly as powerful
# The fit is clearly more than noise when its sum of squares, in residual variances, passes this
# plus so much for each column: far in the tail of a chi-square.
_NOISE_FLOOR = 15
_NOISE_PER_COLUMN = 5

Test = Callable[[Structure], Evidence | None]


@dataclass(frozen=True, eq=False)
class Check:
    """One test of the scores against one thing, with its result. The kinds of test look for:

    level        scores that rise along a number, or are higher in a group
    curve        scores that bend along a number
    stiff        scores that are alike at neighbouring values of a number that has a curve already
    interaction  scores that rise or bend along a number more in one group, or where another is high
    spread       a spread that grows along a number or the row order, or is larger in a group
    bulge        a spread that is largest in the middle of a number
    dispersion   counts that vary more than a Poisson's
    cluster      rows of one subject or site that are alike
    omitted      the same, for groups that look like the levels of a predictor
    trend        scores that rise in row order
    serial       neighbouring rows that are alike

    A negative correlation is the opposite pattern.
    """

    kind: str
    against: str
    evidence: Evidence
    test: Test  # to ask the same of other scores
    column: Column | None = None  # the number that it is against, if any
    groups: Cells | None = None  # the groups that it is against, if any
    along: str | None = None  # the number's name
    cell: str | None = None  # the one that stood out
    n_cells: int = 1  # how many tests that was the strongest of

    @property
    def rising(self) -> bool:
        return bool(self.evidence.effect > 0)

    @property
    def of_two_numbers(self) -> bool:
        """Whether it is an interaction of numbers, whose `groups` are bins of the second."""
        return self.kind == "interaction" and self.cell is None


class Checks:
    """All the checks of a fit's training scores.

    `run` lists them. It is empty when there are too few rows, or nothing but rounding error.
    """

    def __init__(self, sample: InSample, groups: Cells | None) -> None:
        self.sample = sample
        self.run: list[Check] = []
        self.is_series = identifiers.is_in_time_order(sample.design)
        #: How the rows are sorted, if that is by the response and they are no series.
        self.sorted = None if self.is_series else how_sorted(sample.design)
        self._usable: Selector = selector(np.isfinite(sample.scores) & np.isfinite(sample.centres))
        scores = sample.scores[self._usable]
        if len(scores) < _FEWEST_ROWS or np.ptp(scores) <= sample.rounding:
            return
        self.structure = sample.structure(self._usable, MOST_CELLS)
        if self.structure.residual_df >= _FEWEST_DEGREES:
            self.run += self._of_predictors(groups)
            self.run += self._of_dispersion()
            self.run += self._of_dependence(groups)

    def fails(self, evidence: Evidence, n_cells: int) -> bool:
        """Whether an effect is large enough to matter, and significant.

        Bonferroni's correction is made over a factor's cells and then over the checks.
        """
        adjusted = evidence.p_value * n_cells * len(self.run)
        return adjusted <= FLAGGED and abs(evidence.effect) >= _SLIGHTEST_EFFECT

    @property
    def failed(self) -> list[Check]:
        return [check for check in self.run if self.fails(check.evidence, check.n_cells)]

    def hints_at_curve(self, along: str | None) -> bool:
        """Whether a curve is likely enough to allow for, in a cure that is called for anyway."""
        curves = (c for c in self.run if c.kind == "curve" and c.along == along)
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
        measured = []
        for name in names:
            if sample.design.is_factor(name):
                factors[name] = cells.levels({name: sample.column(name)})
            else:
                measured.append(name)
                yield from self._of_number(name, sample.column(name))
                yield from self._of_stiffness(name)
        if groups is not None:
            factors[groups.name] = groups
        gaps = cells.of_gaps(sample.fit, sample.column)
        if gaps is not None:
            yield from self._worst_cell("spread", gaps.take(self._usable), Structure.spread_test)
        for cut in factors.values():
            # A refit would absorb the levels of a predictor that the method itself never fitted.
            never_fitted = cut.name in names and not sample.fit.method._estimates
            level_test = Structure.raw_location_test if never_fitted else Structure.location_test
            yield from self._worst_cell("level", cut.take(self._usable), level_test)
            yield from self._worst_cell("spread", cut.take(self._usable), Structure.spread_test)
        if sample.fit.method._estimates:
            yield from self._of_interactions(measured, list(factors.values()))

    def _of_interactions(self, measured: list[str], factors: list[Cells]) -> Iterator[Check]:
        """The checks that a number's effect is the same in each group, and along other numbers."""
        columns = {name: self.sample.column(name).take(self._usable) for name in measured}
        two_valued = [name for name in measured if _has_two_values(columns[name].values)]
        factors = [cut.take(self._usable) for cut in factors]
        factors += [cells.levels({name: columns[name]}) for name in two_valued]
        continuous = [name for name in measured if name not in two_valued][:_MOST_COMPARED]
        ranks = {name: _ranks(columns[name]) for name in continuous}
        for name in continuous:
            for cut in factors[:_MOST_COMPARED]:
                if name not in cut.parts:
                    yield from self._of_one_curve(name, columns[name], ranks[name], cut)
        for name, other in combinations(continuous, 2):
            bins = replace(cells.bins(other, columns[other], _MOST_COMPARED), parts=(other,))
            test = _product_test(ranks[name], ranks[other], 1)
            details = {"column": columns[name], "groups": bins, "along": name}
            yield from self._tested("interaction", f"{name} by {other}", test, **details)

    def _of_one_curve(
        self, name: str, column: Column, ranks: Floats, cut: Cells
    ) -> Iterator[Check]:
        """The strongest sign that a large group has a slope or a bend of its own."""
        found: list[Check] = []
        for code in _cells_to_try(cut, _MOST_COMPARED, _SMALLEST_CURVE):
            for power in (1, 2):
                test = _product_test(ranks, (cut.codes == code).astype(float), power)
                details = {"column": column, "groups": cut, "along": name, "cell": cut.labels[code]}
                found += self._tested("interaction", f"{name} by {cut.name}", test, **details)
        yield from _strongest(found)

    def _of_dispersion(self) -> Iterator[Check]:
        moments = self.sample.poisson_residuals(self._usable)
        if moments is not None:
            yield from self._tested("dispersion", POISSON, lambda s: s.dispersion_test(*moments))

    def _fit_has_signal(self) -> bool:
        """Whether the fitted values are more than noise.

        A fit to pure noise is a function of the scores, and would seem to explain them.
        """
        sample = self.sample
        centres = sample.centres[self._usable]
        residuals = sample.y[self._usable] - centres
        threshold = _NOISE_FLOOR + _NOISE_PER_COLUMN * sample.rows.x.shape[1]
        clear = len(centres) * centres.var() > threshold * residuals.var()
        return bool(clear) or not sample.fit.method._estimates

    def _of_number(self, name: str, column: Column) -> Iterator[Check]:
        column = column.take(self._usable)
        ranks = _ranks(column)
        tests: dict[str, Test] = {
            "level": lambda structure: structure.raw_location_test(ranks),
            "curve": lambda structure: structure.location_test(ranks * ranks),
            "spread": lambda structure: structure.spread_test(ranks),
            "bulge": lambda structure: structure.spread_test(_hump(ranks)),
        }
        if self.sample.fit.method._estimates:  # then the fit has left no slope
            del tests["level"]
        for kind, test in tests.items():
            found = list(self._tested(kind, name, test, column=column, along=name))
            if kind == "spread" and name != FITTED and self.sample.clusters is not None:
                found += self._tested(kind, name, _fan_test(ranks), column=column, along=name)
            yield from _strongest(found)

    def _of_stiffness(self, name: str) -> Iterator[Check]:
        """A check that is listed only if it is clear. Along a series, the serial one says more."""
        fit = self.sample.fit
        terms = (each for each in fit.spec.variables if each.node.columns() == [name])
        if self.is_series or not any(v.smooth or v.node.calls("ns", "bs", "poly") for v in terms):
            return
        column = self.sample.column(name).take(self._usable)
        test = partial(Structure.neighbour_test, x=column.values)
        yield from self._tested("stiff", name, test, column=column, along=name)

    def _of_dependence(self, groups: Cells | None) -> Iterator[Check]:
        """The checks that the rows are exchangeable: against clusters and row order."""
        for cut in self._possible_clusters(groups):
            kind = "cluster" if identifiers.are_units(cut) else "omitted"
            yield from self._tested(kind, cut.name, _cluster_test(cut), groups=cut)
        if self.sorted:  # then the scores must follow the order, and it shows nothing
            return
        tests: dict[str, Test] = {
            "trend": lambda structure: structure.location_test(structure.order),
            "spread": lambda structure: structure.spread_test(structure.order),
            "serial": Structure.serial_test,
        }
        if self.sample.fit.spec.choices:
            tests["serial"] = _positive_serial_test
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

    def _tested(self, kind: str, against: str, test: Test, **details: Any) -> Iterator[Check]:
        """One check, or none if there is nothing to test."""
        if kind in ("spread", "bulge") and self.sample.binary:
            return  # the spread of a 0/1 response is set by its mean
        evidence = test(self.structure)
        if evidence is not None:
            yield Check(kind, against, evidence, test, **details)

    def _worst_cell(
        self, kind: str, cut: Cells, test: Callable[[Structure, Floats], Evidence | None]
    ) -> Iterator[Check]:
        """The most significant of the larger cells' checks, each against all other rows."""

        def of_cell(code: int) -> Test:
            return lambda structure: test(structure, (cut.codes == code).astype(float))

        found: list[Check] = []
        for code in _cells_to_try(cut, MOST_CELLS, _SMALLEST_CELL):
            found += self._tested(kind, cut.name, of_cell(code), groups=cut, cell=cut.labels[code])
        yield from _strongest(found)


def _cells_to_try(cut: Cells, most: int, fewest_rows: int) -> list[int]:
    """The codes of the largest cells. Of two, one is enough, as its test is the other's too."""
    largest = cut.largest(most, fewest_rows)
    return largest[1:] if len(cut.labels) == 2 else largest


def _strongest(found: list[Check]) -> Iterator[Check]:
    """The most significant of some tests of one thing, if there are any, with their number."""
    if found:
        best = min(found, key=lambda check: (check.evidence.p_value, -abs(check.evidence.effect)))
        yield replace(best, n_cells=len(found))


def _cluster_test(cut: Cells) -> Test:
    return lambda structure: structure.cluster_test(cut.codes)


def _positive_serial_test(structure: Structure) -> Evidence | None:
    """The serial test, less the negative correlation that a smooth or a random effect leaves."""
    evidence = structure.serial_test()
    if evidence is not None and evidence.effect < 0:
        return replace(evidence, p_value=1.0)
    return evidence


def _fan_test(ranks: Floats) -> Test:
    return lambda structure: structure.fan_test(ranks, FLAGGED)


def _product_test(ranks: Floats, other: Floats, power: int) -> Test:
    return lambda structure: structure.product_test(ranks, other, power)


def _has_two_values(values: Floats) -> bool:
    known = values[~np.isnan(values)]
    return bool(len(known) and ((known == known.min()) | (known == known.max())).all())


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
