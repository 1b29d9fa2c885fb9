"""Slices side by side, pasted together with Pillow. matplotlib takes longer to draw them than a pair to correct."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from suscept.io.tables import shown
from suscept.measure.display import Look
from suscept.volume import AxisOrder, Triple, Volume

# For the plane across each RAS axis: the directions at the picture's left and top.
LETTERS = {2: ("R", "A"), 1: ("R", "S"), 0: ("A", "S")}
LETTER_COLOUR = "#56B4E9"
OUTLINE_COLOUR = "#FF8C00"

# In pixels. Above the slices are the titles, and below them the colour bars with their values and unit.
_PAGE_WIDTH = 1100
_WIDEST_COLUMN = 330
_GAP = 4
_TITLE_HEIGHT = 36
_FOOT_HEIGHT = 68
_BAR_HEIGHT = 10
_TITLE_FONT = 15
_SMALL_FONT = 12
_THUMBNAIL = 180


@dataclass(frozen=True)
class Column:
    """One image of a picture. `limits` are the values at the two ends of its colours."""

    volume: Volume
    look: Look
    limits: tuple[float, float]
    outline: Volume | None = None


def slices(columns: Sequence[Column], point: Triple, planes: Sequence[int] = (2, 1, 0)) -> bytes:
    """Axial, coronal and sagittal slices through a RAS point, one column an image, as radiologists view them."""
    first = AxisOrder.canonical(columns[0].volume).apply(columns[0].volume)
    extent = first.spacing * first.shape
    width = min(_PAGE_WIDTH // len(columns), _WIDEST_COLUMN)
    shapes = [np.delete(extent, plane) for plane in planes]
    heights = [round(width * min(max(up / across, 0.25), 1.4)) for across, up in shapes]
    picture = Image.new("RGB", (width * len(columns), _TITLE_HEIGHT + sum(heights) + _FOOT_HEIGHT))
    for place, column in enumerate(columns):
        parts = [_title(column.look.title, width)]
        for plane, height in zip(planes, heights):
            parts.append(_slice(column, point, plane, (width, height), lettered=place == 0))
        parts.append(_colour_bar(column, width))
        top = 0
        for part in parts:
            picture.paste(part, (place * width, top))
            top += part.height
    return _png(picture)


def thumbnail(column: Column, point: Triple) -> bytes:
    """The axial slice through an RAS point, 180 pixels wide."""
    return _png(_slice(column, point, 2, (_THUMBNAIL, _THUMBNAIL), lettered=False))


def cut(volume: Volume, point: Triple, plane: int) -> tuple[np.ndarray, np.ndarray]:
    """The slice through an RAS point as rows and columns, the patient's right first, and its pixels' size in mm."""
    volume = AxisOrder.canonical(volume).apply(volume)
    index = int(np.clip(round((np.linalg.inv(volume.affine) @ [*point, 1])[plane]), 0, volume.shape[plane] - 1))
    return volume.array[(slice(None),) * plane + (index,)].T[:, ::-1], np.delete(volume.spacing, plane)


def _slice(column: Column, point: Triple, plane: int, room: tuple[int, int], *, lettered: bool) -> Image.Image:
    """A black picture of the size `room`, with the slice in its middle in true proportions."""
    values, pixel_mm = cut(column.volume, point, plane)
    extent = pixel_mm * values.shape[::-1]
    scale = ((np.array(room) - _GAP) / extent).min()
    width, height = np.maximum(np.round(extent * scale), 1).astype(int).tolist()
    # A picture's rows run downwards.
    colours = _coloured(values[::-1], column, (width, height))
    image = Image.fromarray(colours)
    if column.outline is not None:
        labels = cut(column.outline, point, plane)[0][::-1]
        image.paste(OUTLINE_COLOUR, mask=Image.fromarray(_borders(labels, (width, height))))
    picture = Image.new("RGB", room)
    left = (room[0] - width) // 2
    top = (room[1] - height) // 2
    picture.paste(image, (left, top))
    if lettered:
        pen = ImageDraw.Draw(picture)
        at_left, at_top = LETTERS[plane]
        pen.text(
            (left + 2, room[1] / 2),
            at_left,
            LETTER_COLOUR,
            _font(_SMALL_FONT),
            anchor="lm",
            stroke_width=1,
            stroke_fill="black",
        )
        pen.text(
            (room[0] / 2, top + 2),
            at_top,
            LETTER_COLOUR,
            _font(_SMALL_FONT),
            anchor="mt",
            stroke_width=1,
            stroke_fill="black",
        )
    return picture


def _coloured(values: np.ndarray, column: Column, size: tuple[int, int]) -> np.ndarray:
    """Rows of RGB bytes, `size` wide and high. What is not a number is black."""
    low, high = column.limits
    shares = ((values.astype(float) - low) / ((high - low) or 1)).clip(0, 1)
    # Between the two sides of a wrap, a phase has none of the values in between.
    smoothing = Image.Resampling.NEAREST if column.look.colours == "twilight" else Image.Resampling.BILINEAR
    resized = Image.fromarray(shares.astype(np.float32)).resize(size, smoothing)
    return column.look.colour_map(np.array(resized), bytes=True)[..., :3]


def _borders(labels: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """The pixels, of a picture `size` wide and high, whose label differs from that above or to the left."""
    resized = np.array(Image.fromarray(labels.astype(np.float32)).resize(size, Image.Resampling.NEAREST))
    borders = np.zeros(resized.shape, bool)
    borders[1:] = resized[1:] != resized[:-1]
    borders[:, 1:] |= resized[:, 1:] != resized[:, :-1]
    return borders


def _title(text: str, width: int) -> Image.Image:
    """On one line. A long title gets smaller letters, and then loses its middle: names differ at their ends."""
    text = " ".join(text.split())
    size = _TITLE_FONT
    while size > _SMALL_FONT and _font(size).getlength(text) > width - _GAP:
        size -= 1
    while _font(size).getlength(text) > width - _GAP and len(text) > 3:
        kept = (len(text) - 2) // 2
        text = f"{text[:kept]}…{text[-kept:]}"
    picture = Image.new("RGB", (width, _TITLE_HEIGHT))
    ImageDraw.Draw(picture).text((width / 2, _TITLE_HEIGHT / 2), text, "white", _font(size), anchor="mm")
    return picture


def _colour_bar(column: Column, width: int) -> Image.Image:
    left = round(0.14 * width)
    length = width - 2 * left
    values = np.linspace(*column.limits, length)
    picture = Image.new("RGB", (width, _FOOT_HEIGHT))
    picture.paste(Image.fromarray(_coloured(values[None], column, (length, _BAR_HEIGHT))), (left, _BAR_HEIGHT))
    pen = ImageDraw.Draw(picture)
    below = 2 * _BAR_HEIGHT
    for x, value in zip(np.linspace(left, left + length - 1, 3), np.linspace(*column.limits, 3)):
        pen.line([(x, below), (x, below + _GAP)], "white")
        pen.text((x, below + 2 * _GAP), shown(float(f"{value:.3g}")), "white", _font(_SMALL_FONT), anchor="ma")
    unit = " ".join(str(column.volume.metadata.get("Units", "")).split())
    pen.text((width / 2, _FOOT_HEIGHT - 2 * _GAP), unit, "white", _font(_SMALL_FONT), anchor="md")
    return picture


@cache
def _font(pixels: int) -> ImageFont.FreeTypeFont:
    """That of the charts."""
    file = Path(matplotlib.get_data_path()) / "fonts" / "ttf" / "DejaVuSans.ttf"
    return ImageFont.truetype(io.BytesIO(file.read_bytes()), pixels)


def _png(picture: Image.Image) -> bytes:
    data = io.BytesIO()
    picture.save(data, "png", compress_level=3)
    return data.getvalue()
