"""An encoder is learned on some rows, applies to any others, and keeps none."""

import numpy as np
from problems import line

from confpredict._design.design import Design
from confpredict._design.specification import Specification
from confpredict._formula.scope import Scope
from confpredict._frames.table import Table


def design_of(formula, data, **options):
    table = Table(data, "data")
    return Design(Specification.read(formula, table, Scope()), table, **options)


def test_each_term_knows_its_columns():
    layout = design_of("y ~ poly(x, 2) * g + s(z) + offset(x)", line()).encoder.layouts[0]
    widths = {name: (place.start, place.stop) for name, place in layout.terms.items()}
    assert widths == {"poly(x, 2)": (1, 3), "g": (3, 5), "s(z)": (5, 6), "poly(x, 2):g": (6, 10)}
    assert ([term.columns for term in layout.penalized], layout.offsets) == ([(5,)], ("offset(x)",))


def test_it_learns_from_the_fitting_rows_and_applies_to_the_rest():
    data, new = line(), line(5, seed=1)
    design = design_of("y ~ center(x)", data, choose_fitting=lambda n, groups: np.arange(n) < 20)
    centre = data["x"][:20].mean()
    np.testing.assert_allclose(design.rows.x[:, 1], data["x"] - centre)
    np.testing.assert_allclose(
        design.encoder.encode(Table(new, "new")).rows.x[:, 1], new["x"] - centre
    )


def test_a_list_shares_the_rows_that_are_complete_for_all():
    data = line().assign(z=lambda d: d["z"].mask(d.index == 2))
    design = design_of(["y ~ x", "log(y + 1) ~ 0 + z"], data)
    np.testing.assert_array_equal(design.y, data["y"].drop(2))
    np.testing.assert_array_equal(design.rows.of_formula(1).x, data[["z"]].drop(2))
    assert [(each.powers, each.shift) for each in design.encoder.layouts] == [((1,), 0), ((0,), 1)]
