"""TOPUP's own input: one file of all the volumes, and a table with each one's direction and readout time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isclose
from pathlib import Path

from suscept.checks import Remarks
from suscept.epi.pair.reading import ChosenImage, Pair, checked_readout_time, pair_of
from suscept.epi.pair.volumes import reference_volume
from suscept.errors import InputError
from suscept.io.fsl import AcqparamsRow, read_acqparams
from suscept.io.images import Source, open_series
from suscept.io.series import Series
from suscept.io.tables import counted

# Readout times this close are one time, rounded differently.
_SAME_TIME_SHARE = 0.005


@dataclass(frozen=True)
class _Group:
    """The volumes that were encoded alike."""

    row: AcqparamsRow
    volumes: tuple[int, ...]

    @property
    def numbers(self) -> str:
        first = self.volumes[0] + 1
        if len(self.volumes) > 2 and self.volumes[-1] - self.volumes[0] == len(self.volumes) - 1:
            return f"volume {first} to {self.volumes[-1] + 1}"
        return "volume " + ", ".join(str(index + 1) for index in self.volumes)


def read_merged(source: Source, table: str | Path, voxel_size: Sequence[float] | None = None) -> Pair:
    """The pair that holds the first distorted volume. Volumes with other rows make its `further` pairs."""
    series = open_series(source, voxel_size)
    groups = _groups(_rows(series, Path(table)))
    couples = _couples(groups)
    if not couples:
        listed = "; ".join(f"{group.row.encoding} for {group.row.readout_seconds:g} s" for group in groups)
        raise InputError(
            f"{table} lists no two opposite directions ({listed}). Add a volume with reversed phase encoding, or one "
            "without distortion, whose readout time is 0.",
            about="acqparams",
        )
    paired = [group for group in groups if any(group in couple for couple in couples)]
    scans = {group: _scan(series, group) for group in paired}
    main, *further = [pair_of(scans[one], scans[other]) for one, other in couples]
    notices = [
        f"No opposite direction matches {group.numbers} of {series.header.name}, which was not used."
        for group in groups
        if group not in paired
    ]
    return replace(main, further=tuple(further), remarks=Remarks.of(main.remarks, *notices))


def _rows(series: Series, table: Path) -> list[AcqparamsRow]:
    rows = read_acqparams(table, series.header)
    if len(rows) != series.frames:
        raise InputError(
            f"{series.header.name} has {counted(series.frames, 'volume')} but {table} has {counted(len(rows), 'row')}. "
            "Write one row for each volume.",
            about="acqparams",
        )
    for number, row in enumerate(rows, start=1):
        if row.readout_seconds:
            checked_readout_time(row.readout_seconds, f"{table}, row {number}", "acqparams")
    return rows


def _groups(rows: Sequence[AcqparamsRow]) -> list[_Group]:
    """In the order of their first volumes. Without distortion a direction means nothing."""
    members: dict[AcqparamsRow, list[int]] = {}
    for index, row in enumerate(rows):
        same_time = [
            key for key in members if isclose(key.readout_seconds, row.readout_seconds, rel_tol=_SAME_TIME_SHARE)
        ]
        alike = [key for key in same_time if key.encoding == row.encoding or not row.readout_seconds]
        members.setdefault(alike[0] if alike else row, []).append(index)
    return [_Group(row, tuple(volumes)) for row, volumes in members.items()]


def _couples(groups: Sequence[_Group]) -> list[tuple[_Group, _Group]]:
    """Each group with the partner whose readout time is nearest its own. The earlier distorted one comes first."""
    distorted = [group for group in groups if group.row.readout_seconds]
    undistorted = [group for group in groups if not group.row.readout_seconds]
    couples: list[tuple[_Group, _Group]] = []
    for group in distorted:
        if any(group in couple for couple in couples):
            continue
        opposite = [other for other in distorted if other.row.encoding == group.row.encoding.opposite]
        if opposite:
            gaps = [abs(other.row.readout_seconds - group.row.readout_seconds) for other in opposite]
            partner = opposite[gaps.index(min(gaps))]
            couples.append((group, partner) if group.volumes < partner.volumes else (partner, group))
        elif undistorted:
            couples.append((group, undistorted[0]))
    if couples and undistorted and not any(undistorted[0] in couple for couple in couples):
        couples.append((couples[0][0], undistorted[0]))
    return couples


def _scan(series: Series, group: _Group) -> ChosenImage:
    """The table overrides the file's sidecar, which can describe only one of the merged scans."""
    image, note = reference_volume(series, group.volumes)
    facts: dict[str, object] = {
        "PhaseEncodingDirection": str(group.row.encoding),
        "TotalReadoutTime": group.row.readout_seconds,
    }
    if "MagneticFieldStrength" in image.metadata:
        facts["MagneticFieldStrength"] = image.metadata["MagneticFieldStrength"]
    metadata = image.like(image.array, **facts).metadata
    return ChosenImage(replace(image, metadata=metadata, name=f"{group.numbers} of {image.name}"), note)
