"""Rows as a GLM sees them, and the data sets that add one new row to the training rows."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import ArrayTable, Floats, Ints, Rows, Selector, blocks

# Temporaries with an entry for each data set, row and column are cut to this size.
_BLOCK_SIZE = 1 << 18


@dataclass(frozen=True)
class Cases(ArrayTable):
    """The predictors of n rows, with ones for any weights or trials that were not given."""

    x: Floats  # (n, p)
    offset: Floats
    weights: Floats  # prior weights
    trials: Floats

    @classmethod
    def of(cls, rows: Rows) -> "Cases":
        def or_ones(values: Floats | None) -> Floats:
            return np.ones(len(rows)) if values is None else np.asarray(values, dtype=float)

        return cls(rows.x, rows.offset, or_ones(rows.weights), or_ones(rows.trials))

    def distinct(self, values: Floats) -> tuple[Ints, Ints]:
        """The positions of the distinct rows, (n_distinct,), and each row's code among them, (n,).

        `values` counts as one more column. Sorting by one number brings equal rows together.
        Should it not, they just stay apart.
        """
        columns = [values, self.offset, self.weights, self.trials, *self.x.T]
        key = np.zeros(len(self))
        for place, column in enumerate(columns):
            key += column * np.cos(place)  # no whole-number combination of these is zero
        order = np.argsort(key)
        repeats = np.flatnonzero(key[order[1:]] == key[order[:-1]])
        for column in columns:
            repeats = repeats[column[order[repeats + 1]] == column[order[repeats]]]
        if not len(repeats):
            return np.arange(len(self)), np.arange(len(self))
        starts = np.ones(len(self), dtype=bool)
        starts[repeats + 1] = False
        codes = np.empty(len(self), dtype=np.intp)
        codes[order] = np.cumsum(starts) - 1
        return order[starts], codes


@dataclass(frozen=True)
class AugmentedData:
    """Data sets of n + 1 rows that share their first n. X stands for each one's whole design."""

    shared_x: Floats  # (n, p)
    last_x: Floats  # (n_sets, p)
    y: Floats  # (n_sets, n + 1), as are the rest
    offset: Floats
    weights: Floats  # in the fit; 0 leaves a row out
    trials: Floats

    @classmethod
    def of(cls, shared: Cases, y: Floats, last: Cases, last_y: Floats) -> "AugmentedData":
        def augmented(shared_values: Floats, last_values: Floats) -> Floats:
            table = np.empty((len(last_values), len(shared_values) + 1))
            table[:, :-1] = shared_values
            table[:, -1] = last_values
            return table

        return cls(
            shared.x,
            last.x,
            augmented(y, last_y),
            augmented(shared.offset, last.offset),
            augmented(shared.weights, last.weights),
            augmented(shared.trials, last.trials),
        )

    def take(self, which: Selector) -> "AugmentedData":
        tables = (self.last_x, self.y, self.offset, self.weights, self.trials)
        return AugmentedData(self.shared_x, *(table[which] for table in tables))

    def times(self, beta: Floats) -> Floats:
        """X beta, (n_sets, n + 1)."""
        product = np.empty(self.y.shape)
        product[:, :-1] = beta @ self.shared_x.T
        product[:, -1] = np.einsum("bj,bj->b", beta, self.last_x)
        return product

    def transpose_times(self, values: Floats) -> Floats:
        """X' values, (n_sets, p)."""
        return values[:, :-1] @ self.shared_x + values[:, -1:] * self.last_x

    def gram(self, weights: Floats) -> Floats:
        """X' diag(weights) X, (n_sets, p, p)."""
        gram = (weights[:, -1:] * self.last_x)[:, :, None] * self.last_x[:, None, :]
        for block in blocks(len(self.shared_x), self.last_x.size, _BLOCK_SIZE):
            x = self.shared_x[block]
            gram += (np.ascontiguousarray(x.T) * weights[:, None, block]) @ x
        return gram

    def quadratic_forms(self, matrices: Floats) -> Floats:
        """x_i' M x_i, (n_sets, n + 1), with a positive semidefinite M for each data set."""
        forms = np.empty(self.y.shape)
        for block in blocks(len(self.shared_x), self.last_x.size, _BLOCK_SIZE):
            x = self.shared_x[block]
            forms[:, block] = np.einsum("bij,ij->bi", x @ matrices, x)
        forms[:, -1] = np.einsum("bj,bjk,bk->b", self.last_x, matrices, self.last_x)
        return np.maximum(forms, 0.0)
