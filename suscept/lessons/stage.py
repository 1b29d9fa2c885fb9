"""The built-in head as the lessons use it."""

from functools import cache

import numpy as np
from torch import Tensor

from suscept.ops.tensors import to_array
from suscept.simulate.anatomy import Pose, averaged_on_grid, brain_fraction, paint
from suscept.simulate.head import built_in_head
from suscept.volume import Volume, centred_grid


class Stage:
    """The upright head on a grid about the brain. The origin is the anterior commissure."""

    def __init__(self, spacing: float) -> None:
        self.head = built_in_head(1.0)
        self.grid = centred_grid(np.round(np.array([180, 216, 168]) / spacing), [spacing] * 3, (0, -14, 4))
        self.brain = self.sampled(brain_fraction(self.head)) > 0.5

    def sampled(self, values: Tensor, pose: Pose | None = None) -> Tensor:
        return averaged_on_grid(values, pose.apply(self.head) if pose else self.head, self.grid)

    def painted(self, table: np.ndarray) -> Tensor:
        return self.sampled(paint(self.head, table))

    def volume(self, values: Tensor, unit: str = "a.u.") -> Volume:
        return self.grid.like(to_array(values), Units=unit)


@cache
def stage(spacing: float) -> Stage:
    return Stage(spacing)
