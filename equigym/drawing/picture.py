"""Drawing a scene with matplotlib."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse import csgraph

from equigym import _checks
from equigym._arrays import Array
from equigym.drawing.scenes import Scene
from equigym.games import Game
from equigym.io.files import replacing

SIZE, DPI = (8.0, 4.8), 100
MASS, FLOW, MARK, FAINT = "#2b6cb0", "#dd6b20", "#c53030", "#d5dae1"
MOST_LINKS = 4000  # beyond this only the busiest are drawn


def canvas(size: tuple[float, float] = SIZE, layout: Any = None) -> Figure:
    """A figure that needs no screen, and that pyplot does not keep."""
    figure = Figure(size, DPI, layout=layout)
    FigureCanvasAgg(figure)
    return figure


def window() -> Figure:
    """A figure on the screen, if there is one."""
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=SIZE, dpi=DPI)
    if figure.canvas.required_interactive_framework:
        pyplot.show(block=False)
    return figure


def save(figure: Figure, path: Path) -> None:
    kind = _checks.choice("kind of picture", path.suffix.lower()[1:], ["png", "svg", "pdf", "jpg"])
    with replacing(path) as file:
        figure.savefig(file, format=kind, dpi=130)


def draw(
    figure: Figure, game: Game, scene: Scene, title: str, scores: dict[int, float] | None = None, horizon: int = 1
) -> None:
    """The map, and beside it the `scores` of an episode so far."""
    figure.clear()
    draw_map(figure.add_axes((0.01, 0.06, 0.98 if scores is None else 0.6, 0.85)), game, scene)
    figure.text(0.02, 0.94, title, size=12, parse_math=False)
    key = f"discs: mass, up to {scene.masses.max():.3g}"
    busiest = scene.flows[scene.tails != scene.heads].max(initial=0)
    figure.text(0.02, 0.02, key + f"    arrows: flow, up to {busiest:.3g}" * bool(busiest > 1e-100), size=8, c="0.35")
    if scores is not None:
        axes, shown = figure.add_axes((0.71, 0.14, 0.26, 0.72)), np.maximum(list(scores.values()), 1e-12)
        axes.plot(list(scores), shown, ".-", color=MASS)
        low, high = shown.min(initial=0.1) / 2, shown.max(initial=1) * 2
        axes.set(yscale="log", xlim=(0, horizon), ylim=(low, high), xlabel="step", ylabel="score")
        axes.xaxis.get_major_locator().set_params(integer=True, nbins=5)  # type: ignore[call-arg]
        axes.minorticks_off()
        axes.spines[["top", "right"]].set_visible(False)


def draw_map(axes: Axes, game: Game, scene: Scene, most: tuple[float, float] | None = None) -> None:
    """Discs as large as their masses, and arrows as wide as their flows. Maps may share the `most` of both."""
    points = _layout(scene) if game.positions is None else game.positions
    points = (points - points.mean(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)
    spacing = min(0.25, len(points) ** -0.5)
    moving = np.flatnonzero(scene.tails != scene.heads)
    moving = moving[np.argsort(scene.flows[moving], kind="stable")[-MOST_LINKS:]]
    tails, heads, flows = scene.tails[moving], scene.heads[moving], scene.flows[moving]
    curves = _curves(points, tails, heads, moving)
    axes.add_collection(LineCollection(list(curves), colors=FAINT, linewidths=0.6, zorder=0))
    most_mass, most_flow = most or (scene.masses.max(), flows.max(initial=0))
    shares = flows / max(most_flow, 1e-100)
    busy = shares > 0.01
    widths = (1 + 20 * spacing) * shares[busy]
    axes.add_collection(LineCollection(list(curves[busy]), colors=FLOW, linewidths=widths, alpha=0.6, zorder=1))
    if 0 < busy.sum() <= 200:
        middle, way = curves[busy, 5], curves[busy, 6] - curves[busy, 4]
        way *= (0.02 + 0.03 * shares[busy, None]) / np.maximum(np.linalg.norm(way, axis=1, keepdims=True), 1e-12)
        style: dict[str, Any] = {"headwidth": 9, "headlength": 12, "headaxislength": 10, "minlength": 0}
        axes.quiver(*middle.T, *way.T, color=FLOW, pivot="mid", scale=1, units="xy", angles="xy", width=0.004, **style)
    areas = 11_000 * spacing**2 * np.maximum(scene.masses, 0) / (most_mass or 1.0)
    axes.scatter(points[:, 0], points[:, 1], s=areas + 20 * spacing, color=MASS, alpha=0.85, linewidths=0, zorder=2)
    if scene.marked is not None:
        axes.plot(*points[scene.marked], "*", color=MARK, markersize=18, markeredgecolor="white", zorder=4)
    names: Any = game.names if game.names else getattr(game, "nodes", range(len(points)))
    for name, point, area in zip(names, points, areas) if len(points) <= 40 else ():
        offset: dict[str, Any] = {"xytext": (0, 2 + np.sqrt(area) / 2), "textcoords": "offset points"}
        axes.annotate(str(name), point, ha="center", size=7, zorder=3, parse_math=False, **offset)
    axes.set_aspect("equal", "datalim")
    axes.margins(0.1)
    axes.set_axis_off()


def _curves(points: Array, tails: Array, heads: Array, order: Array) -> Array:
    """(links, 11, 2) arcs that bend to the right, further for each parallel link, so that none hides another."""
    pair = tails.astype(np.int64) * len(points) + heads
    ranked = np.lexsort((order, pair))
    rank = np.empty(len(pair))
    rank[ranked] = np.arange(len(pair)) - np.searchsorted(pair[ranked], pair[ranked])
    along, chord = np.linspace(0, 1, 11)[:, None], (points[heads] - points[tails])[:, None]
    bulge = (0.25 + 0.45 * rank)[:, None, None] * along * (1 - along)
    return points[tails][:, None] + along * chord + bulge * chord[..., ::-1] * [1, -1]


def _layout(scene: Scene) -> Array:
    """Positions for a game that has none: its distances in hops, scaled to the plane; or a circle if all are near."""
    count = len(scene.masses)
    graph = sparse.csr_matrix((np.ones(len(scene.tails)), (scene.tails, scene.heads)), shape=(count, count))
    pivots = np.unique(np.linspace(0, count - 1, 60).astype(int))
    hops = csgraph.shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    longest, angles = hops[np.isfinite(hops)].max(), 2 * np.pi * np.arange(count) / count
    circle = np.stack([np.sin(angles), np.cos(angles)], axis=1)
    if longest <= 2:
        return circle
    squares = np.minimum(hops, longest + 1) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    directions, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    points = directions[:, :2] * np.sqrt(lengths[:2])
    return points / np.abs(points).max() + 0.5 / longest * circle[np.arange(count) * 7 % count]  # twins move apart
