"""The brightness of each tissue under the usual sequences."""

import numpy as np

from suscept.simulate import labels

# Proton density, T1 (ms), T2 (ms), T2* (ms) and diffusivity (um^2/ms), typical of 3 T.
_TISSUES = {
    labels.SOFT_TISSUE + labels.MUCOSA: (0.7, 1300, 38, 24, 1.4),
    labels.SKIN: (0.7, 500, 50, 22, 0.6),
    labels.BONE: (0.06, 500, 12, 4, 0.5),
    labels.MARROW: (0.4, 450, 40, 8, 0.4),
    labels.WHITE: (0.69, 850, 68, 48, 0.7),
    labels.GREY: (0.82, 1400, 92, 58, 0.85),
    labels.THALAMUS: (0.77, 1120, 76, 48, 0.75),
    labels.CAUDATE: (0.81, 1280, 80, 46, 0.75),
    labels.PUTAMEN: (0.8, 1200, 70, 38, 0.72),
    labels.PALLIDUM + labels.SMALL_NUCLEI: (0.75, 950, 52, 27, 0.72),
    labels.CSF + labels.VENTRICLE + labels.EYE: (1.0, 4000, 900, 250, 3.0),
    labels.CHOROID: (0.9, 1900, 180, 50, 2.0),
    labels.VEIN: (0.85, 1600, 45, 18, 3.0),
    labels.ARTERY: (0.6, 1600, 50, 40, 3.0),
}
_PROPERTIES = ("density", "t1", "t2", "t2_star", "diffusivity")


def tissue_property(name: str, rng: np.random.Generator | None = None) -> np.ndarray:
    """A table over the labels. With `rng`, each tissue strays from its typical value."""
    column = _PROPERTIES.index(name)
    spread = 0.05 if name == "density" else 0.1
    values = {group: row[column] * (rng.lognormal(0, spread) if rng else 1) for group, row in _TISSUES.items()}
    table = labels.table(values, default=values[labels.SOFT_TISSUE + labels.MUCOSA])
    if name == "density":
        table[labels.AIR] = 0
    return table


def echo_planar(
    echo_ms: float = 80,
    repetition_ms: float = 6000,
    *,
    spin_echo: bool = True,
    b_value: float = 0,
    rng: np.random.Generator | None = None,
) -> np.ndarray:
    """With fat suppressed. `b_value` is in s/mm^2."""
    density, t1, t2, t2_star, diffusivity = (tissue_property(name, rng) for name in _PROPERTIES)
    signal = density * (1 - np.exp(-repetition_ms / t1))
    signal *= np.exp(-echo_ms / (t2 if spin_echo else t2_star) - b_value * diffusivity / 1000)
    signal[list(labels.SKIN + labels.MARROW)] *= rng.uniform(0.1, 1) if rng else 0.5
    return signal


def t1_weighted(rng: np.random.Generator | None = None) -> np.ndarray:
    """White matter is near 0.8."""
    signal = tissue_property("density", rng) * tissue_property("t1", rng) ** -1.25
    return np.minimum(0.8 * signal / signal[labels.WHITE_MATTER[0]], 1.2)
