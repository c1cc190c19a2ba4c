"""What a menu will cost, reckoned before any of it is fitted."""

from collections.abc import Callable, Sequence
from functools import partial

from ..._design.sample import Sample
from ..._errors import ConformalError, NeedsRemlError, counted
from .variants import Variant, n_columns_of

# One fit of a menu may take this many operations (some minutes), and keep this many numbers.
_MOST_OPERATIONS = 1e13
_MOST_NUMBERS = 5e8
# The fits of all folds together have the same limits. However small, each also takes milliseconds.
MOST_FOLDS = 2000
_USUAL_FOLDS = 10
_USE_REML = "With tuning='reml' the costs of the terms add up, where on the grid they multiply."
# One step on an element of an array takes as long as this many operations in a matrix product.
_ELEMENTWISE = 100
# Times on two cores, which were mostly right within a factor of 2 on 36 calls of every kind.
_OPERATIONS_A_SECOND = 7e10
_SECONDS_FOR_A_FIT = 4e-3
_SECONDS_FOR_A_VARIANCE = 1.2e-3
_SECONDS_FOR_A_CANDIDATE = 1e-4
_SECONDS_FOR_A_NUMBER = 4e-9
_FEW_FOR_A_SMOOTH = 20
_MOST_CROWDING = 30
# The numbers that describe one candidate, beside its slopes.
_FOR_A_CANDIDATE = 24
# The variances of one path are as many as keep its working arrays to about this size.
_IN_A_PATH = 1 << 23
#: A path works on no fewer rows at a time.
FEWEST_ROWS = 256
# The paths keep their training rows, if those are this few and make no more numbers than this.
_FEW_ROWS = 2000
_KEPT_ROW_NUMBERS = 1e8
# Wide fits make rows costly to place again, and so are worth more memory.
_SPARE_MULTIPLE = 8
_SPARE_LIMITS = (1 << 21, 1 << 26)


def variances_in_a_path(variant: Variant) -> int:
    """How many of a variant's variances are fitted together."""
    each = (variant.width + _n_fits(variant)) * max(FEWEST_ROWS, variant.width)
    return max(1, _IN_A_PATH // (each + _swept_numbers(variant)))


def keeps_rows(n: int, numbers_for_a_row: int) -> bool:
    """Whether the training rows are few enough for every path to keep their coordinates."""
    return n <= _FEW_ROWS and n * numbers_for_a_row <= _KEPT_ROW_NUMBERS


def spare_numbers(numbers: float) -> int:
    """How many numbers a search may hold at a time to save work, beside fits that keep so many."""
    return int(min(max(_SPARE_MULTIPLE * numbers, _SPARE_LIMITS[0]), _SPARE_LIMITS[1]))


def checked_numbers(variants: Sequence[Variant], n: int, n_spread: int) -> float:
    """About how many numbers the fits for one setting keep. A menu that is too large is refused."""
    operations = _total(variants, partial(_operations, n=n))
    numbers = _total(variants, _kept_numbers)
    excess = beyond_limits(operations, numbers)
    if excess is not None:
        raise NeedsRemlError(_too_large(variants, n, n_spread, excess))
    return numbers


def check_folds(sample: Sample, n_folds: int) -> None:
    """Refuse to make a choice in more folds than the limit."""
    if n_folds > MOST_FOLDS:
        raise ConformalError(_too_many_fits(sample, n_folds, f"The limit is {MOST_FOLDS:,} fits"))


def check_refits(variants: Sequence[Variant], sample: Sample, n_folds: int, rounds: int) -> None:
    """Refuse to fit a menu in more folds than can be done, at so many `rounds` for each."""
    operations = n_folds * rounds * _total(variants, partial(_operations, n=len(sample.y)))
    # A fold keeps its winner alone: the fit, a kernel's root, and the sums of the groups.
    numbers = n_folds * max(_kept_numbers(each, alone=True) for each in variants)
    excess = beyond_limits(operations, numbers)
    if excess is not None:
        message = _too_many_fits(sample, n_folds, f"They need {excess}")
        raise NeedsRemlError(f"{message} {_USE_REML}")


def _too_many_fits(sample: Sample, n_folds: int, why: str) -> str:
    unit = "row" if sample.clusters is None else "cluster"
    cure = "method='split', which fits once, or fewer terms"
    if n_folds > _USUAL_FOLDS:
        cure = f"method='cv+', which leaves out a tenth of the {unit}s at a time, or {cure}"
    return (
        f"Leaving {unit}s out in {n_folds:,} folds takes {n_folds:,} fits of the model and its "
        f"choices, each to about {len(sample.y):,} rows. {why}. Use {cure}."
    )


def seconds_to_fit(variants: Sequence[Variant], n: int) -> float:
    """About how long one fit of a menu takes."""
    return _SECONDS_FOR_A_FIT + _total(variants, partial(_operations, n=n)) / _OPERATIONS_A_SECOND


def seconds_to_search(variants: Sequence[Variant], n: int) -> float:
    """About how long a menu takes to be fitted, and to give the regions of a hundred new rows."""
    return seconds_to_fit(variants, n) + _total(variants, partial(_search_seconds, n=n))


def _search_seconds(variant: Variant, n: int) -> float:
    """What one variance adds to the search."""
    seconds = _SECONDS_FOR_A_VARIANCE + _SECONDS_FOR_A_CANDIDATE * _n_fits(variant)
    if variant.kernels and n > variant.n_knots:  # the rows are too many to keep
        seconds += _SECONDS_FOR_A_NUMBER * n * variant.width * _n_fits(variant)
    # With few rows for each smooth, hardly any candidate can be ruled out early.
    crowding = (_FEW_FOR_A_SMOOTH * len(variant.layout.penalized) / n) ** 4
    return seconds * min(1 + crowding, _MOST_CROWDING)


def _total(variants: Sequence[Variant], of_one_variance: Callable[[Variant], float]) -> float:
    return sum(of_one_variance(each) * min(each.n_variances, 10**100) for each in variants)


def _operations(variant: Variant, n: int) -> float:
    """One variance takes a cross-product and a decomposition, and then goes through the rows."""
    width = variant.width
    operations = n * width**2 / 2 + 20 * width**3 + _ELEMENTWISE * n * _n_fits(variant)
    if variant.swept is not None:
        operations += 4 * _ELEMENTWISE * n * len(variant.swept.effects) * (width + 8)
    return operations


def _kept_numbers(variant: Variant, alone: bool = False) -> float:
    """What one variance keeps, when it is fitted with the others or `alone`."""
    width = variant.width
    kept = 2.0 * width**2 + _n_fits(variant) * (width + _FOR_A_CANDIDATE) + _swept_numbers(variant)
    if variant.swept is not None:
        # Each path also keeps the groups' sums, for each entry of `Spreads` that it has.
        together = 1 if alone else min(variances_in_a_path(variant), variant.n_variances)
        share = min(1.0, variant.n_spreads / together)
        kept += share * n_columns_of(variant.swept) * (width + len(variant.powers))
    return kept


def _n_fits(variant: Variant) -> int:
    """The candidates of one variance."""
    return len(variant.powers) * len(variant.penalties)


def _swept_numbers(variant: Variant) -> int:
    """What a `GroupSweep` keeps for one variance."""
    return 0 if variant.swept is None else len(variant.swept.effects) * n_columns_of(variant.swept)


def _too_large(variants: Sequence[Variant], n: int, n_spread: int, excess: str) -> str:
    """The message, with the parts of the menu and a cure for each."""
    size = sum(variant.n_variances * _n_fits(variant) for variant in variants)
    layouts = {variant.formula: variant.layout for variant in variants}.values()
    parts = [
        f"{len(layouts)} formula(s)",
        f"up to {max(len(each.penalized) for each in layouts)} smooth(s)",
    ]
    cures = []
    grouped = {term.label: term for layout in layouts for term in layout.grouped}
    for label, term in grouped.items():
        effects = counted(len(term.effects), "random effect")
        parts.append(f"{effects} in each of {counted(term.n_groups, 'group')} of {label}")
    if grouped:
        cures.append(
            "Drop a random slope or a random term: the grouping with the most levels costs "
            "little, but each other one costs a column for every level."
        )
    if any(layout.kernels for layout in layouts):
        parts.append("a surface")
        cures.append("Write s(x) + s(z) in place of a surface.")
    cures.append(
        "Name fewer columns in spread=, put s() around fewer terms, or list fewer formulas."
    )
    return (
        f"The choice is too large: {size:,} models, from {', '.join(parts)} and {n_spread} "
        f"column(s) in spread=. On {n:,} rows one fit of them needs "
        f"{excess}. {_USE_REML} {' '.join(cures)}"
    )


def beyond_limits(operations: float, numbers: float) -> str | None:
    """Words for some work and the limits, or None if it is within them."""
    if operations <= _MOST_OPERATIONS and numbers <= _MOST_NUMBERS:
        return None
    return (
        f"about {operations:.1e} operations and {8 * numbers / 1e9:,.1f} GB, and the limits are "
        f"{_MOST_OPERATIONS:.0e} and {8 * _MOST_NUMBERS / 1e9:.0f} GB"
    )
