"""ANTs' SyN, restricted to the phase-encoding axis (pip install antspyx)."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from suscept.volume import Volume

# The tuned one was the best of five settings on two scans, siemens-xa30 among them.
SETTINGS = {
    "default": {},
    "tuned": {"syn_metric": "CC", "syn_sampling": 2, "reg_iterations": (40, 20, 10), "total_sigma": 0.5},
}


class Brains(NamedTuple):
    """A mask on each image's grid."""

    scan: np.ndarray
    t1: np.ndarray


def ants_shift(scan: Volume, axis: int, t1: Volume, brains: Brains, setting: str, scratch: Path) -> np.ndarray:
    """In voxels along a stored axis of the scan. Both brains are freed of shading, and the T1's is inverted."""
    import ants

    def in_scan_space(array: np.ndarray, grid: Volume) -> ants.ANTsImage:
        """ANTs restricts along the axes of space, so space is turned to those of the scan."""
        affine = np.diag([*scan.spacing, 1]) @ np.linalg.inv(scan.affine) @ grid.affine
        return ants.from_numpy(
            np.ascontiguousarray(array, np.float32),
            origin=tuple(affine[:3, 3]),
            spacing=tuple(grid.spacing),
            direction=affine[:3, :3] / grid.spacing,
        )

    def evened(image: Volume, brain: np.ndarray) -> np.ndarray:
        """The brain alone, from 0 to 1."""
        shrinking = max(round(6 / float(image.spacing.min())), 1)
        images = (in_scan_space(array, image) for array in (image.array + 1, brain))
        values = ants.n4_bias_field_correction(*images, shrink_factor=shrinking).numpy()
        return np.clip(values / np.percentile(values[brain], 99), 0, 1) * brain

    epi = in_scan_space(evened(scan, brains.scan), scan)
    inverted = in_scan_space((1.3 - evened(t1, brains.t1)) * brains.t1, t1)
    prefix = f"{scratch}/"
    rigid = ants.registration(epi, inverted, "Rigid", outprefix=prefix + "rigid")
    found = ants.registration(
        ants.apply_transforms(epi, inverted, rigid["fwdtransforms"]),
        epi,
        "SyNOnly",
        initial_transform="Identity",
        restrict_transformation=tuple(int(other == axis) for other in range(3)),
        outprefix=prefix + "syn",
        **SETTINGS[setting],
    )
    return ants.image_read(found["fwdtransforms"][0]).numpy()[..., axis] / scan.spacing[axis]
