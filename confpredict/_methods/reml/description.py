"""A fit by REML, in a statistician's terms."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._arrays import Floats, Ints, Rows
from ..._design.sample import Sample
from ..._models.description import Description, SummaryTable, TermEffect
from ..._terms.covariance import Covariance
from ..._terms.curves import Curve, Departures
from ..._terms.kernel import Kernel
from ..._terms.spread import log_variances
from ..._terms.term import ColumnTerm
from ..chosen import wording
from ..chosen.effects import term_effects
from .fit import MixedFit
from .tuner import Tuning

_PLACES = np.linspace(0, 1, 101)  # along a span, at which the spread is read


class TunedFit(NamedTuple):
    """A fit, with the search that tuned it and the rows and response that it was last fitted to."""

    fit: MixedFit
    tuning: Tuning
    problem: Sample
    n_searched: int  # the rows that the search saw
    family: Any = None  # of a GLM, with any dispersion that it estimated; or a `Law`
    estimates_dispersion: bool = False

    def leverages(self) -> Floats:
        return self.fit.own_rows(self.problem.rows)[1]


class TunedDescription(Description):
    """The description of a fit, which may be made only when it is first asked for.

    `remark` says how the intervals relate to that model, unless they are its own. `power` is
    the one that they take.
    """

    def __init__(
        self,
        sample: Sample,
        shown: Callable[[], TunedFit],
        remark: str,
        power: float,
        n_tuning_rows: int = 0,
    ) -> None:
        super().__init__()
        self._sample = sample
        self._shown = shown
        self._remark = remark
        self._power = power
        self._n_tuning_rows = n_tuning_rows

    @property
    def _model(self) -> "_ShownFit":
        return _ShownFit(self._shown())

    def params(self) -> pd.Series:
        return self._model.coefficients()

    def term_effects(self) -> list[TermEffect]:
        return term_effects(self._model)

    def notes(self) -> list[str]:
        shown = self._shown()
        found = [self._remark, *wording.about_random_effects(self._sample)] if self._remark else []
        if shown.n_searched < shown.fit.n:
            found.append(
                f"To save time, the variances shown are tuned on {shown.n_searched:,} of the rows."
            )
        if not shown.tuning.converged:
            found.append("The variances shown are the best that a search found before it gave up.")
        return found

    def chosen(self) -> dict[str, Any]:
        model = self._model
        layout = model.layout
        found: dict[str, Any] = {
            "formula": layout.formula,
            "power": model.power,
            "edf": {term.label: model.edf_of(term) for term in layout.penalized},
            "spread": {},
        }
        if any(column.bends for column in self._sample.spread):
            found["hump"] = {}
        for column, (values, sd) in zip(self._sample.spread, model.spreads(), strict=True):
            if column.levels:
                names = (f"{column.name}[{level}]" for level in values)
                found["spread"] |= dict(zip(names, sd.tolist(), strict=True))
            else:
                found["spread"][column.name] = float(sd[-1] / sd[0])
            if column.bends:
                found["hump"][column.name] = float(sd[len(sd) // 2] / np.sqrt(sd[0] * sd[-1]))
        if any(each.kernels for each in self._sample.layouts):
            found["surface"] = model.surface()
        if any(each.grouped for each in self._sample.layouts):
            found["sd"], found["corr"] = model.deviations_and_correlations()
        if model.shown.estimates_dispersion:
            found["dispersion"] = model.shown.family.alpha
        return found

    def facts(self) -> dict[str, str]:
        model = self._model
        found = {"Tuning": "REML"}
        if self._n_tuning_rows:
            n_scored = len(self._sample.y) - self._n_tuning_rows
            found["Scores"] = (
                f"{n_scored:,} rows have scores; {self._n_tuning_rows:,} tune the model"
            )
        if model.shown.estimates_dispersion:
            found["Dispersion"] = wording.dispersion(model.shown.family.alpha)
        whose = "tuning" if self._n_tuning_rows else "fitting"
        if len(self._sample.layouts) > 1:
            found["Best formula"] = model.layout.formula
        if len(model.layout.powers) > 1:
            found["Best power"] = wording.power(model.power, self._power, whose)
        return found

    def tables(self) -> list[SummaryTable]:
        """A list's formulas, and the fit's coefficients, curves, spread and random effects."""
        model = self._model
        layout = model.layout
        found = []
        if len(self._sample.layouts) > 1:
            found.append(_ranking(self._sample, model.shown.tuning))
        coefficients = model.coefficients()
        if len(coefficients):
            frame = coefficients.rename_axis("term").to_frame("coef")
            caption = wording.about_coefficients(model.has_lines, bool(layout.kernels))
            found.append(SummaryTable(f"Coefficients, for {model.scale_name}", frame, caption))
        if layout.penalized or layout.kernels:
            found.append(_curves(model))
        if self._sample.spread:
            found.append(_spread(model))
        if layout.grouped:
            found.append(_random_effects(model))
        return found


class _ShownFit:
    """A fit's parts on the scale that is reported. It is a `CurvedFit`."""

    def __init__(self, shown: TunedFit) -> None:
        self.shown = shown
        self.fit = fit = shown.fit
        self.layout = fit.layout
        self.kernels = fit.layout.kernels
        #: Whether any smooth is not cyclic.
        self.has_lines = any(not smooth.period for smooth in fit.layout.penalized)
        self.own_rows = shown.problem.rows.of_formula(fit.formula)
        self.power = fit.thetas.power
        self.scale_name = wording.scale_name(self.layout, self.power)
        #: Each term, with its parameters and its edf.
        self.terms = list(zip(fit.columns.terms, fit.thetas.of_terms, fit.edf, strict=True))
        # T(z) times this is on the scale that is reported: sqrt(y) as typed, not 2 sqrt(y).
        self._unit = 1.0 if fit.columns.has_power else self.power or 1.0
        #: What a root is multiplied by, to give standard deviations.
        self.sigma = self._unit * fit.free.scale * fit.sigma

    def coefficients(self) -> pd.Series:
        """One for each design column but those of cyclic smooths; NaN if aliased."""
        linear = self.fit.free.linear
        changes = linear.uncentred(linear.whitening @ self.fit.coefficients[: self.fit.rank])
        values = self._unit * self.fit.free.scale * (linear.coefficients + changes)
        cyclic = [term.argument.column for term in self.layout.penalized if term.period]
        names = np.delete(np.array(self.layout.names, dtype=object), cyclic)
        return pd.Series(np.delete(values, cyclic), names.tolist(), dtype=float)

    def edf_of(self, term: ColumnTerm) -> float:
        """A smooth's effective degrees of freedom, with its line."""
        n_free = np.isin(term.columns, self.fit.free.linear.kept).sum()
        return float(n_free + self.fit.edf[self.layout.penalized.index(term)])

    def fixed_part(self, own: Rows) -> Floats:
        coefficients = self.fit.coefficients.copy()
        for term, place in zip(self.fit.columns.terms, self.fit.places, strict=True):
            if isinstance(term, Covariance):
                coefficients[place] = 0.0
        return self._unit * self.fit.fitted(own, coefficients)

    def raw_residuals(self, positions: Ints) -> Floats:
        problem = self.shown.problem
        observed = self.fit.transform.of(problem.y[positions])
        return self._unit * (observed - self.fit.centres(problem.rows.take(positions)))

    def surface(self) -> dict[str, Any]:
        """The surfaces' names, what they add to their main effects, and their columns' lengths."""
        if not self.kernels:
            return {}
        edf = sum(edf for term, _, edf in self.terms if isinstance(term, Kernel | Departures))
        lengths = {
            term.label: term.named_lengths(theta)
            for term, theta, _ in self.terms
            if isinstance(term, Kernel)
        }
        return {"terms": [term.label for term in self.kernels], "edf": edf, "lengths": lengths}

    def spreads(self) -> list[tuple[Any, Floats]]:
        """For each column of spread=: its levels, or rising values over its span; and the standard
        deviation at each, over a typical row's.
        """
        spread = self.fit.columns.spread
        found = []
        for j, column in enumerate(spread.variables):
            x = np.arange(len(column.levels))
            if not column.levels:
                x = np.sort(spread.positions[j].values_at(_PLACES))
            log_v = log_variances(spread.columns_of_one(j, x), self.fit.thetas.of_spread)[0]
            found.append((column.levels or x, np.exp(log_v / 2)))
        return found

    def covariances(self) -> list[tuple[Covariance, list[str], Floats, Floats]]:
        """Each grouping, with its effects' names, standard deviations and correlations."""
        found = []
        for term, theta, _ in self.terms:
            if isinstance(term, Covariance):
                names, root = term.in_units(theta)
                lengths = np.linalg.norm(root, axis=1)
                directions = root / np.where(lengths > 0, lengths, np.nan)[:, None]
                found.append((term, names, self.sigma * lengths, directions @ directions.T))
        return found

    def deviations_and_correlations(self) -> tuple[dict[str, float], dict[str, float]]:
        """Those of the random effects, by name. Effects of two blocks have no correlation."""
        deviations = {}
        correlations = {}
        for term, names, sd, matrix in self.covariances():
            for j, name in enumerate(names):
                deviations[f"{term.label} {name}"] = float(sd[j])
                for k in np.flatnonzero(matrix[j, :j]):
                    correlations[f"{term.label} {names[k]}, {name}"] = float(matrix[j, k])
        if self.shown.family is None:
            deviations["Residual"] = self.residual_sd
        return deviations, correlations

    @property
    def residual_sd(self) -> float:
        """At a weight of 1, and a typical spread."""
        return float(self.sigma * np.sqrt(self.fit.unit))


def _ranking(sample: Sample, tuning: Tuning) -> SummaryTable:
    least = tuning.criteria[tuning.formula]
    behind = [each - least if each > least else 0.0 for each in tuning.criteria]
    return wording.ranking(sample.layouts, {"criterion": behind})


def _curves(model: _ShownFit) -> SummaryTable:
    """A line for each smooth, and for what each surface adds to its main effects."""
    lines = []
    for term, theta, edf in model.terms:
        if isinstance(term, Curve):
            smooth, positions = term.spline.smooth, term.spline.positions
            shape = "a line" if positions.empty else "from {:.4g} to {:.4g}".format(*positions.span)
            if smooth.period:
                shape = f"cyclic, with period {smooth.period:g}"
            elif positions.kappa:
                shape += ", on a log-like scale"
            lines.append((term.label, model.edf_of(smooth), shape))
        elif isinstance(term, Departures):
            lines.append((term.label, edf, f"departures of {term.n_groups:,} levels"))
        elif isinstance(term, Kernel):
            lengths = (f"{name} {length:.2g}" for name, length in term.named_lengths(theta).items())
            lines.append((term.label, edf, f"lengths: {', '.join(lengths)}"))
    caption = "edf is effective degrees of freedom; 1 is a line."
    if model.has_lines:
        caption += " Beyond its range a smooth goes on a little way, then levels off."
    if model.kernels:
        caption += " A surface's edf are beyond its main effects."
    if any(isinstance(term, Kernel) for term, _, _ in model.terms):
        caption += " It changes fastest along a column with a short length; a whole range is 1."
    frame = pd.DataFrame(lines, columns=["term", "edf", "shape"]).set_index("term")
    return SummaryTable("Smooths", frame, caption)


def _spread(model: _ShownFit) -> SummaryTable:
    lines = []
    for column, (values, sd) in zip(model.shown.problem.spread, model.spreads(), strict=True):
        ends = (values[sd.argmin()], values[sd.argmax()])
        written = (str(value) if column.levels else f"{value:.4g}" for value in ends)
        lines.append((column.name, sd.max() / sd.min(), *written))
    frame = pd.DataFrame(lines, columns=["term", "ratio", "least at", "greatest at"])
    caption = "The ratio is the greatest standard deviation over the least. The terms multiply."
    return SummaryTable(f"Spread of {model.scale_name}", frame.set_index("term"), caption)


def _random_effects(model: _ShownFit) -> SummaryTable:
    """A line for each random effect and, but in a GLM, for the residual, as in lme4's VarCorr."""
    lines = []
    for term, names, sd, matrix in model.covariances():
        for j, name in enumerate(names):
            earlier = (
                " ".join(f"{each:.2f}" for each in matrix[j, :j]) if matrix[j, :j].any() else ""
            )
            lines.append((term.label, name, sd[j], earlier, term.grouping.n_groups))
    problem = model.shown.problem
    sentences = []
    if model.shown.family is None:
        lines.append(("Residual", "", model.residual_sd, "", model.fit.n))
        if problem.spread or problem.rows.weights is not None:
            sentences.append("The residual's is for a weight of 1, and a typical spread.")
    frame = pd.DataFrame(lines, columns=["Groups", "Name", "Std.Dev.", "Corr", "Count"])
    if any(frame["Corr"]):
        sentences.insert(0, "As in lme4, Corr has an effect's correlation with each one above it.")
    else:
        del frame["Corr"]
    title = f"Random effects, for {model.scale_name}"
    return SummaryTable(title, frame.set_index("Groups"), " ".join(sentences))
