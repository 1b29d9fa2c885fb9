"""Seeded single scans with their T1s, from the three heads that `match-t1` has not seen."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

import suscept
from label_maps import label_maps
from suscept.acquisition import Encoding
from suscept.simulate.anatomy import Pose, standard_head
from suscept.simulate.epi_session import EpiSession
from suscept.simulate.epi_spoiling import random_session
from suscept.volume import Volume

UNSEEN_HEADS = ("13", "14", "15")


@dataclass(frozen=True)
class SingleCase:
    """`shift` is the scan's true one, in voxels. A real scan has no `session`."""

    scan: Volume
    t1: Volume
    shift: np.ndarray
    brain: np.ndarray
    session: EpiSession | None = None

    @property
    def axis(self) -> int:
        return Encoding.of(self.scan).axis

    @property
    def size_mm(self) -> float:
        """The true shift's RMS in the brain."""
        return float(np.sqrt(np.mean(self.shift[self.brain] ** 2)) * self.scan.spacing[self.axis])

    def left(self, shift: np.ndarray) -> float:
        """The RMS error of a shift in the brain, over the true one's RMS."""
        return float(np.linalg.norm((shift - self.shift)[self.brain]) / np.linalg.norm(self.shift[self.brain]))


@cache
def unseen_head(number: int) -> Volume:
    return standard_head(suscept.load(label_maps() / f"{UNSEEN_HEADS[number % 3]}.nii.gz"))


def single_case(seed: int) -> SingleCase:
    """Every third scan is BOLD, and every fourth T1 is stripped. Between the two, half of the heads move far."""
    rng = np.random.default_rng([2, seed])
    session = random_session(unseen_head(seed // 3), rng)
    is_bold = seed % 3 == 2
    times = {"echo_ms": 30, "repetition_ms": 1500} if is_bold else {"echo_ms": 80, "repetition_ms": 6000}
    if session.protocol.spin_echo == is_bold:
        session = replace(session, protocol=replace(session.protocol, spin_echo=not is_bold, **times))
    size = rng.choice([0.5, 5])
    motion = Pose(rng.normal(0, size, 3), offset=rng.normal(0, size, 3))
    sign = int(rng.choice([-1, 1]))
    t1 = session.t1(rng, motion, stripped=seed % 4 == 3)
    return SingleCase(session.scan(sign, rng), t1, sign * session.true_shift, session.brain, session)
