"""Bringing a field to the geometry that the thesis's networks were trained in, and a map back."""

import numpy as np
from scipy.spatial.transform import Rotation
from torch import Tensor

from suscept.limits import require_memory
from suscept.ops.filters import gaussian
from suscept.ops.sampling import sample, voxel_grid
from suscept.qsm.networks.thesis_network import TRAINING_MM
from suscept.qsm.problem import Field
from suscept.volume import Volume, centred_grid

# Training covers this range of voxel sizes, and so small a tilt harms a map less than resampling does.
_NEAR_ENOUGH_SIZE = 0.12
_NEAR_ENOUGH_DEGREES = 3
# The sampling positions, the field, and the network's answer.
_BYTES_PER_VOXEL = 80
# Van Cittert's iteration. More rounds would add mostly noise.
_SHARPENINGS = 2


class TrainingGeometry:
    """Cubic voxels of the training size, with B0 along the third axis. A field that is nearly so is left alone."""

    def __init__(self, local: Field) -> None:
        b0 = local.b0 * np.sign(local.b0[2])
        upright = b0[2] > np.cos(np.radians(_NEAR_ENOUGH_DEGREES))
        self._same = upright and np.abs(local.spacing / TRAINING_MM - 1).max() < _NEAR_ENOUGH_SIZE
        turn = Rotation.align_vectors([[0, 0, 1]], [b0])[0].as_matrix()
        self._own = centred_grid(local.values.shape, local.spacing, directions=turn)
        extent = np.abs(turn) @ (local.spacing * local.values.shape)
        self._trained = centred_grid(np.ceil(extent / TRAINING_MM), [TRAINING_MM] * 3)
        require_memory(_BYTES_PER_VOXEL * float(np.prod(self._trained.shape)), "Resampling to the network's voxel size")

    def there(self, values: Tensor) -> Tensor:
        """From the field's box, (..., i, j, k), to the training geometry."""
        return self._resampled(values, self._own, self._trained)

    def back(self, values: Tensor) -> Tensor:
        """From the training geometry to the field's box."""
        return self._resampled(values, self._trained, self._own)

    def answer_for(self, chi: Tensor) -> Tensor:
        """What a network must answer for `back` to give this map. Resampling twice would blur small nuclei."""
        sharpened = chi
        for _ in range(_SHARPENINGS):
            sharpened = sharpened + (chi - self.back(self.there(sharpened)))
        return self.there(sharpened)

    def _resampled(self, values: Tensor, source: Volume, target: Volume) -> Tensor:
        if self._same:
            return values
        matrix = np.linalg.inv(source.affine) @ target.affine
        # Going to larger voxels averages over them, less what interpolation blurs anyway.
        blur = np.sqrt(np.maximum(np.abs(matrix[:3, :3]).max(axis=1) ** 2 - 2, 0) / 12)
        return sample(gaussian(values, blur), voxel_grid(target.shape, values.device, matrix))
