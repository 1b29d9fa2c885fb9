"""Head motion and brightness as unknowns beside the shift."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from suscept.epi.pair.brightness import TONES, Brightness
from suscept.epi.pair.cosines import Cosines
from suscept.epi.pair.cumulative import difference_adjoint
from suscept.epi.pair.problem import Motion
from suscept.ops.filters import central_difference
from suscept.ops.rotations import combined_rotation
from suscept.ops.tensors import to_array, to_tensor

# Two translations and three rotations. Translation along PE looks like a constant field, and is left to the shift.
_MOTIONS = 5
# Makes a unit of rotation about as visible as a millimetre.
_HEAD_RADIUS_MM = 50
_LONGEST_STEP_MM = 5
# Holds still what the images do not show, such as a sphere's rotation. Ten times more holds back real turns.
_MOTION_PRIOR = 2e-7
# A prior under which an unknown stays at zero, and one that only keeps the matrix invertible.
_FIXED = 1e3
_FREE = 1e-9


@dataclass(frozen=True)
class Agreement:
    """The two corrected scans at one step, on voxels but for `density`, which is on faces.

    Attributes:
        second: In the first's head position and brightness.
        mean, residual: Their mean, and the first less the second.
        density: A change of the faces alters the residual by diff(density x change).
        weight: How much each voxel's residual counts.
        curves: `tone_curves` of the mean.
    """

    second: Tensor
    mean: Tensor
    residual: Tensor
    density: Tensor
    weight: Tensor
    curves: Tensor

    @property
    def unexplained(self) -> float:
        """The RMS difference of the scans' totals along PE, as a share of the totals."""
        totals = self.mean.sum(0)
        trust = self.weight.mean(0)
        squared = (self.residual.sum(0).square_() * trust).sum() / ((totals.square_() * trust).sum() + 1e-12)
        return float(squared.sqrt())


@dataclass(frozen=True)
class Freedom:
    """Which unknowns are estimated. One gain for the whole image always is."""

    motion: bool
    brightness: bool


class JointTerms:
    """The motion, the tone and the shading, eliminated from the normal equations by their Schur complement.

    A rotation also moves tissue along PE, just as a linear shift does. That part is handed to the shift, so that the
    unknowns here describe only what the shift cannot.
    """

    def __init__(
        self,
        comparison: Agreement,
        motion: Motion,
        brightness: Brightness,
        cosines: Cosines,
        *,
        spacing: np.ndarray,
        pivot: np.ndarray,
        freedom: Freedom,
    ) -> None:
        self._comparison = comparison
        self._motion = motion
        self._brightness = brightness
        self._cosines = cosines
        self._spacing = spacing
        self._places = _millimetres_from(pivot, comparison.mean, spacing)
        # Each unknown's column is how the second scan changes with it. A wave's is the mean image times that wave.
        columns = torch.cat([self._motion_columns(), comparison.mean * comparison.curves])
        self._weighted = columns * comparison.weight
        self._weighted_mean = comparison.mean * comparison.weight

        prior = comparison.weight.numel() * self._prior(freedom)
        self._inverse = to_tensor(np.linalg.inv(self._normal_matrix(columns) + np.diag(prior)), columns.device)
        self._pull = self._products(comparison.residual) - to_tensor(prior * self._present(), columns.device)

    def pull(self) -> Tensor:
        """The part of the shift's gradient that these unknowns take up."""
        return self._on_faces(self._inverse @ self._pull)

    def absorbed(self, change: Tensor) -> Tensor:
        """The part of the Hessian's product that they take up."""
        return self._on_faces(self._inverse @ self._products_of_change(change))

    def step(self, change: Tensor) -> tuple[Motion, Brightness, Tensor]:
        """Their new values after this change of the faces, and how many voxels along PE the new rotation adds."""
        step = self._inverse @ (self._pull + self._products_of_change(change))
        of_motion, of_tone, of_waves = step.split([_MOTIONS, TONES, self._brightness.waves.numel()])
        moved = to_array(of_motion).astype(float).clip(-_LONGEST_STEP_MM, _LONGEST_STEP_MM)
        turn = moved[2:] / _HEAD_RADIUS_MM
        rotation = combined_rotation(self._motion.rotation, turn)
        motion = Motion(rotation, self._motion.millimetres + np.array([0, *moved[:2]]))
        brightness = replace(
            self._brightness,
            tone=self._brightness.tone + of_tone,
            waves=self._brightness.waves + of_waves.view(self._cosines.counts),
        )
        head = self._weighted_mean * self._comparison.mean
        _, y, z = self._places
        along_pe = (float(turn[1]) * z - float(turn[2]) * y) / float(self._spacing[0])
        return motion, brightness.measured(self._cosines, self._comparison.curves, head), along_pe

    def _motion_columns(self) -> Tensor:
        x, y, z = [place / _HEAD_RADIUS_MM for place in self._places]
        dy = central_difference(self._comparison.second, 1) / float(self._spacing[1])
        dz = central_difference(self._comparison.second, 2) / float(self._spacing[2])
        return torch.stack([dy, dz, y * dz - z * dy, -x * dz, x * dy])

    def _normal_matrix(self, columns: Tensor) -> np.ndarray:
        mean = self._comparison.mean
        of_columns = to_array(self._weighted.flatten(1) @ columns.flatten(1).T)
        mixed = to_array(self._cosines.products(self._weighted * mean).flatten(1))
        of_waves = to_array(self._cosines.gram(self._weighted_mean * mean))
        return np.block([[of_columns, mixed], [mixed.T, of_waves]]).astype(float)

    def _prior(self, freedom: Freedom) -> np.ndarray:
        of_motion = np.full(_MOTIONS, _MOTION_PRIOR if freedom.motion else _FIXED)
        of_brightness = self._brightness.prior(
            self._spacing * self._comparison.mean.shape, self._comparison.unexplained
        )
        if not freedom.brightness:
            of_brightness[:] = _FIXED
        # The first wave is the constant.
        of_brightness[TONES] = _FREE
        return np.concatenate([of_motion, of_brightness])

    def _present(self) -> np.ndarray:
        """The unknowns' values, which the prior draws to zero."""
        return np.concatenate(
            [
                self._motion.millimetres[1:],
                self._motion.rotation * _HEAD_RADIUS_MM,
                to_array(self._brightness.tone),
                to_array(self._brightness.waves).ravel(),
            ]
        )

    def _products(self, residual: Tensor) -> Tensor:
        """A residual's weighted inner product with each unknown's column."""
        of_waves = self._cosines.products(self._weighted_mean * residual)
        return torch.cat([self._weighted.flatten(1) @ residual.flatten(), of_waves.flatten()])

    def _products_of_change(self, change: Tensor) -> Tensor:
        return self._products((self._comparison.density * change).diff(dim=0))

    def _on_faces(self, unknowns: Tensor) -> Tensor:
        """The adjoint of `_products_of_change`."""
        count = len(self._weighted)
        image = (unknowns[:count] @ self._weighted.flatten(1)).view(self._weighted_mean.shape)
        image.addcmul_(self._weighted_mean, self._cosines.image(unknowns[count:].view(self._cosines.counts)))
        return difference_adjoint(image).mul_(self._comparison.density)


def _millimetres_from(pivot: np.ndarray, image: Tensor, spacing: np.ndarray) -> list[Tensor]:
    """Each voxel's place along each axis, shaped to broadcast."""
    x, y, z = [
        (torch.arange(size, device=image.device) - float(centre)) * float(step)
        for size, centre, step in zip(image.shape, pivot, spacing)
    ]
    return [x[:, None, None], y[:, None], z]
