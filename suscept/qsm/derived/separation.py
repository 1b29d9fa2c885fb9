"""The pipeline's step that separates a map's sources: its inputs, its refusals and its record."""

from dataclasses import dataclass, field, replace

import numpy as np
from torch import Tensor

from suscept.checks import Remarks
from suscept.errors import InputError
from suscept.ops.tensors import percentile, to_tensor
from suscept.outcome import Plain, Step
from suscept.qsm.derived import sources
from suscept.qsm.derived.relaxation import Decay
from suscept.qsm.fields import Fields
from suscept.volume import Volume

# In 1/s. Only fluid has an R2 below this; a T2 in seconds, or an R2 in 1/ms, lies far below.
_SLOWEST_R2 = 0.5
# R2 is a part of R2*. The margin is for the errors of both; a T2 in milliseconds is about four times R2*.
_MOST_R2_PER_R2STAR = 1.3
# An R2 map that lacks less of the mask than this only has another outline.
_NOTABLE_GAP = 0.1


@dataclass(frozen=True)
class Relaxation:
    """What the user gave: the relaxation constant in 1/s per ppm at 3 T, and an R2 map in 1/s."""

    constant: float
    r2: Volume | None = None


@dataclass(frozen=True)
class Separation:
    """In ppm, in the file's own order. Both are missing for a scan without R2*."""

    paramagnetic: Volume | None = None
    diamagnetic: Volume | None = None
    steps: tuple[Step, ...] = ()
    remarks: Remarks = field(default_factory=Remarks)


def separated(fields: Fields, chi: Tensor, mask: Tensor, relaxation: Relaxation, reference: str) -> Separation:
    """`chi` and `mask` fill the fields' box. `reference` names the region in which `chi` has a mean of zero."""
    decay = fields.decay
    if decay is None:
        if relaxation.r2 is not None:
            problem = "An R2 map serves to separate the sources, which needs the phase and magnitude of two echoes."
            raise InputError(f"{problem} Give those, or leave the R2 map out.", about="r2")
        return Separation()
    local = fields.local
    spacing = local.spacing / local.length_scale
    # The field is known beyond the final mask, which gives its rim a gradient from both sides.
    total_field, brain = (
        to_tensor(fields.order.reorder(fields.images[name].array)[fields.box], local.device)
        for name in ("total_field", "brain_mask")
    )
    r2star = decay.r2star - sources.dephasing_rate(decay, total_field, brain > 0, spacing)
    r2 = None
    remarks = Remarks()
    if relaxation.r2 is not None:
        r2, remarks = _measured_r2(relaxation.r2, fields, decay, mask)
    total = sources.source_sum(r2star, r2, decay.tesla, relaxation.constant)
    paramagnetic, diamagnetic = sources.separate(chi, total, mask, spacing)
    parameters: dict[str, Plain] = {
        "relaxation_constant_per_s_per_ppm": round(relaxation.constant * decay.tesla / sources.STATED_TESLA, 1),
        "r2": f"assumed as {sources.BASE_R2:g}/s + {sources.R2_PER_REVERSIBLE:g} R2'" if r2 is None else "measured",
    }
    return Separation(
        fields.stored(paramagnetic, "ppm", Reference=reference),
        fields.stored(diamagnetic, "ppm", Reference=reference),
        (Step("Source separation", "from R2*, less the dephasing by large-scale gradients", parameters),),
        remarks,
    )


def _measured_r2(given: Volume, fields: Fields, decay: Decay, mask: Tensor) -> tuple[Tensor, Remarks]:
    """In the box, and zero where the map has no value."""
    # Fitting programs mark their failures with NaN. The nearest voxel is taken, so that none mixes with those zeros.
    known = np.nan_to_num(given.array, posinf=0, neginf=0).clip(min=0)
    placed = replace(given, array=known).matched_to(fields.grid, order=0)
    r2 = to_tensor(placed.array[fields.box], mask.device)
    covered = mask & (r2 > 0)
    if not covered.any():
        raise InputError(f"{given.name} has no value above zero in the mask. Give an R2 map of this head.", about="r2")
    usual = float(percentile(r2[covered], 50))
    usual_r2star = float(percentile(decay.r2star[covered], 50))
    if not _SLOWEST_R2 <= usual <= _MOST_R2_PER_R2STAR * usual_r2star:
        raise InputError(
            f"{given.name} is not an R2 map in 1/s: its median is {usual:.3g}, and R2 is a part of R2*, whose median "
            f"is {usual_r2star:.3g}/s. For a T2 map in milliseconds, give 1000 / T2.",
            about="r2",
        )
    gap = 1 - float(covered.count_nonzero() / mask.count_nonzero())
    notice = f"The R2 map has no value in {gap:.0%} of the mask, where R2 was assumed." if gap > _NOTABLE_GAP else None
    return r2, Remarks.of(placed.remarks, notice)
