"""Coverage and efficiency over many simulated training sets."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from .._advice.arguments import refuse_arguments
from .._arrays import SHAPES, Floats, Shape
from .._calibration.levels import Level, percent
from .._diagnostics.outcomes import Outcomes
from .._errors import ConformalError, check_choice, check_whole, counted, shown, warn
from .._fit.fit import Fit
from .._fit.request import Request
from .._formula.scope import Scope
from .._methods.base import Method
from .examples import EXAMPLES
from .shared_arguments import methods_of, model_facts, shared_formula
from .simulation_runs import Reader, Run, draw
from .tables import Simulation

_ROWS_AT_ONCE = 25_000
_DEFAULT_METHODS = ("polynomial", "split", "transformation", "ls")


def simulate(
    example: str | Callable[[int, np.random.Generator], Any] = "A",
    formula: str | Sequence[str] = "y ~ .",
    *,
    methods: Sequence[str | Method | None] | Mapping[str, str | Method | None] | None = None,
    shapes: Sequence[Shape] = ("upper", "lower", "two-sided"),
    n: int = 100,
    runs: int = 3000,
    alpha: float | None = None,
    level: float | None = None,
    family: Any = None,
    spread: str | Sequence[str] | None = None,
    env: Mapping[str, Any] | None = None,
    seed: int = 0,
    progress: bool = True,
    **unknown: NoReturn,
) -> Simulation:
    """Estimate coverage and efficiency by simulation. The defaults are the paper's study.

    Each run draws ``n + 1`` rows, fits on the first ``n`` and predicts the last. Every method
    sees the same rows.

    Parameters
    ----------
    example : {"A", "B", "C"} or callable, default "A"
        One of the paper's models, or ``generator(n, rng)``, which returns a frame of ``n`` rows
        drawn with the numpy generator ``rng``.
    formula : str or list of str, default "y ~ ."
    methods : list, or dict by label, optional
        Names or method objects, as for `conformal`; None among them is its default. Without
        them: ``"polynomial"``, ``"split"``, ``"transformation"`` and ``"ls"``. With ``family``:
        full conformal, ``"split"`` and ``"cv+"``. For a choice among fits: ``"ls"``.
    shapes : list of str
    n : int, default 100
        Training rows in a run.
    runs : int, default 3000
    alpha : float, default 0.1
    level, family, spread, env : optional
        As for `conformal`.
    seed : int, default 0
    progress : bool, default True
        Show a progress bar on standard error.

    Returns
    -------
    Simulation
        A DataFrame with a row for each ``method`` and ``shape``: ``coverage`` and
        ``efficiency`` (the mean bound or width of the finite regions), their Monte Carlo
        standard errors ``coverage_se`` and ``efficiency_se``, ``median_efficiency``, and the
        numbers of ``infinite`` and ``empty`` regions.

    Examples
    --------
    >>> from confpredict import simulate
    >>> table = simulate("A", methods=["ls"], shapes=["two-sided"], runs=400, progress=False)
    >>> table[["method", "shape", "coverage", "efficiency"]].round(1)
      method      shape  coverage  efficiency
    0     ls  two-sided       0.9         2.1
    """
    from tqdm import tqdm

    refuse_arguments("simulate", unknown, simulate)
    scope, nominal = Scope.of_caller(env), Level.checked(alpha, None, level)
    generator, source = _generator(example)
    for name, value, least in (("n", n, 1), ("runs", runs, 2), ("seed", seed, 0)):
        check_whole(name, value, least)
    wanted = _shapes(shapes)
    rng, step = np.random.default_rng(seed), max(1, _ROWS_AT_ONCE // (n + 1))
    table = draw(generator, n, rng, min(step, runs))
    shared = shared_formula(formula, methods, family, table, scope, spread=spread)
    options = {"family": family, "spread": spread}
    requests = {
        name: [Request.checked(formula, each, nominal, method, scope, **options) for each in wanted]
        for name, method in methods_of(methods, _DEFAULT_METHODS, shared, family).items()
    }
    readers = {name: Reader(each[0], table, scope, n) for name, each in requests.items()}
    found: dict[str, list[Any]] = {name: [] for name in requests}
    with tqdm(total=runs * len(requests), desc=source, unit="fit", disable=not progress) as bar:
        for done in range(0, runs, step):
            if done:
                table = draw(generator, n, rng, min(step, runs - done))
            for name, each in requests.items():
                for run in readers[name].runs(table):
                    found[name].append(_regions(run, each))
                    bar.update()
    records = [
        {"method": name, "shape": shape, **_record(np.array(rows)[:, i], shape, nominal)}
        for name, rows in found.items()
        for i, shape in enumerate(wanted)
    ]
    result = Simulation(records)
    result._facts = {
        "Data": f"{source}, {counted(n, 'training row')}",
        **model_facts(shared, next(iter(requests.values()))[0]),
        "Nominal coverage": percent(1 - nominal.alpha),
        "Runs": f"{runs:,}, seed {seed}",
    }
    for message in dict.fromkeys(
        text for formula in shared.formulas for text in formula.terms.warnings
    ):
        warn(message)
    unbounded = result["method"][result["infinite"] == runs].unique().tolist()
    if unbounded:
        warn(
            f"n={n} is too few rows for {nominal} with {', '.join(unbounded)}: "
            "every region of some shape is infinite."
        )
    return result


def _generator(example: Any) -> tuple[Callable[..., Any], str]:
    if callable(example):
        return example, getattr(example, "__name__", "generator")
    name = example.upper().removeprefix("EXAMPLE_") if isinstance(example, str) else None
    if name not in EXAMPLES:
        raise ConformalError(
            f"example must be 'A', 'B', 'C' or a function generator(n, rng), not {shown(example)}."
        )
    return EXAMPLES[name], f"Example {name}"


def _shapes(shapes: Any) -> list[Shape]:
    wanted = list(shapes) if isinstance(shapes, list | tuple) and shapes else [shapes]
    for shape in wanted:
        check_choice("shapes", shape, SHAPES)
    return list(dict.fromkeys(wanted))


def _regions(run: Run, requests: list[Request]) -> list[tuple[float, float, float]]:
    """The outcome and the two ends, for each shape."""
    fit, found = None, []
    for request in requests:
        if fit is None or fit.method._tuned_to_shape:
            fit = Fit(request, run.design)
        ends = fit.ends(run.new, request.shape)
        found.append((run.outcome, ends.lower[0], ends.upper[0]))
    return found


def _record(rows: Floats, shape: Shape, level: Level) -> dict[str, Any]:
    outcomes = Outcomes(rows[:, 0], rows[:, 1], rows[:, 2], shape, float(level.alpha))
    coverage, sizes = float(outcomes.covered.mean()), outcomes.sizes
    finite, given = sizes[np.isfinite(sizes)], sizes[~np.isnan(sizes)]
    return {
        "coverage": coverage,
        "coverage_se": np.sqrt(coverage * (1 - coverage) / len(rows)),
        "efficiency": outcomes.efficiency,
        "efficiency_se": finite.std(ddof=1) / np.sqrt(len(finite)) if len(finite) > 1 else np.nan,
        "median_efficiency": np.median(given) if len(given) else np.nan,
        "infinite": int(np.isinf(sizes).sum()),
        "empty": int(np.isnan(sizes).sum()),
    }
