"""Intervals over one predictor, with the data."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _answers
from .._arrays import Floats
from .._calibrated import Calibrated
from .._errors import ConformalError, listing, shown, warn
from .._formula.design import Batch, Design
from .._formula.inverse import Inverse
from .._report import typical
from .._report.cells import label
from . import style

_GRID = 200
_SEARCHED_GRID = 12
_MOST_LEVELS = 40


def predictor_named(design: Design, x: Any) -> str:
    known = design.formula.input_columns
    if not (isinstance(x, str) and x in known):
        raise ConformalError(
            f"x must be a predictor's column, one of {listing(known, 10)}, not {shown(x)}."
        )
    return x


def band(model: Calibrated, ax: Any, x: Any, back_transform: Any) -> None:
    design = model.design
    inverse = _answers.inverse_for(model, back_transform or False)
    name = typical.main_predictor(design) if x is None else predictor_named(design, x)
    drawn = style.thinned(len(design.y))
    y = design.y[drawn] if inverse is None else inverse.point(design.y[drawn])
    if name is None:
        places, at, batch, held = _over_rows(model, drawn)
    else:
        places, at, batch, held = _over_predictor(model, ax, name, drawn)
    table, messages = _answers.intervals(model, batch, model.shape, model.level, inverse)
    for message in messages:
        warn(message)
    fit, lower, upper = table.to_numpy().T
    if name is None:
        fit, lower, upper = (np.repeat(values, 2) for values in (fit, lower, upper))
    lower, upper = _opened(lower, upper, inverse, model)
    finite = np.concatenate([values[np.isfinite(values)] for values in (y, fit, lower, upper)])
    margin = 0.06 * (np.ptp(finite) or abs(finite[0]) or 1.0)
    limits = finite.min() - margin, finite.max() + margin
    style.scatter(ax, places, y, len(design.y), "training rows")
    stepped = name is not None and design.is_factor(name)
    _draw(ax, at, fit, lower, upper, limits, stepped, style.region_name(model))
    ax.set_ylim(limits)
    ax.set_xlabel(style.text(name or "row"))
    ax.set_ylabel(
        style.text(model.formula.response.name if inverse is None else inverse.column, 50)
    )
    ax.set_title(style.text(held, 90), fontsize="small", loc="left")
    ax.legend(fontsize="small", framealpha=0.9, edgecolor="none")


def _opened(
    lower: Floats, upper: Floats, inverse: Inverse | None, model: Calibrated
) -> tuple[Floats, Floats]:
    """After a back-transform an open side ends at the edge of the range; draw it open still."""
    if inverse is None or model.shape not in ("upper", "lower"):
        return lower, upper
    edges = inverse.point(np.array([inverse.least, inverse.most]))
    return np.where(lower == edges.min(), -np.inf, lower), upper


def _over_rows(model: Calibrated, drawn: Any) -> tuple[Any, Any, Batch, str]:
    design = model.design
    batch = design.batch(typical.one_row(typical.typical_row(design)))
    return drawn, np.array([0, len(design.y) - 1]), batch, ""


def _over_predictor(
    model: Calibrated, ax: Any, name: str, drawn: Any
) -> tuple[Any, Any, Batch, str]:
    """Where the data go, where the intervals go, their rows, and the values held fixed."""
    design = model.design
    column, row = design.column(name), typical.typical_row(design)
    if design.is_factor(name):
        factor = column.as_factor()
        codes, positions, ranks = np.unique(factor.values, return_index=True, return_inverse=True)
        if len(codes) > _MOST_LEVELS:
            raise ConformalError(
                f"{name} has {len(codes):,} levels, and a figure holds {_MOST_LEVELS}. "
                "Pass another x."
            )
        style.tick_labels(ax, [label(factor.levels[c]) if c >= 0 else "missing" for c in codes])
        places = ranks[drawn] + np.random.default_rng(0).uniform(-0.2, 0.2, len(drawn))
        values, at = column.values[positions], np.arange(len(codes))
    else:
        count = _SEARCHED_GRID if model.method._searches else _GRID
        values = np.linspace(np.nanmin(column.values), np.nanmax(column.values), count)
        positions = np.argsort(column.values)[np.linspace(0, len(column) - 1, count).astype(int)]
        places = _axis_values(column.take(drawn))
    batch = typical.answerable(model, typical.varied(row, name, values))
    held = typical.held_at(row, [name])
    held = held and f"At {held}"
    if batch is None:
        values = column.values[positions]
        batch = design.batch(typical.training_rows(design, positions))
        held = "Other predictors as in the training rows"
    if not design.is_factor(name):
        at = _axis_values(replace(column, values=values))
    return places, at, batch, held


def _axis_values(column: Any) -> Any:
    if column.kind != "date":
        return column.values
    return column.to_series().dt.tz_localize(None).to_numpy()


def _draw(
    ax: Any,
    at: Any,
    fit: Floats,
    lower: Floats,
    upper: Floats,
    limits: Any,
    stepped: bool,
    name: str,
) -> None:
    if stepped:  # a bar for each level, with a gap after it
        at = (at[:, None] + np.array([-0.35, 0.35, 0.5])).ravel()
        gap = np.array([1.0, 1.0, np.nan])
        fit, lower, upper = ((values[:, None] * gap).ravel() for values in (fit, lower, upper))
    bottom, top = np.clip(lower, *limits), np.clip(upper, *limits)
    ax.fill_between(at, bottom, top, color=style.BLUE, alpha=0.15, lw=0, label=name, zorder=0)
    ax.plot(at, fit, color=style.BLUE, ls="--", lw=1.1, label="fit")
    for ends, edge, marker, inward in ((lower, 0, "v", 1), (upper, 1, "^", -1)):
        ax.plot(at, np.where(np.isfinite(ends), ends, np.nan), color=style.BLUE, lw=1.5)
        open_at = np.flatnonzero(np.isinf(ends))
        if len(open_at):
            marks = at[open_at[:: max(1, len(at) // 10) if not stepped else 1]]
            height = limits[edge] + inward * 0.015 * (limits[1] - limits[0])
            style_of = {"color": style.BLUE, "ms": 4, "label": "open side"}
            ax.plot(marks, np.full(len(marks), height), marker, **style_of)
