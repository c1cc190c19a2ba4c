"""Full conformal prediction with finitely many labels.

The obvious algorithm gives a new row each label in turn, fits all n + 1 rows, and ranks the new
row's score among the others'. A row whose label no other row has scores +inf. `mass` does that.

`kept` first bounds the refit, and makes it only if the bounds leave doubt. Let H be the Hessian of
the training rows at their own fit, g the gradient of all n + 1 there, in the norm of H^-1, and d
the distance to the refit, in the norm of H. At a distance t the Hessian is at least exp(-R t) H,
and the new row's loss is convex. So (1 - exp(-R d)) / R <= g, and if R g < 1,

    d <= -log(1 - R g) / R.

Each margin of each row then moves by at most d times its reach, which brackets every score.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._arrays import ALL, Floats, Ints, Mask, Rows, Selector, Side, blocks, positions_by_code
from ..._design.sample import Sample
from ..._errors import ConformalError, warn
from ..._models.description import Description
from ..._models.label_likelihoods import PENALTY, flat_slope
from ..._models.label_regression import LabelFit
from ..._models.residuals import TrainingResiduals
from ..._numerics.bfgs import minima
from ..._numerics.masses import SortedScores, mass_of
from ..._numerics.triangular import inverse_root
from ..._progress import Progress
from ..._scores.fitted import FittedMethod
from ..._scores.labels import TIE, LabelScores
from ..._scores.scores import Scores
from ..glm.training import quietly

_MOST_STEPS = 500
_CELLS = 1 << 17  # of the refits that are made together
# On two cores, a refit takes about so long for each training row and label.
_SECONDS_A_CELL = 2e-7
_MOST_SECONDS = 300
_GAVE_UP = (
    "Some refits did not converge, as for a row that lies very far from the training rows. Their "
    "labels are kept, so the guarantee holds, but those sets may be larger than the exact ones."
)


class FullLabels(FittedMethod):
    """The training fit, and the fits that add one new row to it."""

    refits_new_rows = True

    def __init__(self, sample: Sample, family: str) -> None:
        super().__init__(sample)
        self.fit = fit = LabelFit(family, sample, ALL)
        self.likelihood = fit.likelihood
        self._model = fit.as_model()
        self.caveats = replace(
            self.caveats.of_models(self._model),
            unanswerable="no training row combines the predictors in that way. Use fewer terms",
        )
        n = len(sample.y)
        self._shrink = PENALTY / (n + 1)
        # An ordinal eta is centred on all n + 1 rows, which spares a share of the new row's.
        self._own_shrink = self._shrink * (n / (n + 1) if fit.is_ordinal else 1.0)
        #: For each label and then an unlisted one, its place among those of the fit, or -1.
        self.places = np.full(len(sample.labels) + 1, -1)
        self.places[fit.present] = np.arange(len(fit.present))
        #: The training rows whose labels no other has.
        self.alone = np.bincount(fit.own_labels)[fit.own_labels] == 1
        self._margins = self.likelihood.margins(fit.theta[None], fit.x, fit.hits)[0]
        self._by_distance: dict[float, Floats] = {}  # every group asks for the same few

    def scores(self, side: Side, members: Selector, masses: Floats | None) -> Scores:
        return _RefittedScores(self, members, masses)

    def unanswerable(self, rows: Rows) -> Mask:
        return self.fit.whitened.outside(rows)

    def residuals(self) -> TrainingResiduals:
        return TrainingResiduals(self.training_scores(0.0))

    def description(self) -> Description:
        return self._model.description(self.sample, "")

    def _scores(self, margins: Floats) -> Floats:
        return -np.expm1(self.likelihood.log_chances(margins))

    # The refits.

    @cached_property
    def _root(self) -> Floats:
        """Its rows are directions of length 1 in the norm of H, at right angles."""
        fit = self.fit
        return inverse_root(self.likelihood.hessian(fit.theta, fit.x, fit.hits, self._shrink))

    def _apart(self, x: Floats, labels: Ints) -> tuple[Floats, Floats]:
        """New rows, (p, n_new), and their labels, as the one row of a fit each."""
        return x.T[:, :, None], self.likelihood.hits(labels).T[:, :, None]

    @quietly  # a refit that overflows does not converge
    def refitted_scores(self, x: Floats, labels: Ints) -> tuple[Floats, Floats]:
        """In the fit with each new row: the training scores, (n_new, n), and its own, (n_new,)."""
        fit = self.fit
        likelihood = self.likelihood
        new_x, new_hits = self._apart(x, labels)

        def loss(thetas: Floats, which: Ints) -> tuple[Floats, Floats]:
            old = likelihood.loss(thetas, fit.x, fit.hits, self._shrink)
            new = likelihood.loss(thetas, new_x[which], new_hits[which], self._own_shrink)
            return old[0] + new[0], old[1] + new[1]

        flat = flat_slope(len(self.alone))
        thetas, converged = minima(loss, len(labels), fit.theta, self._root, flat, _MOST_STEPS)
        scores = self._scores(likelihood.margins(thetas, fit.x, fit.hits))
        is_still_alone = fit.own_labels[self.alone] != labels[:, None]
        scores[:, self.alone] = np.where(is_still_alone, np.inf, scores[:, self.alone])
        own = self._scores(likelihood.margins(thetas, new_x, new_hits))[:, 0]
        if not converged.all():
            warn(_GAVE_UP)
        return scores, np.where(converged, own, -np.inf)

    # The bounds on them.

    @cached_property
    def _steepness(self) -> float:
        fit = self.fit
        parts = self.likelihood.blocks(len(fit.theta), fit.x)
        steepness = self.likelihood.steepness
        return max(steepness(fit.theta, self._root, fit.x[:, j], fit.hits[:, j]) for j in parts)

    @cached_property
    def _reaches(self) -> Floats:
        return self.likelihood.reaches(self._root, self.fit.x, self.fit.hits)

    @cached_property
    def _gradient(self) -> Floats:
        """That of the training rows, which is not quite 0 as the penalty is shared among n + 1."""
        fit = self.fit
        return self.likelihood.loss(fit.theta[None], fit.x, fit.hits, self._shrink)[1]

    def training_scores(self, distance: float) -> Floats:
        """The least scores in a fit within this distance; with its negative, the greatest."""
        if distance not in self._by_distance:
            margins = self._margins + distance * self._reaches if distance else self._margins
            self._by_distance[distance] = np.where(self.alone, np.inf, self._scores(margins))
        return self._by_distance[distance]

    @quietly  # a row with no bound has NaN, and is refitted
    def brackets(self, x: Floats, label: int) -> tuple[Floats, Floats, Floats]:
        """For new rows with one label: the bound on d, and their least and greatest scores."""
        likelihood = self.likelihood
        labels = np.full(x.shape[1], label)
        thetas = np.tile(self.fit.theta, (len(labels), 1))
        own = likelihood.loss(thetas, *self._apart(x, labels), self._own_shrink)[1]
        g = np.linalg.norm((self._gradient + own) @ self._root.T, axis=1)
        hits = likelihood.hits(labels)
        margins = likelihood.margins(thetas[:1], x, hits)[0]
        distances = -np.log1p(-self._steepness * g) / self._steepness
        moves = distances * likelihood.reaches(self._root, x, hits)
        return distances, self._scores(margins + moves), self._scores(margins - moves)


class _RefittedScores(LabelScores):
    """The scores of some training rows, in the fit that includes each new row."""

    def __init__(self, full: FullLabels, members: Selector, masses: Floats | None) -> None:
        super().__init__(full.fit.probabilities, full.training_scores(0.0)[members], masses)
        self._full = full
        self._members = members
        self._within: dict[float, SortedScores] = {}

    def mass(self, rows: Rows, y: Floats) -> Floats:
        return self._masses_of(self._full.fit.columns(rows), self._full.places[y.astype(int)])

    def kept(self, rows: Rows, labels: Ints, needed: Floats) -> Mask:
        full = self._full
        x = full.fit.columns(rows)
        places = full.places[labels]
        # A new row with a label that one training row has would change which rows score +inf.
        bounded = (places >= 0) & ~np.isin(places, full.fit.own_labels[full.alone])
        kept = np.zeros((len(rows), len(labels)), dtype=bool)
        in_doubt = ~kept
        for j in np.flatnonzero(bounded):
            for block in blocks(len(rows), len(full.fit.theta), _CELLS * 8):
                found = self._by_bounds(x[:, block], places[j], needed[block])
                kept[block, j], in_doubt[block, j] = found
        row, column = np.nonzero(in_doubt)
        kept[row, column] = self._masses_of(x[:, row], places[column]) >= needed[row]
        return kept

    def _by_bounds(self, x: Floats, label: int, needed: Floats) -> tuple[Mask, Mask]:
        """Which new rows surely keep a label, and which are in doubt."""
        distances, least, most = self._full.brackets(x, label)
        is_in = np.zeros(len(needed), dtype=bool)
        is_out = is_in.copy()
        usable = np.flatnonzero(np.isfinite(distances))
        # Rounded up to a power of 2, distances share the work on the training rows.
        for power, members in positions_by_code(np.frexp(distances[usable])[1]).items():
            own = usable[members]
            is_in[own] = most[own] <= self._sorted(2.0**power).threshold(needed[own])
            is_out[own] = least[own] > self._sorted(-(2.0**power)).threshold(needed[own]) + 2 * TIE
        return is_in, ~(is_in | is_out)

    def _sorted(self, distance: float) -> SortedScores:
        if distance not in self._within:
            scores = self._full.training_scores(distance)[self._members]
            self._within[distance] = SortedScores(scores, self._masses)
        return self._within[distance]

    def _masses_of(self, x: Floats, labels: Ints) -> Floats:
        """`mass`, by a refit for each distinct row. A label that no row has needs none."""
        full = self._full
        found = np.full(len(labels), float(mass_of(full.alone[self._members], self._masses)))
        known = labels >= 0
        cases = np.vstack([x[:, known], labels[known]])
        distinct, codes = np.unique(cases, axis=1, return_inverse=True)
        masses = np.empty(distinct.shape[1])
        cells = full.fit.hits.size + len(full.fit.theta) ** 2
        _check_refits(len(masses), cells, len(full.alone))
        with Progress(len(masses), "refits", "fit") as bar:
            for block in blocks(len(masses), cells, _CELLS):
                part = distinct[:, block]
                scores, own = full.refitted_scores(part[:-1], part[-1].astype(int))
                reach = scores[:, self._members] >= own[:, None] - TIE
                masses[block] = mass_of(reach, self._masses)
                bar.advance(len(own))
        found[known] = masses[codes.ravel()]
        return found


def _check_refits(n_refits: int, cells: int, n_rows: int) -> None:
    seconds = n_refits * cells * _SECONDS_A_CELL
    if seconds > _MOST_SECONDS:
        raise ConformalError(
            f"By full conformal prediction these rows need {n_refits:,} refits to {n_rows:,} "
            f"training rows, or about {seconds / 60:,.0f} minutes. Use method='cv+' or 'split', "
            "which need none, or ask about fewer rows at a time. Rare labels cost the most."
        )
