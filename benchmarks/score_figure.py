"""The figure of interval scores that opens docs/performance.md."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

PATH = Path(__file__).parents[1] / "vignettes" / "figures" / "interval-scores.png"
OURS, PEERS = "#0072B2", "#D55E00"
TICKS = [0.3, 0.5, 0.7, 1, 1.5]


def draw_scores(names, ratios):
    """A panel for each n, with a dot for each data set. The first method is the yardstick."""
    labels = [name.replace("`", "") for name in names[1:]]
    colours = [OURS if name.startswith("`") else PEERS for name in names[1:]]
    size = {"figsize": (10, 3.6), "layout": "constrained"}
    figure, axes = plt.subplots(1, len(ratios), sharex=True, sharey=True, **size)
    for ax, (n, found) in zip(axes, ratios.items(), strict=True):
        ax.axvline(1, color="0.4", lw=0.8)
        for place, scores in enumerate(np.array(found).T[1:]):
            colour = colours[place]
            mean = np.exp(np.log(scores).mean())
            ax.scatter(scores, np.full(len(scores), place), 14, colour, alpha=0.35, lw=0)
            ax.scatter(mean, place, 45, colour, marker="D")
            ax.text(mean, place - 0.22, f"{mean:.2f}", ha="center", fontsize="small")
        ax.set(xscale="log", title=f"{n:,} training rows", ylim=(len(labels) - 0.5, -0.8))
        ax.set_xticks(TICKS, map(str, TICKS))
        ax.set_yticks(range(len(labels)), labels)
        ax.minorticks_off()
        ax.spines[["top", "right"]].set_visible(False)
    figure.supxlabel(
        "Interval score over that of a straight band; less is better. Dots are data sets, and "
        "diamonds their geometric mean.",
        fontsize="medium",
    )
    figure.savefig(PATH, dpi=110, metadata={"Software": None})
