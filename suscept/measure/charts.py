"""Charts as plain data, which the scene turns into plot nodes and the report into pictures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from suscept.io.tables import Row
from suscept.measure.metrics import Comparison
from suscept.measure.regions import Region
from suscept.measure.statistics import valid_values
from suscept.volume import Volume

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442", "#777777")
_SCATTERED_VOXELS = 3000


@dataclass(frozen=True)
class Curve:
    """For bars, `x` holds the categories' names."""

    name: str
    x: Sequence | np.ndarray
    y: Sequence | np.ndarray
    style: Literal["line", "dots", "bars"] = "line"


@dataclass(frozen=True)
class Chart:
    title: str
    x_title: str
    y_title: str
    curves: list[Curve]


def _by_map(rows: Sequence[Row], x: str, y: str) -> list[Curve]:
    names = dict.fromkeys(row["map"] for row in rows)
    groups = {name: [row for row in rows if row["map"] == name and row[y] is not None] for name in names}
    return [Curve(name, [row[x] for row in group], [row[y] for row in group]) for name, group in groups.items()]


def slice_profile(slices: Sequence[Row], metric: str = "rmse") -> Chart:
    unit = f" ({slices[0]['unit']})" if metric == "rmse" else " (%)" if metric in ("nrmse", "hfen") else ""
    return Chart(f"{metric.upper()} by slice", "Axial slice", metric.upper() + unit, _by_map(slices, "slice", metric))


def cone_profile(angles: Sequence[Row]) -> Chart:
    curves = _by_map(angles, "degrees_from_cone", "rms_error")
    return Chart("Error against angle from the cone", "Degrees from the cone", "RMS error in k-space", curves)


def scatter(reference: Volume, differences: Mapping[str, Volume], mask: np.ndarray) -> Chart:
    step = max(int(mask.sum()) // _SCATTERED_VOXELS, 1) | 1
    truth, unit = reference.array[mask][::step], reference.metadata.get("Units", "unknown")
    curves = [Curve(name, truth, truth + item.array[mask][::step], "dots") for name, item in differences.items()]
    ends = [float(truth.min()), float(truth.max())]
    return Chart(
        "Against the identity", f"Reference ({unit})", f"Map ({unit})", [*curves, Curve("identity", ends, ends)]
    )


def comparison_charts(comparison: Comparison) -> list[Chart]:
    dots = scatter(comparison.reference, comparison.differences, comparison.mask)
    return [slice_profile(comparison.slices), dots, cone_profile(comparison.angles)]


def histogram(maps: Mapping[str, Volume], region: Region) -> Chart:
    values = {name: valid_values(volume, region)[0] for name, volume in maps.items()}
    together = np.concatenate(list(values.values()))
    edges = np.histogram_bin_edges(together, int(np.clip(2 * len(together) ** 0.4, 6, 32)))
    curves = [
        Curve(name, edges.repeat(2), np.pad(np.histogram(v, edges)[0].repeat(2), 1)) for name, v in values.items()
    ]
    unit = next(iter(maps.values())).metadata.get("Units", "unknown")
    return Chart(f"Values in {region.name}", f"Value ({unit})", "Voxels", curves)


def cnr_chart(contrasts: Sequence[Row]) -> Chart:
    rows = [
        row | {"pair": f"{row['roi_name']} / {row['background_name']}", "cnr": row["cnr"] or 0} for row in contrasts
    ]
    curves = [Curve(curve.name, curve.x, curve.y, "bars") for curve in _by_map(rows, "pair", "cnr")]
    return Chart("Contrast-to-noise ratio", "ROI / background", "CNR", curves)
