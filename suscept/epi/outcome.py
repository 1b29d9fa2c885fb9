"""What a correction gives, whether its field came from a reversed pair or from one scan and a T1."""

from dataclasses import dataclass

from suscept.outcome import Outcome
from suscept.volume import Volume


@dataclass(frozen=True, kw_only=True)
class Correction(Outcome):
    """All on the first scan's grid, in its head position and on its intensity scale.

    Attributes:
        shift: The first scan's displacement, in voxels along increasing index of the phase-encoding axis.
        field_hz: None when the readout time is unknown.
        displacement: (i, j, k, 3) RAS millimetres, from a corrected position to where the first scan holds its signal.
        jacobian: 1 + d shift / d axis: below 1 where the first scan was squeezed.
        unreliable: Where the field cannot be trusted.
        first: The scan as it was used.
        t1: As it was aligned, if one was given.
    """

    corrected: Volume
    shift: Volume
    field_hz: Volume | None
    displacement: Volume
    jacobian: Volume
    unreliable: Volume
    first: Volume
    t1: Volume | None


def tuning_of(scan: Volume) -> dict[str, object]:
    """What a shift's header keeps of its scan's, since a series that is corrected later is compared with it."""
    return {key: scan.metadata[key] for key in ("ShimSetting", "ImagingFrequency") if key in scan.metadata}
