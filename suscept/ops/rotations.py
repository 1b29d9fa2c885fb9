"""Rotation vectors: the axis times the angle in radians. Importing SciPy's takes a third of a pair's correction."""

import numpy as np


def rotation_matrix(vector: np.ndarray) -> np.ndarray:
    """Rodrigues' formula."""
    angle = np.linalg.norm(vector)
    cross = np.cross(np.eye(3), vector)
    return np.eye(3) + _sinc(angle) * cross + _sinc(angle / 2) ** 2 / 2 * cross @ cross


def combined_rotation(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """One turn after the other, by the product of their quaternions. Its angle is at most a half turn."""
    a_real, a = _quaternion(later)
    b_real, b = _quaternion(earlier)
    real = a_real * b_real - a @ b
    imaginary = a_real * b + b_real * a + np.cross(a, b)
    half_angle = np.arctan2(np.linalg.norm(imaginary), abs(real))
    return np.copysign(2, real) * imaginary / _sinc(half_angle)


def _quaternion(vector: np.ndarray) -> tuple[float, np.ndarray]:
    half_angle = np.linalg.norm(vector) / 2
    return float(np.cos(half_angle)), vector * _sinc(half_angle) / 2


def _sinc(angle: float | np.floating) -> float:
    """sin(angle) / angle, and 1 at zero."""
    return float(np.sinc(angle / np.pi))
