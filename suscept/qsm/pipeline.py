"""The whole reconstruction, from files to a referenced map."""

import re
import time
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from suscept import progress
from suscept.anatomy.nuclei import FoundNuclei
from suscept.checks import Check, Remarks
from suscept.devices import on_device
from suscept.errors import InputError
from suscept.io.images import Source, load_single
from suscept.io.series import Series
from suscept.limits import require_memory
from suscept.methods import DEFAULTS, Method, find_method
from suscept.ops.tensors import masked, to_tensor
from suscept.outcome import Outcome, Plain, Step
from suscept.qsm.checks import explained_sentence, map_checks, map_figures, residual_field
from suscept.qsm.derived.candidates import Finding
from suscept.qsm.derived.foci import FOCI_STEP, find_foci
from suscept.qsm.derived.regions import csf_region, labelled_nuclei
from suscept.qsm.derived.separation import Relaxation, separated
from suscept.qsm.derived.settings import RELAXATION_CONSTANT, require_one_reference, require_relaxation_constant
from suscept.qsm.fields import Fields, prepare_fields
from suscept.qsm.inversion.coregistration import combined_orientations
from suscept.qsm.inversion.strong_sources import bleed_check
from suscept.qsm.problem import Field, Inversion
from suscept.qsm.reading.scan import Scan, read_scan
from suscept.qsm.reading.stated import Stated
from suscept.qsm.recent import RecentFields, fingerprint
from suscept.volume import Volume

WHOLE_BRAIN = "whole-brain mean"
CSF = "mean of the CSF in the lateral ventricles"
# The peak that was measured for the default methods.
_BYTES_PER_VOXEL = 165
_BYTES_PER_ECHO_VOXEL = 25
_B0_ASSUMED = " B0 was assumed to point along the head-foot axis of the header."
_TENSOR_ENTRIES = np.triu_indices(3)

_recent = RecentFields()


@dataclass(frozen=True, kw_only=True)
class QsmResult(Outcome):
    """All on the first phase image's grid. Susceptibility and fields are in ppm, paramagnetic positive.

    Attributes:
        total_field: Before background removal; for a local field as input, that input.
        residual: The local field less the field that `chi` would make.
        mask: Where `chi` is valid. `brain_mask` is the wider mask from before background removal.
        phase: The last echo, wrapped, in radians.
        echo_misfit: The RMS by which the echoes miss their line through time, in radians; needs three echoes.
        r2star: In 1/s; needs the magnitudes of two echoes.
        chi_paramagnetic, chi_diamagnetic: 0 or more, and 0 or less; they add up to `chi`, and need `r2star`.
        nuclei: Labels of the deep nuclei and the ventricles, for a human brain in voxels of up to 3.5 mm.
        findings: Small round foci, as candidates for review. They are the rows of `findings.csv`.
        tensor: From `sti`: xx, xy, xz, yy, yz, zz along RAS. `chi` is then its mean, and `chi33` its part along B0.
    """

    chi: Volume
    local_field: Volume
    total_field: Volume
    residual: Volume
    mask: Volume
    brain_mask: Volume
    magnitude: Volume | None = None
    phase: Volume | None = None
    echo_misfit: Volume | None = None
    swi: Volume | None = None
    minip: Volume | None = None
    r2star: Volume | None = None
    chi_paramagnetic: Volume | None = None
    chi_diamagnetic: Volume | None = None
    nuclei: Volume | None = None
    findings: tuple[Finding, ...] = ()
    tensor: Volume | None = None
    chi33: Volume | None = None
    anisotropy: Volume | None = None


def reconstruct_qsm(
    *inputs: Source,
    magnitude: Source | Sequence[Source] = (),
    mask: Source | None = None,
    start: str = "phase",
    units: str | None = None,
    echo_times: Sequence[float] = (),
    field_strength: float | None = None,
    phase_scale: str = "auto",
    phase_sign: int = 0,
    b0_direction: Sequence[float] | None = None,
    unwrap: str = DEFAULTS["unwrap"],
    background: str = DEFAULTS["background"],
    background_options: Mapping[str, Plain] | None = None,
    method: str | Path = DEFAULTS["qsm"],
    options: Mapping[str, Plain] | None = None,
    reference: Source | None = None,
    reference_label: int | None = None,
    reference_tissue: str = "brain",
    r2: Source | None = None,
    relaxation_constant: float = RELAXATION_CONSTANT,
    voxel_size: Sequence[float] | None = None,
    device: str = "auto",
) -> QsmResult:
    """Turn gradient-echo phase, or a field, into a susceptibility map.

    Args:
        inputs: The files or folder of one scan; with `cosmos` and `sti`, one input for each head orientation.
        magnitude: Needed only when the inputs do not hold it; with several orientations, one for each.
        mask: The brain. Without it one is made.
        start: What the inputs are: "phase", "total-field" or "local-field".
        units: Of a field: "ppm", "hz" or "rad".
        echo_times: Milliseconds. This and `field_strength` (tesla) override the sidecars.
        phase_scale: How the phase is stored, if it is not recognised.
        phase_sign: -1 inverts the phase; 0 chooses by the scanner's maker.
        b0_direction: The main field's direction along the image's R, A and S axes, in place of the header's.
        method: A name from `suscept methods`, or a model file. `options` are its parameters.
        reference: A mask, or a label map with `reference_label`, whose mean is set to zero. Else the whole brain's is.
        reference_tissue: "csf" sets the mean of the lateral ventricles to zero, and needs no `reference`.
        r2: A map of R2 in 1/s, aligned with the scan, for separating the sources. Without it R2 is assumed.
        relaxation_constant: The R2' that 1 ppm of either kind of source causes at 3 T, in 1/s.
        voxel_size: Millimetres, for MATLAB files.
        device: auto, cpu, cuda or mps.

    Example:
        >>> from suscept.simulate.qsm import simulate_echoes
        >>> scan = simulate_echoes(spacing=5)
        >>> result = reconstruct_qsm(scan.phase, magnitude=scan.magnitude, mask=scan.brain, method="l2")
        >>> result.chi.shape, result.chi.metadata["Units"]
        ((35, 42, 34), 'ppm')
    """
    inversion = find_method("qsm", method)
    removal = find_method("background", background)
    unwrapping = find_method("unwrap", unwrap)
    settings = inversion.settings(options)
    removal_settings = removal.settings(background_options)
    require_relaxation_constant(relaxation_constant)
    require_one_reference(reference_tissue, reference is not None)
    direction = () if b0_direction is None else tuple(b0_direction)
    stated = Stated(start, units, tuple(echo_times), field_strength, phase_scale, phase_sign, voxel_size, direction)
    magnitudes = [magnitude] if isinstance(magnitude, str | Path | Volume | Series) else list(magnitude)
    with progress.span("Reading the scan", 0, 0.1):
        scans = _read_orientations(inputs, magnitudes, stated, inversion)
        brain = None if mask is None else load_single(mask, voxel_size).finite()
        region = None if reference is None else load_single(reference, voxel_size).finite()
        relaxation = Relaxation(relaxation_constant, None if r2 is None else load_single(r2, voxel_size))
    grid = scans[0].signal
    per_voxel = (_BYTES_PER_VOXEL + _BYTES_PER_ECHO_VOXEL * grid.frames) * (1 + inversion.orientations // 3)
    require_memory(per_voxel * float(np.prod(grid.shape)), f"Reconstructing {grid.name}")
    digest = fingerprint(scans, brain, (start, unwrapping.name, removal.name, removal_settings))

    def prepare(place: torch.device) -> list[Fields]:
        prepared = []
        for index, scan in enumerate(scans):
            own_mask = _own_mask(brain, scans[0], scan) if index else brain
            with progress.span("", 0.1 + 0.5 * index / len(scans), 0.1 + 0.5 * (index + 1) / len(scans)):
                prepared.append(prepare_fields(scan, own_mask, start, unwrapping, removal, removal_settings, place))
        return prepared

    def work(place: torch.device) -> QsmResult:
        started = time.perf_counter()
        prepared, reused = _recent.fetch(f"{digest} {place}", lambda: prepare(place))
        result = _inverted(prepared, inversion, settings, _Zero(reference_tissue, region, reference_label), relaxation)
        roles = ["scan"] if len(scans) == 1 else [f"orientation {number + 1}" for number in range(len(scans))]
        return replace(
            result,
            summary=result.summary + (_B0_ASSUMED if any(scan.b0_is_assumed for scan in scans) else ""),
            quality=result.quality | {"earlier_steps_reused": reused},
            acquisitions={role: scan.acquisition for role, scan in zip(roles, scans)},
            seconds=time.perf_counter() - started,
        )

    return on_device(device, work)


def _read_orientations(
    inputs: Sequence[Source], magnitudes: list[Source], stated: Stated, inversion: Method
) -> list[Scan]:
    if len(inputs) < inversion.orientations:
        needed = "an input" if not inputs else f"at least {inversion.orientations} head orientations, one input each"
        raise InputError(f"{inversion.name} needs {needed}, and {len(inputs)} were given.")
    if inversion.orientations == 1:
        return [read_scan(inputs, magnitudes, stated)]
    if len(magnitudes) not in (0, len(inputs)):
        raise InputError(
            f"There are {len(inputs)} orientations but {len(magnitudes)} magnitudes. Give one for each.",
            about="magnitude",
        )
    return [read_scan([source], magnitudes[index : index + 1], stated) for index, source in enumerate(inputs)]


def _own_mask(brain: Volume | None, first: Scan, scan: Scan) -> Volume | None:
    """The given mask fits the first head position. Another scan shares it only if it holds the same voxels."""
    if brain is None or scan.magnitude is not None or scan.signal.shape != first.signal.shape:
        return None
    filled_alike = (first.signal.frame(0).array != 0) == (scan.signal.frame(0).array != 0)
    on_first = brain.resampled(first.signal, order=0)
    return replace(on_first, affine=scan.signal.affine) if filled_alike.mean() > 0.999 else None


@dataclass(frozen=True)
class _Zero:
    """What the user wants the map to be zero in: a region, or one label of it, or else a tissue."""

    tissue: str
    region: Volume | None
    label: int | None


def _inverted(
    prepared: list[Fields], method: Method, settings: Mapping[str, Plain], zero: _Zero, relaxation: Relaxation
) -> QsmResult:
    fields = prepared[0]
    local = fields.local
    # The fields are kept for the next run, so a result gets copies of all that it could change.
    steps = list(deepcopy(fields.steps))
    images = deepcopy(fields.images)
    if len(prepared) > 1:
        with progress.span("Aligning the orientations", 0.6, 0.75):
            local = combined_orientations(prepared)
        directions = [(fields.grid.directions @ field.b0).round(4).tolist() for field in (local, *local.others)]
        steps.append(Step("Registration", "rigid", {"b0_directions": directions}))
    with progress.span("Inverting the field", 0.75 if len(prepared) > 1 else 0.6, 0.93):
        inversion = method(local, options=settings)
    chi = (inversion.chi - masked(inversion.chi, local.mask).mean()) * local.mask
    residual = residual_field(local, chi, inversion.explained)
    figures = map_figures(local, chi, residual) | inversion.figures
    of_map = map_checks(figures, fields.is_brain)
    if fields.is_brain and method.name != "hybrid":
        of_map = Remarks.of(of_map, bleed_check(local, chi))
    progress.report("Looking for foci and nuclei", 0.95)
    findings = find_foci(chi, local.mask, fields.grid.cropped(fields.box), local.length_scale)
    nuclei = labelled_nuclei(fields, chi, local.mask)
    reference = _reference_region(fields, local, zero, nuclei, chi)
    level = masked(chi, reference.inside).mean()
    figures["whole_brain_mean_ppm"] = round(-float(level), 6) + 0.0
    chi = (chi - level) * local.mask
    sources = separated(fields, chi, local.mask, relaxation, reference.name)
    steps += [method.step("Inversion", settings), Step("Reference", reference.name)]
    derived_steps = [deepcopy(FOCI_STEP), *sources.steps]
    if nuclei is not None:
        images["nuclei"] = fields.stored(torch.from_numpy(nuclei.labels), "labels")
        derived_steps.append(nuclei.step)
        of_map += Remarks.of(nuclei.check)
    return QsmResult(
        chi=fields.stored(chi, "ppm", Reference=reference.name),
        chi_paramagnetic=sources.paramagnetic,
        chi_diamagnetic=sources.diamagnetic,
        findings=findings,
        local_field=fields.stored(local.values, "ppm"),
        residual=fields.stored(residual, "ppm"),
        mask=fields.stored(local.mask, "mask"),
        **images,  # type: ignore[arg-type]
        **_tensor_images(fields, local, inversion, reference),  # type: ignore[arg-type]
        steps=tuple(steps),
        derived_steps=tuple(derived_steps),
        quality=figures,
        summary=explained_sentence(figures),
        remarks=Remarks.of(_of_orientations(prepared), inversion.remarks, of_map, reference.remarks, sources.remarks),
    )


def _of_orientations(prepared: list[Fields]) -> Remarks:
    """Every orientation's notices, and the worst of each check, which says whose it is."""
    if len(prepared) == 1:
        return prepared[0].remarks
    worst: dict[str, Check] = {}
    for number, fields in enumerate(prepared, start=1):
        for check in fields.remarks.checks:
            if check.name not in worst or check.grade.severity > worst[check.name].grade.severity:
                # Only the first orientation's images are written, so another's evidence cannot be shown.
                shown = check if number == 1 else replace(check, evidence="", place=None)
                worst[check.name] = replace(shown, found=f"Orientation {number}: {check.found}")
    notices = [notice for fields in prepared for notice in fields.remarks.notices]
    return Remarks.of(*worst.values(), *notices)


@dataclass(frozen=True)
class _Reference:
    """The region whose mean is set to zero."""

    name: str
    inside: Tensor
    remarks: Remarks


def _reference_region(fields: Fields, local: Field, zero: _Zero, nuclei: FoundNuclei | None, chi: Tensor) -> _Reference:
    region = zero.region
    label = zero.label
    if zero.tissue == "csf":
        return _Reference(CSF, to_tensor(csf_region(nuclei, chi, local.spacing), local.device) > 0, Remarks())
    if region is None:
        return _Reference(WHOLE_BRAIN, local.mask, Remarks())
    placed = region.matched_to(fields.grid, order=0)
    values = placed.array[fields.box]
    chosen = values > 0 if label is None else values == label
    inside = (to_tensor(chosen, local.device) > 0) & local.mask
    name = _without_folders(region.name)
    if label is not None:
        name = f"label {label} of {name}"
    if not inside.any():
        raise InputError(
            f"The reference region, {name}, has no voxel inside the final mask. Choose another.", about="reference"
        )
    return _Reference(f"mean of {name}", inside, Remarks.of(*placed.remarks.notices))


def _without_folders(name: str) -> str:
    """The reference's name travels inside the map, and a folder is often named after the patient."""
    last = re.split(r"[/\\]", name)[-1]
    series = re.search(r"@(\d+)[^@.]*(\.\d+[^@.]*)?$", last)
    return f"series {series[1]}" if series else last


def _tensor_images(fields: Fields, local: Field, inversion: Inversion, reference: _Reference) -> dict[str, Volume]:
    if "tensor" not in inversion.images:
        return {}
    level = masked(inversion.chi, reference.inside).mean()
    to_ras = to_tensor(fields.grid.directions, local.device)
    tensor = to_ras @ inversion.images["tensor"] @ to_ras.T - level * torch.eye(3, device=local.device)
    entries = tensor[..., _TENSOR_ENTRIES[0], _TENSOR_ENTRIES[1]] * local.mask[..., None]
    return {
        "tensor": fields.stored(entries, "ppm", Reference=reference.name),
        "chi33": fields.stored((inversion.images["chi33"] - level) * local.mask, "ppm", Reference=reference.name),
        "anisotropy": fields.stored(inversion.images["anisotropy"], "ppm"),
    }
