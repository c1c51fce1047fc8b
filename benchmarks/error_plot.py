"""Draws the proven error against the size: ``python -m benchmarks.error_plot docs/error.svg``."""

import sys

import matplotlib
from matplotlib.figure import Figure

import sparsered as sr

CASES = {
    "tandem(127), up to time 0.1": (sr.gallery.tandem(127), 0.1),
    "tandem(127), up to time 2": (sr.gallery.tandem(127), 2),
    "herman(13), up to step 50": (sr.gallery.herman(13), 50),
}
SIZES = (4, 8, 16, 32, 64, 128, 256, 512)


def draw(path):
    matplotlib.rcParams.update({"svg.hashsalt": "sparsered", "svg.fonttype": "none"})
    axes = Figure(figsize=(6.4, 3.4), layout="constrained").add_subplot()
    for name, (model, horizon) in CASES.items():
        results = [sr.approximate(model, states=size, horizon=horizon) for size in SIZES]
        sizes, errors = zip(*((r.model.n_states, r.error) for r in results if r.error), strict=True)
        axes.loglog(sizes, errors, "o-", label=f"{name}: {model.n_states:,} states")
    axes.set(xlabel="states", ylabel="proven error")
    axes.minorticks_off()
    axes.legend(frameon=False)
    axes.figure.savefig(path, metadata={"Date": None})


if __name__ == "__main__":
    draw(sys.argv[1])
