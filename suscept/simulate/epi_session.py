"""One head in one scanner, scanned as often as wanted. Between scans it may move, and the scanner may be set anew."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from suscept.constants import HZ_PER_PPM_PER_TESLA
from suscept.ops.filters import central_difference, gaussian
from suscept.ops.sampling import voxel_grid
from suscept.ops.tensors import percentile, to_array
from suscept.simulate import contrast
from suscept.simulate.anatomy import Pose, averaged_on_grid, brain_fraction, paint, smooth_noise
from suscept.simulate.background import head_field, shimmed
from suscept.simulate.epi import distort, with_noise
from suscept.simulate.shapes import rotation
from suscept.volume import Volume, centred_grid

# The field of air and bone is computed in voxels no finer than this, in mm.
_FIELD_MM = 2.5
# How many of a Siemens linear shim's units make 1 Hz per mm, roughly. Only their change matters here.
_SHIM_UNITS = 150
_SHIM_AT_START = (2000.0, -5900.0, -1800.0)
_T1_VIEW_MM = (184, 240, 220)
_T1_CENTRE_MM = (0, -14, -10)


@dataclass(frozen=True, kw_only=True)
class EpiProtocol:
    """How a scan is set up.

    Attributes:
        axis: The phase-encoding axis of the grid, whose axes are nearly R, A and S.
        b_value: In s/mm^2.
        noise: The SD of the complex noise, over the 98th percentile of the session's first image.
        retuned_hz: How much higher the scanner's frequency is than at the start.
        new_shim: The linear shim's change since the start, in Hz per mm along the grid's axes.
    """

    axis: int = 1
    readout_seconds: float = 0.05
    echo_ms: float = 80
    repetition_ms: float = 6000
    spin_echo: bool = True
    b_value: float = 0
    noise: float = 0.01
    retuned_hz: float = 0
    new_shim: tuple[float, float, float] = (0, 0, 0)


def slab(in_plane_mm: float, slice_mm: float, height_mm: float = 140, tilt_degrees: float = 0) -> Volume:
    """An axial grid over the brain of a head in standard space."""
    spacing = np.array([in_plane_mm, in_plane_mm, slice_mm])
    shape = np.ceil(np.array([200, 228, height_mm]) / spacing)
    return centred_grid(shape, spacing, (0, -16, 6), rotation((tilt_degrees, 0, 0)))


@dataclass(frozen=True)
class EpiSession:
    """`head` is a label map in standard space. The scanner is shimmed to it once, to `shim_order`.

    The truth (`brain`, `field_hz`, `true_shift`) is for the head as it lay at the start.
    """

    head: Volume
    grid: Volume
    protocol: EpiProtocol = EpiProtocol()
    tesla: float = 3.0
    shim_order: int = 2
    seed: int = 0

    @cached_property
    def brain(self) -> np.ndarray:
        return to_array(averaged_on_grid(brain_fraction(self.head), self.head, self.grid) > 0.5)

    @cached_property
    def field_hz(self) -> Tensor:
        return shimmed(self._unshimmed_at_start, torch.from_numpy(self.brain), self.shim_order, self.grid.spacing)

    @property
    def true_shift(self) -> np.ndarray:
        """That of a scan with sign 1, in voxels."""
        return to_array(self.field_hz * self.protocol.readout_seconds)

    def scan(
        self, sign: int, rng: np.random.Generator, protocol: EpiProtocol | None = None, motion: Pose | None = None
    ) -> Volume:
        """One volume with its header, encoded towards higher (`sign` 1) or lower (-1) index.

        When the head moves, its field is computed anew, while the shim and the encoding axis stay with the scanner.
        """
        protocol = protocol or self.protocol
        head = self.head if motion is None else motion.apply(self.head)
        field = self.field_hz - protocol.retuned_hz
        if motion is not None:
            field = field + self._unshimmed(head) - self._unshimmed_at_start
        for index, size, step, slope in zip(
            voxel_grid(self.grid.shape), self.grid.shape, self.grid.spacing, protocol.new_shim
        ):
            field = field + (index - (size - 1) / 2) * float(step * slope)
        at_start = motion is None and protocol == self.protocol
        image = self._image_at_start if at_start else self._image(head, protocol)
        if not protocol.spin_echo:
            image = image * torch.sinc(central_difference(field, 2) * protocol.echo_ms / 1000).abs()
        # Fluid pulsates, so no two scans see quite the same signal.
        image = image * (1 + 0.02 * smooth_noise(self.grid.shape, 3, rng))
        distorted = distort(image, sign * protocol.readout_seconds * field, protocol.axis)
        sigma = protocol.noise * float(percentile(self._image_at_start, 98))
        values = with_noise(gaussian(distorted, 0.35), sigma, rng)
        name = f"simulated {'first' if sign > 0 else 'second'} scan"
        return Volume(to_array(1000 * values), self.grid.affine, self._header(sign, protocol), name)

    def t1(
        self, rng: np.random.Generator, motion: Pose | None = None, *, voxel_mm: float = 1.2, stripped: bool = False
    ) -> Volume:
        """An undistorted T1 of the whole head, with texture, shading and noise of its own."""
        head = self.head if motion is None else motion.apply(self.head)
        grid = centred_grid(np.round(np.divide(_T1_VIEW_MM, voxel_mm)), voxel_mm, _T1_CENTRE_MM)
        texture = (0.04 * smooth_noise(head.shape, 7 / head.spacing, rng)).exp()
        image = averaged_on_grid(paint(head, contrast.t1_weighted(rng)) * texture, head, grid)
        coil = (rng.uniform(0, 0.2) * smooth_noise(grid.shape, 110 / voxel_mm, rng)).exp()
        image = with_noise(image * coil, rng.uniform(0.015, 0.05), rng)
        if stripped:
            image = image * (averaged_on_grid(brain_fraction(head), head, grid) > 0.3)
        return Volume(to_array(1000 * image), grid.affine, name="simulated T1")

    def _header(self, sign: int, protocol: EpiProtocol) -> dict[str, object]:
        return {
            "PhaseEncodingDirection": "ijk"[protocol.axis] + ("-" if sign < 0 else ""),
            "TotalReadoutTime": protocol.readout_seconds,
            "EchoTime": protocol.echo_ms / 1000,
            "RepetitionTime": protocol.repetition_ms / 1000,
            "ScanningSequence": "EP\\SE" if protocol.spin_echo else "EP\\GR",
            "MagneticFieldStrength": self.tesla,
            "ImagingFrequency": self.tesla * HZ_PER_PPM_PER_TESLA + protocol.retuned_hz / 1e6,
            "ShimSetting": np.round(np.add(_SHIM_AT_START, np.multiply(protocol.new_shim, _SHIM_UNITS))).tolist(),
        }

    @cached_property
    def _unshimmed_at_start(self) -> Tensor:
        return self._unshimmed(self.head)

    def _unshimmed(self, head: Volume) -> Tensor:
        spacing = max(_FIELD_MM, float(self.grid.spacing.min()))
        return head_field(head, self.grid, spacing=spacing) * (HZ_PER_PPM_PER_TESLA * self.tesla)

    @cached_property
    def _image_at_start(self) -> Tensor:
        return self._image(self.head, self.protocol)

    def _image(self, head: Volume, protocol: EpiProtocol) -> Tensor:
        """Undistorted. The seed gives the same tissues, texture and coil each time."""
        rng = np.random.default_rng(self.seed)
        table = contrast.echo_planar(
            protocol.echo_ms, protocol.repetition_ms, spin_echo=protocol.spin_echo, b_value=protocol.b_value, rng=rng
        )
        texture = (0.05 * smooth_noise(head.shape, 7 / head.spacing, rng)).exp()
        coil = (rng.uniform(0, 0.25) * smooth_noise(self.grid.shape, 110 / self.grid.spacing, rng)).exp()
        return averaged_on_grid(paint(head, table) * texture, head, self.grid) * coil
