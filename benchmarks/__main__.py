import argparse
import os
import platform
import warnings
from importlib.metadata import version

from . import (
    censored,
    chosen,
    folds,
    glm,
    interactions,
    labels,
    questions,
    reml,
    scale,
    series,
    shortcuts,
    speed,
    width,
)

PARTS = {
    "speed": speed.against_peers,
    "features": scale.features,
    "calibration": scale.against_the_default,
    "scale": scale.growth,
    "chosen": chosen.choosing,
    "interactions": interactions.surfaces_and_groups,
    "folds": folds.chosen_in_folds,
    "reml": reml.by_reml,
    "families": glm.families,
    "censored": censored.against_lifelines,
    "censoring": censored.coverage,
    "labels": labels.against_mapie,
    "sets": labels.set_sizes,
    "questions": questions.against_intervals,
    "outliers": questions.false_discoveries,
    "totals": questions.totals,
    "series": series.backtests,
    "forecasts": series.forecasts,
    "shortcuts": shortcuts.savings,
    "width": width.widths,
    "score": width.interval_scores,
}
PACKAGES = ("numpy", "pandas", "statsmodels", "mapie", "crepes", "online-cp", "lifelines")

parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Print Markdown tables.")
parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; all by default")
parts = parser.parse_args().parts or list(PARTS)
if set(parts) - set(PARTS):
    parser.error(f"choose from {', '.join(PARTS)}")
warnings.simplefilter("ignore")
print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
print(", ".join(f"{name} {version(name)}" for name in PACKAGES))
for part in parts:
    print(f"\n## {part}\n")
    PARTS[part]()
