"""The signal summed along each phase-encoding line. Distortion moves it along the line but never changes it."""

import torch
from torch import Tensor

from suscept.epi.problem import line_positions


class Cumulative:
    """A cubic through an image's running sum along the first axis. Position 0 is the first voxel's outer face."""

    def __init__(self, image: Tensor) -> None:
        padded = torch.cat([image[:1], image, image[-1:]])
        # A third-order estimate, limited so that the sum never falls.
        beyond = torch.cat([padded[:1], padded, padded[-1:]])
        at_faces = (7 * (padded[:-1] + padded[1:]) - beyond[:-3] - beyond[3:]) / 12
        at_faces = torch.minimum(at_faces, 3 * torch.minimum(padded[:-1], padded[1:])).clamp_(min=0)
        low, high = at_faces[:-1], at_faces[1:]
        self._terms = image.cumsum(0) - image, low, 3 * image - 2 * low - high, low + high - 2 * image

    def moved(self, faces: Tensor) -> tuple[Tensor, Tensor]:
        """The signal between faces moved by so many voxels, and its density at each moved face."""
        count = len(faces) - 1
        wanted = faces + line_positions(faces)
        position = wanted.clamp(0, count)
        voxel = position.floor().clamp_(max=count - 1)
        t, index = position - voxel, voxel.long()
        a, b, c, d = (term.gather(0, index) for term in self._terms)
        d.mul_(t)
        density = torch.addcmul(b, t, torch.add(c + c, d, alpha=3))
        total = a.addcmul_(t, b.addcmul_(t, c.add_(d)))
        # Beyond the field of view the edge's density goes on, so that an object that fills it is not pulled in.
        return total.addcmul_(density, wanted.sub_(position)).diff(dim=0), density


def difference_adjoint(values: Tensor) -> Tensor:
    """From voxels to faces: the adjoint of the difference between each voxel's two faces."""
    return -torch.nn.functional.pad(values, (0, 0, 0, 0, 1, 1)).diff(dim=-3)


def sum_around_faces(values: Tensor) -> Tensor:
    padded = torch.nn.functional.pad(values, (0, 0, 0, 0, 1, 1))
    return padded[1:] + padded[:-1]
