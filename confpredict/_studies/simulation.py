"""Coverage and efficiency over many simulated training sets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NoReturn

import numpy as np

from .._advice.arguments import refuse_arguments
from .._arrays import SHAPES, Shape
from .._calibration.levels import Level, percent
from .._diagnostics.outcomes import Outcomes
from .._errors import (
    ConformalError,
    check_choice,
    check_whole,
    collected_warnings,
    counted,
    shown,
    warn,
)
from .._fit.fit import Fit
from .._fit.plan import Plan
from .._fit.request import Request
from .._formula.scope import Scope
from .._methods.base import Method
from .._responses.intervals import Intervals
from .examples import EXAMPLES
from .shared_arguments import model_facts, shared_specification, study_methods
from .simulation_runs import RunEncoder, SimulationRun, draw_runs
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
    tuning: Literal["grid", "reml"] | None = None,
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
    level, family, spread, tuning, env : optional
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
    scope = Scope.of_caller(env)
    nominal = Level.checked(alpha, None, level)
    generator, source = _generator(example)
    check_whole("n", n, 1)
    check_whole("runs", runs, 2)
    check_whole("seed", seed, 0)
    shapes = _distinct_shapes(shapes)

    rng = np.random.default_rng(seed)
    runs_at_once = max(1, _ROWS_AT_ONCE // (n + 1))
    table = draw_runs(generator, n, rng, min(runs_at_once, runs))
    choices = {"spread": spread, "tuning": tuning}
    spec = shared_specification(formula, methods, family, table, scope, **choices)
    if spec.surv is not None:
        raise ConformalError(
            "simulate() cannot take Surv(), as it judges each run by a response that is known. Use "
            "compare() on one large simulated frame, or set intervals() against the true times."
        )
    if spec.labels:
        raise ConformalError(
            f"simulate() cannot take family={spec.labels!r}, as it sets shapes of interval side by "
            "side. Use compare() on one large simulated frame."
        )
    requests: dict[str, list[Request]] = {}  # of each method, one for each shape
    for name, method in study_methods(methods, _DEFAULT_METHODS, spec, family).items():
        requests[name] = [
            Request.checked(formula, shape, nominal, method, scope, family=family, **choices)
            for shape in shapes
        ]
    plans = {name: Plan.read(requests[name][0], table, scope) for name in requests}
    if spec.choices:  # the size of a run settles how they are made
        first = table.take(slice(0, n))
        plans = {name: plan.on_rows(first, {})[0] for name, plan in plans.items()}
    encoders = {name: RunEncoder(plan, n) for name, plan in plans.items()}

    regions: dict[str, list[Any]] = {name: [] for name in requests}
    with (
        collected_warnings() as messages,
        tqdm(total=runs * len(requests), desc=source, unit="fit", disable=not progress) as bar,
    ):
        for n_done in range(0, runs, runs_at_once):
            if n_done > 0:
                table = draw_runs(generator, n, rng, min(runs_at_once, runs - n_done))
            for name, encoder in encoders.items():
                for run in encoder.runs(table):
                    regions[name].append(_regions(run, plans[name], requests[name]))
                    bar.update()

    records = []
    for name, of_runs in regions.items():
        stacked = np.array(of_runs)  # (runs, n_shapes, 4)
        for i, shape in enumerate(shapes):
            y, centres, lower, upper = stacked[:, i].T
            outcomes = Outcomes(y, Intervals(centres, lower, upper, shape), float(nominal.alpha))
            records.append({"method": name, "shape": shape, **_estimates(outcomes)})
    result = Simulation(records)
    first_request = next(iter(requests.values()))[0]
    result._facts = {
        "Data": f"{source}, {counted(n, 'training row')}",
        **model_facts(spec, first_request),
        "Nominal coverage": percent(1 - nominal.alpha),
        "Runs": f"{runs:,}, seed {seed}",
    }
    warn(*dict.fromkeys([*spec.warnings, *messages]))
    unbounded = result["method"][result["infinite"] == runs].unique().tolist()
    if unbounded:
        warn(
            f"n={n} is too few rows for {nominal} with {', '.join(unbounded)}: "
            "every region of some shape is infinite."
        )
    return result


def _generator(example: Any) -> tuple[Callable[..., Any], str]:
    """The function that draws an example's rows, and its name in the summary."""
    if callable(example):
        return example, getattr(example, "__name__", "generator")
    name = example.upper().removeprefix("EXAMPLE_") if isinstance(example, str) else None
    if name not in EXAMPLES:
        raise ConformalError(
            f"example must be 'A', 'B', 'C' or a function generator(n, rng), not {shown(example)}."
        )
    return EXAMPLES[name], f"Example {name}"


def _distinct_shapes(shapes: Any) -> list[Shape]:
    wanted = list(shapes) if isinstance(shapes, list | tuple) and shapes else [shapes]
    for shape in wanted:
        check_choice("shapes", shape, SHAPES)
    return list(dict.fromkeys(wanted))


def _regions(run: SimulationRun, plan: Plan, requests: list[Request]) -> list[tuple[float, ...]]:
    """One run's (y, fit, lower, upper) for each shape. The shapes share a fit, where they can."""
    fit = None
    regions: list[tuple[float, ...]] = []
    for request in requests:
        if fit is None or fit.method._tuned_to_shape:
            fit = Fit(replace(plan, request=request), run.design)
        ends = fit.intervals(run.new, request.shape)
        regions.append((run.y, ends.centres[0], ends.lower[0], ends.upper[0]))
    return regions


def _estimates(outcomes: Outcomes[Intervals]) -> dict[str, Any]:
    """Coverage and efficiency over all runs, with their Monte Carlo standard errors."""
    coverage = float(outcomes.covered.mean())
    sizes = outcomes.sizes
    finite = sizes[np.isfinite(sizes)]
    nonempty = sizes[~np.isnan(sizes)]
    return {
        "coverage": coverage,
        "coverage_se": np.sqrt(coverage * (1 - coverage) / len(sizes)),
        "efficiency": outcomes.efficiency,
        "efficiency_se": finite.std(ddof=1) / np.sqrt(len(finite)) if len(finite) > 1 else np.nan,
        "median_efficiency": np.median(nonempty) if len(nonempty) else np.nan,
        "infinite": int(np.isinf(sizes).sum()),
        "empty": int(np.isnan(sizes).sum()),
    }
