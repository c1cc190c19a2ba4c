"""The method that a call gets when it names none. `conformal` and the studies share this table."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._design.specification import Specification
from .._methods import BY_NAME
from .._methods.base import Method
from .._methods.chosen.size import MOST_FOLDS
from .._methods.glm import GLM
from .._methods.labels import Labelled
from .._methods.refitting import uses_menu

_FULL_GLM = "full conformal"
# Each fold has its own search, so more would take minutes.
_MOST_CLUSTERS_FOR_REML = 200


class _Call(NamedTuple):
    """What the default depends on."""

    spec: Specification
    family: Any  # of a GLM, or None
    n_clusters: int
    has_confidence: bool
    has_future: bool

    @property
    def is_censored(self) -> bool:
        return self.spec.surv is not None

    @property
    def ranks_responses(self) -> bool:
        """Whether it has nothing to fit, and asks for what needs fixed scores."""
        spec = self.spec
        has_model = self.family is not None or spec.labels or spec.choices or spec.roles.weights
        return spec.has_no_predictors and not has_model and (self.has_confidence or self.has_future)

    @property
    def rules_out_folds(self) -> bool:
        """Whether it has an option for which CV+ has no proof, and a split has."""
        roles = self.spec.roles
        return bool(roles.by or roles.sampling_weights or self.has_confidence)

    @property
    def holds_out_labels(self) -> bool:
        """Whether its response is a label, and a choice or clusters rule out full conformal."""
        spec = self.spec
        return bool(spec.labels and (spec.choices or spec.roles.cluster))

    @property
    def has_many_clusters(self) -> bool:
        """Whether a search would have to be made too often, if each cluster were left out."""
        spec = self.spec
        if self.is_censored or spec.labels or (spec.reml and spec.choices):
            return self.n_clusters > _MOST_CLUSTERS_FOR_REML
        return uses_menu(bool(spec.choices), self.family) and self.n_clusters > MOST_FOLDS


class Default(NamedTuple):
    """A row of the table of defaults."""

    applies: Callable[[_Call], bool]
    #: As method= takes it, or as a study labels it.
    name: str
    #: What in the call rules out full conformal prediction, if anything does.
    cause: str | None = None

    def method(self, spec: Specification, family: Any) -> Method:
        if self.name != _FULL_GLM:
            return BY_NAME[self.name]
        return Labelled(spec.labels) if spec.labels else GLM(family)


def has_menu_of_glms(spec: Specification, family: Any) -> bool:
    """Whether a family comes with a choice, or with a dispersion to estimate."""
    return family is not None and uses_menu(bool(spec.choices), family)


# The first row that applies is taken.
_DEFAULTS = (
    Default(
        lambda call: call.is_censored and call.spec.has_no_predictors, "transformation", "Surv()"
    ),
    Default(lambda call: call.is_censored and call.rules_out_folds, "split", "Surv()"),
    Default(lambda call: call.holds_out_labels and call.rules_out_folds, "split", "labels"),
    Default(lambda call: call.ranks_responses, "transformation"),
    Default(lambda call: call.has_confidence, "split", "confidence="),
    Default(lambda call: call.has_many_clusters, "cv+", "cluster="),
    Default(lambda call: call.spec.roles.cluster is not None, "jackknife+", "cluster="),
    Default(lambda call: call.is_censored, "cv+", "Surv()"),
    Default(lambda call: call.holds_out_labels, "cv+", "labels with a choice"),
    Default(
        lambda call: has_menu_of_glms(call.spec, call.family),
        "cv+",
        "family= with a choice or 'negbin'",
    ),
    Default(lambda call: call.family is not None or bool(call.spec.labels), _FULL_GLM),
    Default(lambda call: True, "ls"),
)


def default_for(
    spec: Specification,
    family: Any,
    n_clusters: int = 0,
    has_confidence: bool = False,
    has_future: bool = False,
) -> Default:
    """The row of the table that a call falls under."""
    call = _Call(spec, family, n_clusters, has_confidence, has_future)
    return next(row for row in _DEFAULTS if row.applies(call))
