"""Correcting an echo-planar scan: from a reversed pair, or from one scan and a T1."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from suscept import progress
from suscept.devices import on_device
from suscept.epi.choices import matching_model, require_one_description
from suscept.epi.outcome import Correction
from suscept.epi.pair.correction import PairPlan, correct_pair
from suscept.epi.pair.merged import read_merged
from suscept.epi.pair.reading import read_pair
from suscept.epi.single.reading import read_single
from suscept.io.images import Source, load_single
from suscept.limits import require_memory
from suscept.methods import DEFAULTS, find_method

# Measured at the peak, which is in the pair solver's last level. One scan takes less.
_BYTES_PER_VOXEL = 260


def correct_epi(
    first: Source,
    second: Source | None = None,
    *,
    acqparams: str | Path | None = None,
    method: str | Path = DEFAULTS["epi"],
    pe: str | None = None,
    readout_time: float | Sequence[float] | None = None,
    t1: Source | None = None,
    refine: bool = False,
    jacobian: bool = True,
    options: Mapping[str, object] | None = None,
    voxel_size: Sequence[float] | None = None,
    device: str = "auto",
) -> Correction:
    """Undo the distortion of two echo-planar scans with opposite phase encoding, or of one scan from its T1.

    Args:
        first, second: Files, DICOM folders or volumes, 3D or 4D.
        acqparams: TOPUP's table. `first` then holds all the volumes, and there is no `second`.
        method: A name from `suscept methods`, or a model file.
        pe: The first scan's direction, such as "j-", when the sidecars do not give it.
        readout_time: Seconds, one for both scans or one for each. 0 marks a scan without distortion.
        t1: A T1 of the same head. With one scan it gives the field. With a pair it guides `variational`, and is
            aligned for review with any method.
        refine: Start `variational` from the chosen method's field.
        jacobian: Scale the singly corrected images so that signal is conserved.
        options: The method's parameters.
        voxel_size: Millimetres, for MATLAB files.
        device: auto, cpu, cuda or mps.

    Example:
        >>> from suscept.simulate.epi import simulate_pair
        >>> scans = simulate_pair(spacing=5.0)
        >>> result = correct_epi(scans.first, scans.second)
        >>> result.grade.value, result.field_hz.metadata["Units"]
        ('good', 'Hz')
    """
    times = () if readout_time is None else np.atleast_1d(readout_time).tolist()
    require_one_description(
        has_second=second is not None, has_table=bool(acqparams), has_t1=t1 is not None, has_facts=bool(pe or times)
    )
    if second is None and not acqparams and t1 is not None:
        # Alignment loads SimpleITK, which most runs do not need.
        from suscept.epi.single.correction import correct_single

        model = matching_model(method, options, refine=refine)
        with progress.span("Reading the scans", 0, 0.1):
            scan = read_single(first, t1, pe, times, voxel_size)
        require_memory(_BYTES_PER_VOXEL * float(np.prod(scan.image.shape)), f"Correcting {scan.image.name}")
        return on_device(device, lambda place: correct_single(scan, model, place, jacobian=jacobian))

    chosen = find_method("epi", method)
    plan = PairPlan(chosen, chosen.settings(options), refine, jacobian)
    with progress.span("Reading the scans", 0, 0.1):
        if second is None:
            pair = read_merged(first, Path(str(acqparams)), voxel_size)
        else:
            pair = read_pair(first, second, pe, times, voxel_size)
        anatomy = None if t1 is None else load_single(t1, voxel_size).finite().varying()
    require_memory(_BYTES_PER_VOXEL * float(np.prod(pair.first.shape)), f"Correcting {pair.first.name}")
    return on_device(device, lambda place: correct_pair(pair, anatomy, plan, place))
