"""What a request's inputs say about themselves, for a panel to show before Run."""

from typing import Any

from suscept.epi.pair import Encoding, read_pair, readout_time, reference_volume, suggest_axis
from suscept.errors import InputError
from suscept.io.images import open_series
from suscept.io.tables import shown
from suscept.jobs.requests import EpiRequest, QsmRequest, Request
from suscept.jobs.run import source
from suscept.methods import find_method
from suscept.qsm.scan import read_scan
from suscept.volume import Volume


def inspect(request: Request) -> dict[str, Any]:
    """`summary` is a sentence, `read` holds values by the request's field names, and `problem` blocks a run."""
    found: dict[str, Any] = {"summary": "", "read": {}, "problem": "", "warnings": []}
    try:
        if isinstance(request, EpiRequest):
            _inspect_pair(request, found)
        elif isinstance(request, QsmRequest):
            _inspect_scan(request, found)
    except InputError as error:
        found["problem"] = str(error)
    return found


def _grid(volume: Volume) -> str:
    return f"{'×'.join(map(str, volume.shape))} voxels of {'×'.join(f'{size:.3g}' for size in volume.spacing)} mm"


def _inspect_pair(request: EpiRequest, found: dict[str, Any]) -> None:
    scans = [open_series(source(request, path), request.voxel_size) for path in (request.first, request.second)]
    header, encoding = scans[0].header, Encoding.of(scans[0].header)
    found["summary"] = f"{_grid(header)}; {scans[0].frames} and {scans[1].frames} volumes."
    if encoding:
        found["read"]["pe"] = str(encoding) + ("" if encoding.sign else ", sign unknown")
        found["read"]["readout_times"] = shown([readout_time(scan.header, encoding.axis)[0] for scan in scans]).strip(
            ", "
        )
    elif not request.pe and not Encoding.of(scans[1].header):
        first, second = (reference_volume(scan)[0] for scan in scans)
        axis = "ijk"[suggest_axis(first.array, second.matched_to(first).array)]
        raise InputError(f"Choose the phase-encoding direction: the files do not state it. The images suggest {axis}.")
    found["warnings"] = read_pair(scans[0], scans[1], request.pe, request.readout_times).warnings


def _inspect_scan(request: QsmRequest, found: dict[str, Any]) -> None:
    several = find_method("qsm", request.method).orientations > 1
    paths = request.sources[: 1 if several else None], request.magnitude[: 1 if several else None]
    phase, magnitude = ([source(request, path) for path in group] for group in paths)
    scan = read_scan(phase, magnitude, request.acquisition())
    echoes = f"; {len(scan.echo_times)} echo{'es' * (len(scan.echo_times) > 1)}" * bool(scan.echo_times)
    found["summary"] = f"{_grid(scan.signal)}{echoes}, {'without' if scan.magnitude is None else 'with'} magnitude."
    keys = {"echo_times": "echo_times_ms", "field_strength": "field_strength_tesla", "phase_scale": "phase_scale"}
    found["read"] = {
        name: shown(scan.facts[key]) for name, key in (keys | {"units": "units"}).items() if key in scan.facts
    }
    found["warnings"] = scan.warnings
