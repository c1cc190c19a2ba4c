"""A fitted GLM: its scores, and how it describes itself. All that it reports is the plain GLM's."""

from functools import cached_property

import numpy as np

from ..._arrays import Floats, Mask, Rows, Selector, Side
from ..._design.sample import Sample
from ..._errors import rows_named
from ..._families.losses import Loss
from ..._models.description import Description, SummaryTable, by_term
from ..._models.residuals import TrainingResiduals
from ..._scores.caveats import Caveats
from ..._scores.fitted import FittedMethod
from ..._scores.scores import Scores
from .cases import Cases
from .newton import SPAN_TOLERANCE
from .scores import PearsonScores
from .training import TrainingFits, quietly

# Fitted means are good to about this share, which limits the residuals of a perfect fit.
_PRECISION = 1e-9


class FittedGLM(FittedMethod):
    """Full conformal prediction with a GLM, after it has seen the training rows."""

    has_gaps = True
    refits_new_rows = True

    def __init__(self, sample: Sample, loss: Loss) -> None:
        super().__init__(sample)
        self.loss = loss
        self.cases = Cases.of(sample.rows)
        self.fits = TrainingFits(loss, sample.rows, sample.y)
        self.path = self.fits.plain
        self.eta = self.path.residuals.eta[self.fits.codes] + np.log(self.fits.unit)
        self.separated = self.path.separated[self.fits.codes]
        self.caveats = Caveats(
            warnings=self._warnings(),
            unanswerable="no training row combines the predictors in that way (an empty cell of an "
            "interaction, a broken aliasing, or more columns than rows). Use fewer terms",
            unbounded="too few training rows can be ranked against such a row, or the fit did not "
            "converge. Use fewer terms or a larger alpha",
            empty="no possible response is plausible at such predictors. Use a smaller alpha",
        )

    def scores(self, side: Side, members: Selector, masses: Floats | None) -> Scores:
        return PearsonScores(self.fits, side, self.fits.codes[members], masses)

    def unanswerable(self, rows: Rows) -> Mask:
        return self.path.linear.outside(rows)

    def residuals(self) -> TrainingResiduals:
        return TrainingResiduals(
            self.pearson_residuals(),
            rounding=_PRECISION * float(self._root_working_weights.max()),
            leverages=self._leverages,
            linear_centre=True,  # on the scale of the link
        )

    def pearson_residuals(self) -> Floats:
        """The Pearson residuals, (n,); NaN for a separated row."""
        pearson = self.loss.pearson(self.sample.y, self.eta, self.cases.trials)
        return np.where(self.separated, np.nan, np.sqrt(self.cases.weights) * pearson)

    def _leverages(self) -> Floats:
        """The diagonal of the hat matrix at the last step of reweighted least squares."""
        x = self.path.cases.x[self.fits.codes] * self._root_working_weights[:, None]
        x[self.separated] = 0.0
        return np.einsum("ij,ij->i", x @ np.linalg.pinv(x.T @ x, hermitian=True), x)

    def description(self) -> Description:
        return _GLMDescription(self)

    def notes(self) -> list[str]:
        if self.fits.trimmed is None:
            return []
        top = rows_named(self.sample.index[[np.argmax(self.sample.y)]])
        return [
            f"The response in {top} is more than twice any other. It counts in the coefficients "
            "and in fit. In the regions it is scored, but is fitted only beside a new response of "
            "about half its size or more."
        ]

    @cached_property
    def _root_working_weights(self) -> Floats:
        return np.sqrt(self.cases.weights * self.loss.information(self.eta, self.cases.trials))

    def _warnings(self) -> tuple[str, ...]:
        """A warning if the training fit did not converge, or has infinite coefficients."""
        if not self.path.converged:
            return (
                "The GLM did not converge, so its coefficients cannot be trusted. The regions "
                "keep their guarantee, but take in every response at which a fit fails. Use fewer "
                "terms, or look for extreme values among the predictors.",
            )
        if not self.separated.any():
            return ()
        rows = rows_named(self.sample.index[self.separated])
        if self.loss.support.bounded:
            cause = (
                f"The predictors separate the outcomes: the fitted chance tends to 0 or 1 in {rows}"
            )
        else:
            cause = f"The fitted mean tends to 0 in {rows}, as in a level whose responses are all 0"
        return (
            f"{cause}. Some coefficients are therefore infinite, and are shown where the fit "
            "stopped. The regions keep their guarantee. For finite coefficients, merge levels or "
            "use fewer terms.",
        )


class _GLMDescription(Description):
    """The GLM's deviance, and its coefficients with their sandwich errors."""

    def __init__(self, glm: FittedGLM) -> None:
        linear = glm.path.linear
        # This turns coefficients in the path's coordinates into those of the design.
        self._to_design = linear.uncentred(linear.whitening)
        coefficients = self._to_design @ glm.path.beta
        coefficients[linear.aliased] = np.nan
        super().__init__(by_term(glm.sample, coef=coefficients))
        self._glm = glm

    @quietly
    def facts(self) -> dict[str, str]:
        cases = self._glm.cases
        df = len(self._glm.eta) - len(self._glm.path.beta)
        deviances = self._glm.loss.deviance(self._glm.sample.y, self._glm.eta, cases.trials)
        deviance = max(0.0, float(cases.weights @ np.where(self._glm.separated, 0.0, deviances)))
        facts = {"Deviance": f"{_rounded(deviance)} on {df:,} degrees of freedom"}
        if df:
            dispersion = _rounded(np.nansum(self._glm.pearson_residuals() ** 2) / df)
            facts["Dispersion"] = f"{dispersion} (Pearson's estimate; the guarantee needs none)"
        return facts

    def tables(self) -> list[SummaryTable]:
        caption = (
            "On the scale of the link. The sandwich standard errors (HC0) are large-sample, and "
            "outside the guarantee."
        )
        return [table.with_errors(self._robust_errors(), caption) for table in super().tables()]

    @quietly
    def _robust_errors(self) -> Floats:
        """The HC0 standard errors: the roots of the diagonal of H^-1 (sum of l'**2 x x') H^-1.

        A coefficient that has no finite value gets NaN.
        """
        path = self._glm.path
        cases = path.cases
        slopes = self._glm.loss.derivatives(path.y, path.residuals.eta, cases.trials)[0]
        slopes = np.where(
            path.separated, 0.0, slopes * cases.weights * np.sqrt(self._glm.fits.copies)
        )
        gradients = cases.x * slopes[:, None]
        meat = gradients.T @ gradients
        bread = self._to_design @ path.inverse
        errors = np.sqrt(np.abs(np.einsum("ij,ij->i", bread @ meat, bread)))
        free_squares = ((self._to_design @ path.free) ** 2).sum(axis=1)
        errors[free_squares >= SPAN_TOLERANCE * (self._to_design**2).sum(axis=1)] = np.nan
        return errors


def _rounded(value: float) -> str:
    """Four significant digits, or all those before the point."""
    return f"{value:,.0f}" if 1e3 <= value < 1e13 else f"{value:.4g}"
