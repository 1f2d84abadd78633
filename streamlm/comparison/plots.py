"""Pictures of comparisons, counts-of-counts and selections. They need the `plot` extra."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from streamlm.base.errors import UsageError, import_extra
from streamlm.formats.output import new_file
from streamlm.store.replacement import require_vacant
from streamlm.text.sources import PathLike

_FORMATS = ("png", "svg", "pdf")
_LONGEST_LABEL = 40
_MEASURES = {
    "perplexity": "perplexity",
    "difference": "cross-entropy less the general model's, bits per token",
    "overlap": "share of n-grams that the model has seen",
}


def require_plottable(output: PathLike, *, force: bool) -> str:
    """Refuse, before any long work, what could not be drawn. Returns the picture's format."""
    format = Path(output).suffix.lower()[1:]
    if format not in _FORMATS:
        raise UsageError(f"the plot is named {str(output)!r}; end the name in .png, .svg or .pdf")
    if not Path(output).parent.is_dir():
        raise UsageError(f"there is no folder {Path(output).parent} for the plot; create it first")
    require_vacant(Path(output), force=force)
    import_extra("matplotlib", "plot", "plotting")
    return format


def plot_comparison(slices: dict[str, list[float]], output: PathLike, *, force: bool) -> None:
    """A row for each estimator: its slices' cross-entropies, their mean and their deviation."""
    with _figure(output, force, (8, 1.4 + 0.35 * len(slices))) as figure:
        axes, labels = figure.subplots(), []
        for row, (name, bits) in enumerate(slices.items()):
            label = name if len(name) <= _LONGEST_LABEL else f"{name[:_LONGEST_LABEL]}…"
            finite = np.isfinite(bits).all()
            labels.append(label if finite else f"{label} (infinite)")
            if finite:
                deviation = np.std(bits, ddof=min(1, len(bits) - 1))
                axes.plot(bits, [row] * len(bits), "|", color="0.65")
                axes.errorbar(np.mean(bits), row, xerr=deviation, fmt="o", color="C0", capsize=4)
        axes.set_yticks(range(len(labels)), labels)
        axes.set_ylim(len(labels) - 0.5, -0.5)
        axes.set_xlabel("cross-entropy, bits per token: each slice, and mean ± standard deviation")
        axes.grid(axis="x", alpha=0.3)


def plot_counts_of_counts(orders: list[dict[str, Any]], output: PathLike, *, force: bool) -> None:
    """n_r against r, and the share of each count that Good-Turing keeps."""
    with _figure(output, force, (11, 4.5)) as figure:
        left, right = figure.subplots(1, 2)
        for entry in orders:
            names = ("count", "ngrams", "good_turing", "simple_good_turing")
            r, n, turing, simple = (np.array([c[k] for c in entry["counts"]], float) for k in names)
            (dots,) = left.plot(r, n, ".", label=f"order {entry['order']}")
            right.plot(r, turing / r, ".", color=dots.get_color(), alpha=0.4)
            right.plot(r, simple / r, color=dots.get_color())
        left.set(xscale="log", yscale="log", xlabel="count r", ylabel="n-grams with that count")
        right.set(xscale="log", xlabel="count r", ylabel="adjusted count r* / r", ylim=(0, 1.5))
        left.set_title("Counts-of-counts")
        right.set_title("Good-Turing: plain (dots) and simple (lines)")
        if orders:
            left.legend()


def plot_selection(
    edges: np.ndarray,
    kept: np.ndarray,
    dropped: np.ndarray,
    measure: str,
    cutoffs: list[float],
    output: PathLike,
    *,
    force: bool,
) -> None:
    """A histogram of records, with the dropped ones stacked on the kept."""
    with _figure(output, force, (8, 4.5)) as figure:
        axes, bars = figure.subplots(), {"x": edges[:-1], "width": np.diff(edges), "align": "edge"}
        axes.bar(**bars, height=kept, color="C0", label=f"kept: {kept.sum():,}")
        axes.bar(
            **bars, height=dropped, bottom=kept, color="0.7", label=f"dropped: {dropped.sum():,}"
        )
        axes.set(xlabel=_MEASURES[measure], ylabel="records")
        axes.set_xscale("log" if measure == "perplexity" else "linear")
        axes.set_xlim(axes.get_xlim())  # a distant cut-off must not squeeze the bars
        for cutoff in cutoffs:
            axes.axvline(cutoff, color="C3", label=f"cut-off: {cutoff:.5g}")
        axes.legend()


@contextlib.contextmanager
def _figure(output: PathLike, force: bool, inches: tuple[float, float]) -> Iterator[Any]:
    format = require_plottable(output, force=force)
    from matplotlib.figure import Figure

    figure = Figure(figsize=inches, dpi=120, layout="constrained")
    yield figure
    with new_file(Path(output), force=force) as path:
        figure.savefig(path, format=format)
