"""Indexed families as plots: a curve over positions, bars over labels, or a map over two indices."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tvmodel.problem import Vector
from tvmodel.report.figures import (
    BLUE,
    CURVE_COLOURS,
    GREY,
    LARGEST_DRAWN,
    MOST_MARKERS,
    ORANGE,
    literal,
    new_figure,
)
from tvmodel.result.names import Labels, families, labels_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 12
_SHORTEST = 4  # entries; fewer are read quicker from the table
_MOST_BARS = 16
_MOST_POINTS = 2000  # more than a page has pixels across
_MOST_CELLS = 10**6


@dataclass(frozen=True, eq=False)
class Profile:
    """The values of one family, with each entry's labels and any bounds."""

    title: str
    labels: Sequence[Labels]
    values: Vector
    bounds: tuple[Vector, ...] = ()


def profiles(
    names: Sequence[str], values: Vector, known: Mapping[str, Labels], bounds: Sequence[Vector] = ()
) -> Iterator[Profile]:
    """The families among the names that are worth a plot. `known` has the labels that names do not tell."""
    for family, positions in families(names).items():
        own = np.where(abs(values[positions]) < LARGEST_DRAWN, values[positions], np.nan)
        if len(positions) >= _SHORTEST and np.isfinite(own).any():
            labels = [known.get(names[k]) or labels_of(names[k]) for k in positions]
            yield Profile(family, labels, own, tuple(side[positions] for side in bounds))


def plot_profiles(shown: Sequence[Profile]) -> Figure:
    """A panel for each family."""
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows = -(-len(shown) // columns)
    figure = new_figure(10 if columns > 1 else 7, 2.7 * rows)
    for number, profile in enumerate(shown, start=1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set_title(literal(profile.title), fontsize="medium")
        axes.tick_params(labelsize="small")
        _draw(axes, profile)
    return figure


def _draw(axes: Axes, profile: Profile) -> None:
    depths = set(map(len, profile.labels))
    indices = [list(column) for column in zip(*profile.labels, strict=False)]
    if depths == {2} and len(set(indices[1])) == 1:  # a column vector
        depths, indices = {1}, indices[:1]
    if depths == {1} and _counted(indices[0]):
        _curve(axes, np.array(indices[0]), profile)
    elif depths == {1}:
        _bars(axes, indices[0], profile.values)
    elif depths == {2} and len(set(indices[0])) * len(set(indices[1])) <= _MOST_CELLS:
        _two_indices(axes, indices, profile.values)
    else:
        _curve(axes, np.arange(len(profile.values)), profile)
        axes.set_xlabel("entry", fontsize="small")


def _counted(labels: Sequence[Any]) -> bool:
    return all(isinstance(label, int) for label in labels)


def _curve(axes: Axes, steps: Any, profile: Profile) -> None:
    order = np.argsort(steps, kind="stable")
    _line(axes, steps[order], profile.values[order], color=BLUE)
    low, high = axes.get_ylim()
    for bound in profile.bounds:
        near = (low - 0.2 * (high - low) <= bound) & (bound <= high + 0.2 * (high - low))
        if near.sum() > 2:  # not just a fixed first or last entry
            shown = np.where(near, bound, np.nan)[order]
            _line(axes, steps[order], shown, color=ORANGE, linestyle="dotted", marker="", zorder=1)


def _line(axes: Axes, steps: Any, values: Vector, **style: Any) -> None:
    """Of very many values, the least and the greatest in each stretch, so that no spike is lost."""
    if len(values) > _MOST_POINTS:
        starts = np.linspace(0, len(values), _MOST_POINTS // 2, endpoint=False).astype(int)
        extremes = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
        steps, values = np.repeat(steps[starts], 2), np.column_stack(extremes).ravel()
    axes.plot(steps, values, **{"marker": "." if len(values) <= MOST_MARKERS else "", **style})
    axes.locator_params(axis="x", integer=True)
    axes.grid(True, alpha=0.25)


def _bars(axes: Axes, labels: Sequence[Any], values: Vector) -> None:
    shown = np.arange(len(values))
    if len(values) > _MOST_BARS:
        shown = np.argsort(-abs(values), kind="stable")[:_MOST_BARS]
        axes.set_xlabel(f"the {_MOST_BARS} largest of {len(values):,}", fontsize="small")
    axes.barh(
        range(len(shown)), values[shown], color=BLUE, tick_label=[literal(labels[k]) for k in shown.tolist()]
    )
    axes.invert_yaxis()
    axes.axvline(0, color=GREY, linewidth=0.8)


def _two_indices(axes: Axes, indices: Sequence[Sequence[Any]], values: Vector) -> None:
    """A few curves if one index is long and counted, and the other short; otherwise a map."""
    ticks = [sorted(set(index)) if _counted(index) else list(dict.fromkeys(index)) for index in indices]
    places = [{label: k for k, label in enumerate(own)} for own in ticks]
    grid = np.full([len(own) for own in ticks], np.nan)
    grid[tuple([place[label] for label in index] for place, index in zip(places, indices, strict=True))] = (
        values
    )
    along = int(len(ticks[1]) > len(ticks[0]))
    if _counted(ticks[along]) and len(ticks[1 - along]) <= len(CURVE_COLOURS) < len(ticks[along]):
        for label, curve, colour in zip(
            ticks[1 - along], grid if along else grid.T, CURVE_COLOURS, strict=False
        ):
            name = f"[{label}, :]" if along else f"[:, {label}]"
            _line(axes, np.array(ticks[along]), curve, color=colour, label=literal(name))
        axes.legend(frameon=False, fontsize="x-small", ncols=2)
        return
    signed = np.nanmin(grid) < 0 < np.nanmax(grid)
    reach = np.nanmax(abs(grid))
    colours: dict[str, Any] = (
        {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if signed else {"cmap": "Blues"}
    )
    axes.figure.colorbar(axes.imshow(grid, aspect="auto", interpolation="nearest", **colours), ax=axes)
    for axis, own in zip((axes.yaxis, axes.xaxis), ticks, strict=True):
        every = -(-len(own) // 10)
        axis.set_ticks(range(0, len(own), every), list(map(literal, own[::every])))
    if not _counted(ticks[1]):
        axes.tick_params(axis="x", labelrotation=30)
