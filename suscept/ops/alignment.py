"""Rigid and affine alignment by mutual information, with SimpleITK."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import SimpleITK as sitk
from scipy import ndimage
from scipy.spatial.transform import Rotation

from suscept import progress
from suscept.errors import InputError
from suscept.io.itk import RAS_TO_LPS, to_itk
from suscept.ops.filters import resize
from suscept.ops.recall import Recall
from suscept.ops.tensors import to_array, to_tensor
from suscept.volume import AxisOrder, Volume, coarser_shape

# About twenty samples for each cell of the joint histogram.
_HISTOGRAM_BINS = 32
_SAMPLES = 20_000
# With lengths in this unit, a step in any parameter moves the brain's surface about equally far.
_HEAD_RADIUS_MM = 60
# Coarse enough that only the head's shape counts, which lets a start be far off.
_COARSE_MM = 8
# Nods and turns to start from. The optimiser covers the gaps between them.
_START_DEGREES = (0, -35, 35)
# A start needs only enough steps to be ranked.
_SEARCH_ITERATIONS = 25
_FINAL_ITERATIONS = 80
# A few bright vessels would squeeze all tissue into a few of the histogram's bins.
_CEILING_PERCENTILE = 99.5

# Enough for the head positions of a tensor study.
_recent_matrices: Recall[np.ndarray] = Recall(12)


@dataclass(frozen=True)
class _Fit:
    """A lower `metric` is better; it is infinite when the images could not be compared."""

    metric: float
    matrix: np.ndarray


def align(fixed: Volume, moving: Volume, *, rigid: bool, search: bool = True, finest_mm: float = 3.0) -> np.ndarray:
    """The matrix that takes a point of `fixed` to the same tissue in `moving`, in RAS millimetres.

    With `search` the start is the best of the headers' position and of several head tilts about the centres of mass;
    without it the headers are trusted.
    """
    fixed = AxisOrder.canonical(fixed).apply(fixed)
    moving = AxisOrder.canonical(moving).apply(moving)
    arrays = (fixed.array, fixed.affine, moving.array, moving.affine)
    choices = (rigid, search, finest_mm)
    return _recent_matrices.fetch(arrays, choices, lambda: _aligned(fixed, moving, *choices)).copy()


def _aligned(fixed: Volume, moving: Volume, rigid: bool, search: bool, finest_mm: float) -> np.ndarray:
    coarse_mm = max(_COARSE_MM, 2 * finest_mm)
    coarse_fixed = _in_radii(shrunk(fixed, coarse_mm))
    coarse_moving = _in_radii(shrunk(moving, coarse_mm))
    pivot = _centre_of_mass(coarse_fixed)

    starts = [np.eye(4)]
    if search:
        starts += _tilted_starts(pivot, _centre_of_mass(coarse_moving))
    fits = []
    for done, start in enumerate(starts):
        progress.advance(0.6 * done / len(starts))
        fits.append(_optimised(coarse_fixed, coarse_moving, start, pivot, rigid=True, iterations=_SEARCH_ITERATIONS))
    fit = min(fits, key=lambda tried: tried.metric)
    if not np.isfinite(fit.metric):
        raise InputError(f"{moving.name} and {fixed.name} do not overlap, or one is too thin to align. Check both.")

    progress.advance(0.7)
    fit = _optimised(coarse_fixed, coarse_moving, fit.matrix, pivot, rigid=rigid, iterations=_FINAL_ITERATIONS)
    progress.advance(0.8)
    fine_fixed = _in_radii(shrunk(fixed, finest_mm))
    fine_moving = _in_radii(shrunk(moving, finest_mm))
    fit = _optimised(fine_fixed, fine_moving, fit.matrix, pivot, rigid=rigid, iterations=_FINAL_ITERATIONS)
    matrix = fit.matrix
    matrix[:3, 3] *= _HEAD_RADIUS_MM
    return matrix


def shrunk(volume: Volume, millimetres: float) -> Volume:
    """The same field of view in voxels no finer than asked, with the brightest half percent clipped."""
    own_shape = np.array(volume.shape)
    shape = coarser_shape(own_shape, volume.spacing, millimetres)
    ratios = own_shape / shape
    to_own_voxels = np.diag([*ratios, 1])
    to_own_voxels[:3, 3] = (ratios - 1) / 2
    array = to_array(resize(to_tensor(volume.array), shape))
    if np.ptp(array):
        array = np.minimum(array, np.percentile(array[array > array.min()], _CEILING_PERCENTILE))
    return Volume(array, volume.affine @ to_own_voxels, name=volume.name)


def _in_radii(volume: Volume) -> Volume:
    scale = 1 / _HEAD_RADIUS_MM
    return replace(volume, affine=np.diag([scale, scale, scale, 1]) @ volume.affine)


def _centre_of_mass(volume: Volume) -> np.ndarray:
    index = ndimage.center_of_mass(volume.array > volume.array.mean())
    return (volume.affine @ [*index, 1])[:3]


def _tilted_starts(pivot: np.ndarray, target: np.ndarray) -> list[np.ndarray]:
    """Rigid matrices that all take `pivot` to `target`."""
    starts = []
    for nod, turn in product(_START_DEGREES, _START_DEGREES):
        start = np.eye(4)
        start[:3, :3] = Rotation.from_euler("xyz", (nod, 0, turn), degrees=True).as_matrix()
        start[:3, 3] = target - start[:3, :3] @ pivot
        starts.append(start)
    return starts


def _optimised(
    fixed: Volume, moving: Volume, start: np.ndarray, pivot: np.ndarray, *, rigid: bool, iterations: int
) -> _Fit:
    fixed_image = to_itk(fixed)
    transform = _itk_transform(start, pivot, rigid=rigid)
    registration = sitk.ImageRegistrationMethod()
    # One thread sums in one order, so that a run can be repeated exactly.
    registration.SetNumberOfWorkUnits(1)
    registration.SetMetricAsMattesMutualInformation(_HISTOGRAM_BINS)
    registration.SetMetricSamplingStrategy(registration.RANDOM)
    registration.SetMetricSamplingPercentage(min(_SAMPLES / fixed_image.GetNumberOfPixels(), 1), seed=1)
    registration.SetInterpolator(sitk.sitkLinear)
    registration.SetSmoothingSigmasPerLevel([0])
    voxel = min(fixed_image.GetSpacing())
    # The step starts at half a voxel and shrinks whenever the gradient turns back. Only its size ends the descent.
    registration.SetOptimizerAsRegularStepGradientDescent(
        learningRate=voxel / 2,
        minStep=voxel / 200,
        numberOfIterations=iterations,
        relaxationFactor=0.6,
        gradientMagnitudeTolerance=1e-9,
    )
    registration.SetInitialTransform(transform, inPlace=True)
    try:
        registration.Execute(fixed_image, to_itk(moving))
    except RuntimeError:
        return _Fit(np.inf, start)
    matrix = np.eye(4)
    matrix[:3, :3] = np.reshape(transform.GetMatrix(), (3, 3))
    matrix[:3, 3] = transform.TransformPoint((0.0, 0.0, 0.0))
    return _Fit(registration.GetMetricValue(), RAS_TO_LPS @ matrix @ RAS_TO_LPS)


def _itk_transform(
    ras_matrix: np.ndarray, pivot: np.ndarray, *, rigid: bool
) -> sitk.Euler3DTransform | sitk.AffineTransform:
    """The same map in ITK's LPS space, with parameters that turn it about `pivot`."""
    matrix = RAS_TO_LPS @ ras_matrix @ RAS_TO_LPS
    centre = RAS_TO_LPS[:3, :3] @ pivot
    transform = sitk.Euler3DTransform() if rigid else sitk.AffineTransform(3)
    transform.SetCenter(centre.tolist())
    entries = matrix[:3, :3].ravel().tolist()
    if rigid:
        # ITK's own tolerance would refuse a rotation that has been through rounding.
        transform.SetMatrix(entries, tolerance=1e-4)
    else:
        transform.SetMatrix(entries)
    transform.SetTranslation((matrix[:3, :3] @ centre + matrix[:3, 3] - centre).tolist())
    return transform
