"""Charts, and the slices that stand in a figure, drawn with matplotlib."""

import io
import textwrap
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from scipy import ndimage

from suscept.measure.charts import COLOURS, Chart
from suscept.measure.kspace import CONE_DEGREES
from suscept.report.slices import LETTER_COLOUR, LETTERS, OUTLINE_COLOUR, Column, cut
from suscept.volume import Triple


def png(figure: Figure) -> bytes:
    """A PNG file's contents. A user's text in a script that the font lacks is no cause for a warning."""
    data = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(data, format="png", pil_kwargs={"compress_level": 3})
    return data.getvalue()


def literal(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def draw_slice(axes: Axes, column: Column, point: Triple, plane: int, *, lettered: bool) -> AxesImage:
    values, (width, height) = cut(column.volume, point, plane)
    low, high = column.limits
    smoothing = "nearest" if column.look.colours == "twilight" else "bilinear"
    image = axes.imshow(values, column.look.colour_map, vmin=low, vmax=high, origin="lower", interpolation=smoothing)
    axes.set(aspect=height / width, autoscale_on=False)
    axes.set_axis_off()
    if column.outline is not None:
        borders = _borders(cut(column.outline, point, plane)[0])
        axes.add_collection(LineCollection(borders, colors=OUTLINE_COLOUR, lw=0.8))
    if lettered:
        for letter, (x, y) in zip(LETTERS[plane], ((0.01, 0.5), (0.5, 0.94))):
            axes.text(x, y, letter, color=LETTER_COLOUR, fontsize=8, transform=axes.transAxes)
    return image


def _borders(labels: np.ndarray) -> list[list[tuple[float, float]]]:
    """A short line between each two neighbouring pixels that differ."""
    across = [[(x + 0.5, y - 0.5), (x + 0.5, y + 0.5)] for y, x in np.argwhere(labels[:, 1:] != labels[:, :-1])]
    return across + [[(x - 0.5, y + 0.5), (x + 0.5, y + 0.5)] for y, x in np.argwhere(labels[1:] != labels[:-1])]


def kspace_planes(columns: Sequence[Column]) -> bytes:
    """The plane that holds the left-right axis and B0, with the cone of zeros dashed."""
    figure = Figure(figsize=(min(4.2 * len(columns), 10), 3.7), dpi=110, layout="constrained")
    for axes, column in zip(figure.subplots(1, len(columns), squeeze=False)[0], columns):
        volume = column.volume
        reach = float(volume.spacing.min() * (volume.shape[0] // 2))
        frequencies = np.linspace(-reach, reach, 201)
        z, x = np.meshgrid(frequencies, frequencies, indexing="ij")
        positions = np.tensordot(np.linalg.inv(volume.affine)[:3], [x, 0 * x, z, 1 + 0 * x], 1)
        plane = ndimage.map_coordinates(volume.array, positions, order=1, mode="nearest")
        low, high = column.limits
        image = axes.imshow(
            plane, column.look.colour_map, vmin=low, vmax=high, origin="lower", extent=[-reach, reach] * 2
        )
        for sign in (1, -1):
            axes.axline((0, 0), slope=sign / np.tan(np.radians(CONE_DEGREES)), color="#56B4E9", lw=0.8, ls=(0, (5, 8)))
        axes.set(title=literal(column.look.title), xlabel="Left-right (cycles/mm)", ylabel="Along B0 (cycles/mm)")
        figure.colorbar(image, shrink=0.7, label=volume.metadata["Units"])
    return png(figure)


def charts(items: Sequence[Chart]) -> bytes:
    """Side by side, as a PNG."""
    figure = Figure(figsize=(10, 3.8), dpi=110, layout="constrained")
    for axes, chart in zip(figure.subplots(1, len(items), squeeze=False)[0], items):
        draw_chart(axes, chart)
    return png(figure)


def draw_chart(axes: Axes, chart: Chart) -> None:
    """For reports, and for the viewer's plot views."""
    handles: list[Artist | BarContainer] = []
    for place, curve in enumerate(chart.curves):
        colour = COLOURS[place % len(COLOURS)]
        if curve.style == "bars":
            width = 0.8 / len(chart.curves)
            slots = np.arange(len(curve.x))
            middles = slots - 0.4 + (place + 0.5) * width
            handles.append(axes.bar(middles, curve.y, width, color=colour, yerr=curve.errors or None, capsize=2))
            names = [
                literal(textwrap.fill(str(name), 10 if len(curve.x) <= 8 else 60, max_lines=5)) for name in curve.x
            ]
            axes.set_xticks(slots, names, fontsize=7, rotation=90 if len(names) > 8 else 0)
        elif curve.style == "dots":
            crowded = len(curve.y) > 20
            size = 6 if crowded else 50
            opacity = 0.5 if crowded else 1
            handles.append(axes.scatter(curve.x, curve.y, size, colour, alpha=opacity, linewidths=0))
        else:
            handles += axes.plot(curve.x, curve.y, color=colour)
    axes.set(title=literal(chart.title), xlabel=literal(chart.x_title), ylabel=literal(chart.y_title))
    axes.spines[["top", "right"]].set_visible(False)
    if handles:
        axes.legend(
            handles, [literal(curve.name) for curve in chart.curves], framealpha=0.9, edgecolor="none", fontsize=8
        )


def box_plots(plots: Mapping[str, Mapping[str, Sequence[float]]]) -> bytes:
    """One panel for each title, with one box for each of its groups."""
    rows = -(-len(plots) // 4)
    figure = Figure(figsize=(10, 2.8 * rows), dpi=100, layout="constrained")
    for place, (title, groups) in enumerate(plots.items()):
        axes = figure.add_subplot(rows, 4, place + 1)
        axes.boxplot(list(groups.values()), medianprops={"color": COLOURS[0]}, widths=0.5)
        axes.set_xticks(range(1, len(groups) + 1), [literal(name) for name in groups], fontsize=8, rotation=20)
        axes.set_title(literal(title), fontsize=9, wrap=True)
        axes.spines[["top", "right"]].set_visible(False)
    return png(figure)
