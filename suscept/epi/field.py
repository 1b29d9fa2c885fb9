"""The one kind of field that a series is corrected with, whether a pair or a T1 gave it, or the scanner measured it."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from suscept.acquisition import Acquisition, value_of
from suscept.checks import Remarks
from suscept.outcome import Step
from suscept.volume import Volume

if TYPE_CHECKING:
    from suscept.epi.outcome import Correction


@dataclass(frozen=True, kw_only=True)
class FieldMap:
    """An off-resonance field, with what is needed to place it on a series and to check that it belongs there.

    Attributes:
        values: In Hz, at the undistorted position of the tissue. A positive field moves signal towards higher index in
            a scan whose direction has no minus sign. Where `metadata["Units"]` is "voxels", it is instead the shift
            of the scan that `acquisition` describes.
        head: An undistorted image of the head in the field's position, of any contrast, on the grid of `values`.
        measured: Where a measured map had values of its own, on the same grid. Elsewhere they were extended.
        acquisition: Of the scan that gave the field. It has an encoding and a readout time only if that scan was EPI.
        sign_known: False where no header or convention tells the field from its negative. The series then decides.
        remarks: What reading and preparing the field had to say.
    """

    values: Volume
    head: Volume | None = None
    measured: Volume | None = None
    acquisition: Acquisition = field(default_factory=Acquisition)
    sign_known: bool = True
    remarks: Remarks = field(default_factory=Remarks)
    steps: tuple[Step, ...] = ()

    @classmethod
    def of_correction(cls, values: Volume, shift: Volume, head: Volume | None) -> "FieldMap":
        """From the images of one of our results. The header of its `shift` says how the scan was encoded."""
        acquisition = Acquisition.of(shift)
        encoding = value_of(acquisition.encoding)
        return cls(values=values, head=head, acquisition=acquisition, sign_known=bool(encoding and encoding.sign))

    @classmethod
    def of_result(cls, result: "Correction") -> "FieldMap":
        """The field of a correction that was just made."""
        values = replace(result.field_hz or result.shift, name="the field that was found")
        return cls.of_correction(values, result.shift, result.corrected)

    @property
    def name(self) -> str:
        return self.values.name

    @property
    def in_voxels(self) -> bool:
        return self.values.metadata.get("Units") == "voxels"
