"""R's spellings of contrasts, on patsy's codings."""

from dataclasses import dataclass
from typing import Any

import patsy

from .._errors import shown

_PATSY = {
    "treatment": patsy.Treatment,
    "SAS": patsy.Treatment,
    "sum": patsy.Sum,
    "helmert": patsy.Helmert,
    "poly": patsy.Poly,
}


@dataclass(frozen=True)
class RContrast:
    """One of R's contrasts, such as contr.treatment, in the form that patsy asks for.

    A formula names it alone, or calls it with the number of levels `n` and the position `base`
    of the reference level.
    """

    name: str
    n: Any = None
    base: Any = None

    def __call__(self, n: Any = None, base: Any = None, **patsy_options: Any) -> Any:
        if patsy_options:
            return _PATSY[self.name](**patsy_options)
        # patsy calls a contrast once more, with nothing.
        return self if n is None and base is None else RContrast(self.name, n, base)

    def code_with_intercept(self, levels: list[Any]) -> Any:
        return self._coding(levels).code_with_intercept(levels)

    def code_without_intercept(self, levels: list[Any]) -> Any:
        return self._coding(levels).code_without_intercept(levels)

    def _coding(self, levels: list[Any]) -> Any:
        """patsy's contrast for these levels."""
        coding = _PATSY[self.name]
        n_levels = len(levels)
        n_is_integer = isinstance(self.n, int)
        if n_is_integer and self.n > n_levels and self.n not in levels:
            raise ValueError(f"it is for {self.n} levels, and there are {n_levels}")
        if self.n is not None and not (n_is_integer and self.n == n_levels):
            return coding(self.n)  # patsy's argument, such as the reference level
        base = n_levels if self.name == "SAS" else self.base
        if base is None:
            return coding()
        if coding is not patsy.Treatment or base not in range(1, n_levels + 1):
            raise ValueError(
                f"base={shown(base)} needs contr.treatment and a position from 1 to {n_levels}"
            )
        return coding(levels[base - 1])


CONTRASTS = {f"contr.{name}": RContrast(name) for name in _PATSY}
