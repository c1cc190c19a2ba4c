"""The method that a call gets when it names none. `conformal` and the studies share this table."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._design.specification import Specification
from .._methods import BY_NAME
from .._methods.base import Method
from .._methods.chosen.size import MOST_FOLDS
from .._methods.glm import GLM
from .._methods.refitting import uses_menu

_FULL_GLM = "full conformal"
# Each fold has its own search, so more would take minutes.
_MOST_CLUSTERS_FOR_REML = 200


class Default(NamedTuple):
    """A row of the table of defaults."""

    #: Whether it is for a call with this specification, this family, which can be None, and so
    #: many clusters.
    applies: Callable[[Specification, Any, int], bool]
    #: As method= takes it, or as a study labels it.
    name: str
    #: What in the call rules out full conformal prediction, if anything does.
    cause: str | None = None

    def method(self, family: Any) -> Method:
        return GLM(family) if self.name == _FULL_GLM else BY_NAME[self.name]


def has_menu_of_glms(spec: Specification, family: Any) -> bool:
    """Whether a family comes with a choice, or with a dispersion to estimate."""
    return family is not None and uses_menu(bool(spec.choices), family)


def _has_many_clusters(spec: Specification, family: Any, n_clusters: int) -> bool:
    """Whether a choice would have to be made too often, if each cluster were left out."""
    most = _MOST_CLUSTERS_FOR_REML if spec.reml and spec.choices else MOST_FOLDS
    return uses_menu(bool(spec.choices), family) and n_clusters > most


# The first row that applies is taken.
_DEFAULTS = (
    Default(_has_many_clusters, "cv+", "cluster="),
    Default(lambda spec, *_: spec.roles.cluster is not None, "jackknife+", "cluster="),
    Default(
        lambda spec, family, _: has_menu_of_glms(spec, family),
        "cv+",
        "family= with a choice or 'negbin'",
    ),
    Default(lambda spec, family, _: family is not None, _FULL_GLM),
    Default(lambda *_: True, "ls"),
)


def default_for(spec: Specification, family: Any, n_clusters: int = 0) -> Default:
    """The row of the table that a call falls under."""
    return next(row for row in _DEFAULTS if row.applies(spec, family, n_clusters))
