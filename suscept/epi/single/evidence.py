"""What the matching network is shown: where a scan and a T1 disagree, and which way a shift would mend that.

Convolutions learn to compare two contrasts only slowly. So the T1 is first given the scan's contrast, and the two are
compared as optical flow does. Phase encoding (PE) is the first axis.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from suscept.epi.unwarp import jacobian_of, unwarp
from suscept.ops.filters import central_difference, gaussian, resize
from suscept.ops.tensors import edges_repeated

CHANNELS = 44
# Coils shade an image over lengths longer than this.
_SHADING_MM = 20.0
# The scan's brightness is fitted at these T1 brightnesses, in SDs of the brain's, and at these depths, in mm.
_BRIGHTNESS_KNOTS = (-3.0, -2.0, -1.0, 0.0, 1.0)
_DEPTH_KNOTS = (-6.0, -3.0, 0.0, 3.0)
# The scalp begins about here. A T1 may lack it, and a scan may show its fat far from where it lies.
_SKULL_MM = 8.0
# The brain's outline shows down to about this depth.
_RIM_MM = 3.6
# Gyri and ventricles are finer than this, in voxels; lost signal is coarser.
_DETAIL_VOXELS = 2.0
_LAGS = (1, 2, 3, 5)


@dataclass(frozen=True, eq=False)
class Anatomy:
    """A T1 on the grid of a scan.

    Attributes:
        t1: On any scale.
        depth: Millimetres below the brain's surface; negative outside.
        known: 1 where the T1 has a view, else 0.
        places: (3, i, j, k): RAS millimetres from the brain's centre.
    """

    t1: Tensor
    depth: Tensor
    known: Tensor
    places: Tensor

    def brain(self, voxel_mm: float) -> Tensor:
        """The share of each voxel that is brain."""
        return (self.depth / voxel_mm + 0.5).clamp(0, 1) * self.known

    def stacked(self) -> Tensor:
        return torch.cat([torch.stack([self.t1, self.depth, self.known]), self.places])

    @classmethod
    def unstacked(cls, channels: Tensor) -> "Anatomy":
        return cls(channels[0], channels[1], channels[2], channels[3:])


class Evidence:
    """Compares a scan with one placed T1. `voxel_mm` is the size of the grid's cubic voxels.

    Attributes:
        brain: From 0 to 1.
        near: From 0 to 1: the brain and the dark band of the skull around it.
        inner: From 0 to 1: the brain without its outline.
    """

    def __init__(self, anatomy: Anatomy, voxel_mm: float) -> None:
        self._voxel_mm = voxel_mm
        depth = anatomy.depth
        known = anatomy.known
        self.brain = anatomy.brain(voxel_mm)
        self.near = (depth / 4 + _SKULL_MM / 4 + 0.5).clamp(0, 1) * known
        self.inner = ((depth - _RIM_MM) / 3 + 0.5).clamp(0, 1) * known
        self._half = [(size + 1) // 2 for size in depth.shape]
        relative = anatomy.t1 / self._local_level(anatomy.t1) - 1
        spread = self._brain_mean(relative.square()).sqrt() + 1e-3
        brightness = (relative / spread).clamp(_BRIGHTNESS_KNOTS[0], _BRIGHTNESS_KNOTS[-1])
        # What is dark in a T1 is fluid inside the brain, but may be bone at its rim.
        rim = (self.brain - self.inner) * brightness
        shapes = [self.inner * _hat(brightness, knot, 1) for knot in _BRIGHTNESS_KNOTS]
        shapes += [rim, rim * brightness / 3, torch.ones_like(depth)]
        shapes += [_hat(depth, knot, 3) for knot in _DEPTH_KNOTS]
        self._basis = torch.stack(shapes).flatten(1)
        self._weighted = self._basis * self.near.flatten()
        gram = (self._weighted @ self._basis.T).cpu()
        # A little damping settles what a slab does not show.
        damping = torch.eye(len(gram)) * (1e-4 * float(self.near.sum()) + 1e-3)
        self._inverse = torch.linalg.inv(gram + damping).to(depth.device)
        # A head's field is the same on the left and the right.
        places = torch.stack([2 * anatomy.places[0].abs() - 80, anatomy.places[1], anatomy.places[2]]) / 50
        own = [self.brain, known, (depth / 12).clamp(-2, 3) * known, brightness * self.brain]
        self._fixed = self.halved(torch.cat([torch.stack(own), places]))

    def pair(self, corrected: Tensor) -> Tensor:
        """(2, i, j, k): a corrected scan without its shading, and the T1 in its contrast. The brain is at about 2."""
        seen = 4 * corrected / (corrected + self._local_level(corrected))
        expected = (self._inverse @ (self._weighted @ seen.flatten())) @ self._basis
        return torch.stack([seen, expected.reshape(seen.shape)])

    def shown(self, scan: Tensor, shift: Tensor, sign: float) -> Tensor:
        """(channel, i, j, k) on voxels of twice the size, for the scan as `shift` corrects it. The brain is first.

        `sign` is 1 if a raised field moves signal towards higher index, else -1. Whatever has a direction along PE is
        multiplied by it, so that the network thinks in terms of the field.
        """
        corrected = unwarp(scan, shift).clamp(min=0)
        pair = self.pair(corrected)
        overall = 4 * corrected / (corrected + self._brain_mean(corrected) + 1e-9)
        stretch = (jacobian_of(shift) - 1).clamp(-1, 2)
        plain = self.halved(torch.stack([pair[0] - 1, pair[1] - 1, overall - 1, sign * shift / 2, 2 * stretch]))
        coarse = plain[:2]
        residual = 2 * (coarse[0] - coarse[1])
        signed = sign * torch.stack([residual, plain[4], self._fixed[1]])

        detail = pair - gaussian(pair, _DETAIL_VOXELS)
        outlines = [
            _flow(self.halved(_flow_terms(detail) * self.near), 0.02, sign),
            _flow(_flow_terms(coarse), 0.03, sign),
            _flow(_flow_terms(gaussian(coarse, 1.2)), 0.01, sign) / 2,
        ]
        coarse_inner = self.halved(self.inner)
        fine_folds = folds(pair, self.inner, 0.6, 2.5)
        coarse_folds = folds(coarse, coarse_inner, 0.5, 2.0)
        insides = [
            _inner_flow(self.halved(_fold_terms(fine_folds) * self.inner), coarse_inner, sign),
            _inner_flow(_fold_terms(coarse_folds) * coarse_inner, coarse_inner, sign),
        ]
        correlations = self._correlations(detail, sign)
        return torch.cat([self._fixed, plain, residual[None], signed, *outlines, *insides, correlations])

    def halved(self, channels: Tensor) -> Tensor:
        """On voxels of twice the size."""
        return resize(channels, self._half)

    def _correlations(self, detail: Tensor, sign: float) -> Tensor:
        """How the two images' detail correlates at several lags along PE, as odd and even parts."""
        count = detail.shape[1]
        reach = max(_LAGS)
        padded = edges_repeated(detail, 1, reach, reach)
        seen, expected = detail * self.near
        products = [seen * detail[0], expected * detail[1], seen * detail[1]]
        for lag in _LAGS:
            ahead = padded.narrow(1, reach + lag, count)
            behind = padded.narrow(1, reach - lag, count)
            slopes = ahead - behind
            products.append((expected * slopes[0] - seen * slopes[1]) * (sign / 2))
            products.append(expected * (ahead[0] + behind[0]) / 2)
        halved = self.halved(torch.stack(products))
        energies = gaussian(halved[:2], 0.8) + 0.005
        correlations = gaussian(halved[2:], 0.5) * (2 * (energies[0] * energies[1]).rsqrt())
        return torch.cat([energies.log() / 1.5 + 2.5, correlations])

    def _brain_mean(self, image: Tensor) -> Tensor:
        return (image * self.brain).sum() / (self.brain.sum() + 1e-6)

    def _local_level(self, image: Tensor) -> Tensor:
        """The brain's brightness nearby. Far from the brain it tends to the whole brain's."""
        coarse_shape = [(size + 3) // 4 for size in image.shape]
        coarse = resize(torch.stack([image * self.brain, self.brain]), coarse_shape)
        total, share = gaussian(coarse, _SHADING_MM / (4 * self._voxel_mm))
        return resize((total + 0.02 * self._brain_mean(image)) / (share + 0.02), image.shape) + 1e-9


def _hat(values: Tensor, centre: float, reach: float) -> Tensor:
    return (1 - (values - centre).abs() / reach).clamp(min=0)


def folds(images: Tensor, inner: Tensor, finest: float, coarsest: float) -> Tensor:
    """The images' detail between two sigmas, in voxels, from inside a mask alone.

    It is evened out to a variance of about 1, so that neither the ventricles nor a pile-up outweigh the rest.
    """
    masked = torch.cat([images * inner, inner[None]])
    fine = gaussian(masked, finest)
    coarse = gaussian(masked, coarsest)
    detail = fine[:-1] / (fine[-1] + 1e-3) - coarse[:-1] / (coarse[-1] + 1e-3)
    energy = detail.square() * inner
    overall = energy.sum((1, 2, 3), keepdim=True) / (inner.sum() + 1e-6)
    nearby = gaussian(energy, coarsest) / (coarse[-1] + 1e-3)
    return detail * (nearby + 0.2 * overall + 1e-9).rsqrt()


def _flow_terms(pair: Tensor) -> Tensor:
    """What Lucas and Kanade's flow along PE sums: its numerator, and its denominator."""
    slope = central_difference(pair[0] + pair[1], 0) / 2
    return torch.stack([slope * (pair[1] - pair[0]), slope.square()])


def _fold_terms(pair: Tensor) -> Tensor:
    """The same, and the product whose mean is their correlation."""
    return torch.cat([_flow_terms(pair), (pair[0] * pair[1])[None]])


def _flow(terms: Tensor, faintest: float, sign: float) -> Tensor:
    """The flow nearby and farther around, and how much there is to see of it. A slope^2 below `faintest` is noise."""
    pull, strength = terms
    nearby = (pull / (gaussian(strength, 0.8) + faintest)).clamp(-3, 3)
    wider = gaussian(terms, 2.0)
    around = (wider[0] / (wider[1] + faintest / 4)).clamp(-2, 2)
    return torch.stack([2 * sign * nearby, 4 * sign * around, 3 * strength / (strength + faintest) - 1])


def _inner_flow(terms: Tensor, inner: Tensor, sign: float) -> Tensor:
    """The folds' flow at two reaches, and their correlation nearby and in the whole brain."""
    nearby = gaussian(terms, 1.0)
    wider = gaussian(terms, 3.0)
    flows = [sign * 4 * sums[0] / (sums[1] + 0.02) for sums in (nearby, wider)]
    overall = terms[2].sum() / (inner.sum() + 1e-6)
    return torch.stack([flows[0], 2 * flows[1], 2 * nearby[2], (3 * overall - 1).expand_as(inner)])
