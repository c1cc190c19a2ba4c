"""The public face of a fit. The work is done in the modules that it calls."""

import inspect
from typing import TYPE_CHECKING, Any, Literal, NoReturn

from .._advice.arguments import refuse_arguments
from .._diagnostics.report import diagnose
from .._diagnostics.results import Diagnostics
from .._errors import warn
from .._fit.fit import Fit
from .._fit.request import Request
from .._fit.update import updated
from .._formula.scope import Scope
from .._frames.table import Table
from .._methods import name_of
from .._report.render import Summary
from .._report.summary import summarise
from . import storage
from .predictions import Predictions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ConformalResults(Predictions):
    """What `conformal` returns. No call changes it, and it can be pickled.

    A pickle holds the training frame, every column of it; see `trimmed`.

    Examples
    --------
    >>> from confpredict import conformal, load_dataset
    >>> fit = conformal("STACKLOSS ~ AIRFLOW", load_dataset("stackloss"))
    >>> fit.nobs, round(fit.guarantee, 4), fit.exact
    (21, 0.9091, True)
    """

    __slots__ = ()

    def summary(self, *, back_transform: bool = False, **unknown: NoReturn) -> Summary:
        """The fit, its guarantee and whatever weakens it, ready for a report.

        Parameters
        ----------
        back_transform : bool, default False
            Give the intervals on the response's original scale.

        Returns
        -------
        Summary

        Examples
        --------
        >>> from confpredict import conformal, load_dataset
        >>> text = conformal("y ~ x1 + x2", load_dataset("example_a")).summary().as_text()
        >>> "92/102" in text
        True
        """
        refuse_arguments("summary", unknown, self.summary)
        return summarise(self._fit, back_transform)

    def diagnostics(
        self, test: Any = None, *, by: Any = None, back_transform: bool = False, **unknown: NoReturn
    ) -> Diagnostics:
        """Check the intervals on test rows, or check the training scores for structure.

        Parameters
        ----------
        test : DataFrame, dict or list of dicts, optional
            Rows with their responses, which the fit has not seen.
        by : str or list of str, optional
            Columns that form groups to compare. The default is the fit's own ``by``.
        back_transform : bool, default False
            Report on the response's original scale, so that ``y`` and ``log(y)`` can be compared.

        Returns
        -------
        Diagnostics

        Examples
        --------
        >>> from confpredict import conformal, load_dataset
        >>> fit = conformal("foodexp ~ income", load_dataset("engel"))
        >>> print(fit.diagnostics().findings[0])
        The spread grows with ...
        """
        refuse_arguments("diagnostics", unknown, self.diagnostics)
        return diagnose(self._fit, test, by, back_transform)

    def plot(
        self,
        kind: Literal[
            "band", "plausibility", "calibration", "coverage", "overview", "terms"
        ] = "band",
        ax: Any = None,
        *,
        x: str | None = None,
        newdata: Any = None,
        test: Any = None,
        by: Any = None,
        alpha: Any = None,
        level: Any = None,
        back_transform: bool = False,
        **unknown: NoReturn,
    ) -> "Figure":
        """Draw the fit. An argument that the kind does not use is refused.

        Parameters
        ----------
        kind : str, default "band"
            ``"band"``: intervals over ``x`` with the data, other predictors at typical values.
            ``"plausibility"``: the curve of the one row in ``newdata``, with its threshold.
            ``"calibration"``: coverage on ``test`` against the nominal level.
            ``"coverage"``: coverage by ``by``, or by bins of ``x`` or the fitted value.
            ``"overview"``: four panels on the training scores.
            ``"terms"``: each smooth with its partial residuals.
        ax : matplotlib Axes, optional
            Where to draw: one for each panel.
        x : str, optional
            A predictor's column. The band's default is the first numeric one.
        newdata : optional
            One row; for the band, the values to hold fixed. The default is a typical row.
        test : optional
            Rows with their responses, which the fit has not seen. The band marks their misses.
        by : str or list of str, optional
            Columns that form groups. The band is drawn for each.
        alpha, level : float or list of float, optional
            Another level for the band. A list draws a fan.
        back_transform : bool, default False
            Draw the band on the response's original scale.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from confpredict import conformal, load_dataset
        >>> figure = conformal("foodexp ~ income", load_dataset("engel")).plot()
        >>> figure.axes[0].get_xlabel()
        'income'
        """
        from .._plots import draw

        refuse_arguments("plot", unknown, self.plot)
        options = {"x": x, "newdata": newdata, "test": test, "by": by}
        if alpha is not None or level is not None:
            own = self._fit.level
            options["levels"] = own.several(alpha, level) or [own.changed(alpha, level)]
        return draw(self._fit, kind, ax, back_transform=back_transform or None, **options)

    def update(self, formula: Any = None, **changes: Any) -> "ConformalResults":
        """Fit again with some arguments changed, as R's ``update`` does.

        Choosing among such fits by looking at the same rows is not covered by the guarantee. A
        list of formulas makes that choice inside it.

        Parameters
        ----------
        formula : str or list of str, optional
            A dot stands for that side of the old formula, as in ``". ~ . + z"`` or
            ``"boxcox(.) ~ s(.)"``. Your constants keep their values from the first fit, unless
            the new text names them.
        **changes
            Any other argument of `conformal`, ``data`` too. None resets one to its default.

        Returns
        -------
        ConformalResults

        Examples
        --------
        >>> from confpredict import conformal, load_dataset
        >>> fit = conformal("STACKLOSS ~ AIRFLOW", load_dataset("stackloss"))
        >>> fit.update("log(.) ~ . + WATERTEMP", level=0.8).formula
        'log(STACKLOSS) ~ AIRFLOW + WATERTEMP'
        """
        from .._conformal import conformal

        known = inspect.signature(conformal).parameters.keys() - {"unknown"}
        refuse_arguments("update", {k: changes[k] for k in changes if k not in known}, conformal)
        env = changes.pop("env", None)
        scope = Scope.of_caller(env)
        scope.inherit(self._fit.constants, env)
        return fitted(*updated(self._fit, scope, formula, changes), scope)

    def trimmed(self) -> "ConformalResults":
        """The same result without the columns that it does not use, for sharing.

        It still holds the row labels, and the used columns of every row.

        Returns
        -------
        ConformalResults

        Examples
        --------
        >>> import pickle
        >>> from confpredict import conformal, load_dataset
        >>> fit = conformal("body_mass_g ~ flipper_length_mm", load_dataset("penguins"))
        >>> b"Gentoo" in pickle.dumps(fit), b"Gentoo" in pickle.dumps(fit.trimmed())
        (True, False)
        """
        return ConformalResults(storage.trimmed(self._fit))

    def __repr__(self) -> str:
        return (
            f"<ConformalResults {self.formula!r}: method={name_of(self.method)!r}, "
            f"shape={self.shape!r}, {self._fit.level}, nobs={self.nobs}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return storage.store(self._fit)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._fit = storage.restore(state)

    def __copy__(self) -> "ConformalResults":
        return ConformalResults(self._fit)

    def __deepcopy__(self, memo: Any) -> "ConformalResults":
        return self.__copy__()  # nothing inside can be changed, so it can be shared


def fitted(request: Request, table: Table, scope: Scope) -> ConformalResults:
    """Make a fit, and hand it to the user with its warnings."""
    fit = Fit.of_table(request, table, scope)
    scope.release()
    for message in fit.cautions():
        warn(message)
    return ConformalResults(fit)


# Pickles name the public path, so that this module can move.
ConformalResults.__module__ = "confpredict"
