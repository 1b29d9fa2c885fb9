"""ANTs' SyN, restricted to the phase-encoding axis (pip install antspyx)."""

from pathlib import Path

import numpy as np

from suscept.volume import AxisOrder, Volume

# The first is antspyx's default. The second is the local correlation, as in fMRIPrep's correction without a field map.
METRICS = {
    "mutual information": {"syn_metric": "mattes", "syn_sampling": 32, "reg_iterations": (40, 20, 0)},
    "correlation": {"syn_metric": "CC", "syn_sampling": 2, "reg_iterations": (100, 50, 10)},
}


def ants_shift(scan: Volume, axis: int, t1: Volume, t1_brain: np.ndarray, metric: str, scratch: Path) -> np.ndarray:
    """In voxels along a stored axis of the scan. The T1 is aligned rigidly; its brain is inverted and matched."""
    import ants

    def in_scan_space(array: np.ndarray, grid: Volume) -> ants.ANTsImage:
        """ANTs restricts along the axes of space, so space is turned to those of the scan."""
        order = AxisOrder.canonical(grid) if grid is not scan else None
        volume = order.apply(grid.like(array)) if order else grid.like(array)
        affine = np.diag([*scan.spacing, 1]) @ np.linalg.inv(scan.affine) @ volume.affine
        return ants.from_numpy(
            np.ascontiguousarray(volume.array, np.float32),
            origin=tuple(affine[:3, 3]),
            spacing=tuple(volume.spacing),
            direction=affine[:3, :3] / volume.spacing,
        )

    darkest, brightest = np.percentile(t1.array[t1_brain], (0.5, 99.5))
    inverted = (1.3 - np.clip((t1.array - darkest) / (brightest - darkest), 0, 1)) * t1_brain
    epi = in_scan_space(np.minimum(scan.array, np.percentile(scan.array, 99.5)), scan)
    prefix = f"{scratch}/"
    rigid = ants.registration(epi, in_scan_space(t1.array, t1), "Rigid", outprefix=prefix + "rigid")
    target = ants.apply_transforms(epi, in_scan_space(inverted, t1), rigid["fwdtransforms"])
    near_brain = ants.iMath(ants.threshold_image(target, 0.1), "MD", 3)
    found = ants.registration(
        target,
        epi,
        "SyNOnly",
        initial_transform="Identity",
        mask=near_brain,
        restrict_transformation=tuple(int(other == axis) for other in range(3)),
        outprefix=prefix + "syn",
        **METRICS[metric],
    )
    return ants.image_read(found["fwdtransforms"][0]).numpy()[..., axis] / scan.spacing[axis]
