"""How the training rows were drawn: their groups, clusters and sampling weights."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints, Mask, Selector
from .._errors import ConformalError, counted, listing
from .._frames.table import Table
from .roles import Roles, checked_weights, grouping, groups_named
from .variables import Values

#: Takes a number of rows, or of clusters, and their groups. It marks those to fit on, if any.
ChooseFitting: TypeAlias = Callable[[int, Ints | None], Mask | None]


@dataclass(frozen=True)
class Sampling:
    """The groups, clusters and sampling weights of n rows, each (n,) or None.

    Groups and clusters are codes into their labels.
    """

    n: int
    groups: Ints | None = None
    group_labels: tuple[Any, ...] = ()
    clusters: Ints | None = None  # in order of first appearance, as single rows would be
    cluster_labels: tuple[Any, ...] = ()
    weights: Floats | None = None

    @classmethod
    def of(cls, roles: Roles, values: Values, table: Table, which: Selector) -> "Sampling":
        """The sampling of the selected rows, from the `values` of the whole table."""
        index = table.index[which]
        found: dict[str, Any] = {}
        if roles.by:
            groups = grouping((v.name, values[v].take(which)) for v in roles.by)
            found.update(groups=groups.values, group_labels=groups.levels)
        if roles.cluster is not None:
            column = grouping([(roles.cluster.name, values[roles.cluster].take(which))], "cluster")
            if column.missing().any():
                raise roles.cluster.error("cluster is undefined in some rows. Remove them.")
            codes, first = pd.factorize(column.values)
            found.update(clusters=codes, cluster_labels=tuple(column.levels[i] for i in first))
        if roles.sampling_weights is not None:
            name = roles.sampling_weights.name
            column = values[roles.sampling_weights].take(which)
            weights = checked_weights("sampling_weights", name, column, index, table.argument)
            found.update(weights=weights.copy())
        sampling = cls(len(index), **found)
        sampling._check_nested(roles)
        return sampling

    @property
    def _cluster_groups(self) -> Ints | None:
        """Each cluster's group, (n_clusters,)."""
        if self.groups is None or self.clusters is None:
            return None
        groups = np.empty(len(self.cluster_labels), dtype=int)
        groups[self.clusters] = self.groups
        return groups

    def _check_nested(self, roles: Roles) -> None:
        """Refuse a cluster that spans groups, and groups that are formed by the cluster."""
        groups = self._cluster_groups
        if groups is None or self.clusters is None or roles.cluster is None:
            return
        mixed = np.unique(self.clusters[groups[self.clusters] != self.groups])
        by = listing([variable.name for variable in roles.by])
        cluster = roles.cluster.name
        if len(mixed):
            labels = [self.cluster_labels[code] for code in mixed]
            raise ConformalError(
                f"by={by} has no guarantee with cluster={cluster!r}, as it varies within "
                f"{groups_named(labels, 'cluster')}. Group by something that whole clusters share."
            )
        if cluster in (variable.name for variable in roles.by):
            raise ConformalError(
                f"by={by} holds cluster={cluster!r}, and a new cluster is in no known group. For "
                "a new cluster drop by=; for more rows of the known ones drop cluster=."
            )

    def fitting_rows(self, choose: ChooseFitting) -> Mask | None:
        """Mark the rows to fit on, (n,), keeping clusters whole. None if there is no split."""
        if self.clusters is None:
            return choose(self.n, self.groups)
        try:
            chosen = choose(len(self.cluster_labels), self._cluster_groups)
        except ConformalError:
            raise ConformalError(
                f"A split of {counted(len(self.cluster_labels), 'cluster')} leaves none to fit on, "
                "or none to calibrate on. Use more clusters, change fraction, or leave method out."
            ) from None
        return None if chosen is None else chosen[self.clusters]
