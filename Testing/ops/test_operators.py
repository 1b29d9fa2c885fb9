from itertools import count, product

import numpy as np
import pytest
import torch
from scipy import ndimage
from scipy.spatial.transform import Rotation

from suscept.epi.pair.depth import distance_inside
from suscept.learning.tiling import tiled
from suscept.ops.dipole import dipole_field, from_spectrum, magnetisation_field
from suscept.ops.filters import box_mean, central_difference, gaussian, negative_laplacian, resize
from suscept.ops.lookup import Lookup
from suscept.ops.recall import Recall
from suscept.ops.rotations import combined_rotation, rotation_matrix
from suscept.ops.sampling import cubic_affine, voxel_grid
from suscept.ops.solvers import Tridiagonal, conjugate_gradients

TILTED = np.array([0.0, 0.6, 0.8])


def noise(*shape):
    return torch.randn(shape, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("spacing", [(1, 1, 1), (0.8, 1, 1.5)])
def test_a_spheres_field_matches_the_closed_form(spacing):
    offsets = (voxel_grid((64,) * 3) - 32) * torch.tensor(spacing).reshape(3, 1, 1, 1)
    distance = offsets.norm(dim=0).clamp(min=1e-3)
    field = dipole_field((8.5 - distance).clamp(0, 1), spacing, TILTED)
    cosine = (offsets * torch.tensor(TILTED).reshape(3, 1, 1, 1)).sum(0) / distance
    expected, shell = (8 / distance) ** 3 * (3 * cosine**2 - 1) / 3, (distance > 12) & (distance < 20)
    assert (field - expected)[shell].norm() / expected[shell].norm() < 0.08
    assert abs(field[distance < 5].mean()) < 0.005


@pytest.mark.parametrize("degrees", [0, 54.7356, 90])
def test_the_field_inside_a_cylinder_matches_the_closed_form(degrees):
    x, y, _ = voxel_grid((96, 96, 8)) - 48
    b0 = (np.sin(np.radians(degrees)), 0, np.cos(np.radians(degrees)))
    field = dipole_field((5.5 - torch.hypot(x, y)).clamp(0, 1), (1, 1, 1), b0, padding=0)
    assert field[torch.hypot(x, y) < 3].mean() == pytest.approx((3 * b0[2] ** 2 - 1) / 6, abs=0.005)


def test_an_isotropic_tensor_makes_the_scalar_field():
    chi = noise(12, 14, 10)
    magnetisation = chi * torch.tensor(TILTED, dtype=torch.float32).reshape(3, 1, 1, 1)
    scalar = dipole_field(chi, (1, 1, 2), TILTED)
    assert torch.allclose(magnetisation_field(magnetisation, (1, 1, 2), TILTED), scalar, atol=1e-5)


def test_filters_agree_with_scipy():
    image = noise(20, 130, 9)
    assert np.allclose(box_mean(image, 7), ndimage.uniform_filter(image, 7, mode="nearest"), atol=1e-5)
    assert np.allclose(gaussian(image, (0, 2, 0))[:, 9:-9], ndimage.gaussian_filter1d(image, 2, 1)[:, 9:-9], atol=1e-3)
    assert abs(resize(image, [10, 65, 3]).mean() - image.mean()) < 1e-6


@pytest.mark.parametrize("shape", [(7, 9, 5), (2, 1, 3)])
def test_short_stencils_agree_with_scipy(shape):
    image = noise(*shape)
    assert np.allclose(box_mean(image, 3), ndimage.uniform_filter(image, 3, mode="nearest"), atol=1e-5)
    assert torch.allclose(box_mean(image, 5, every=2), box_mean(image, 5)[::2, ::2, ::2], atol=1e-5)
    assert np.allclose(negative_laplacian(image, (1, 1, 1)), -ndimage.laplace(image, mode="nearest"), atol=1e-5)
    assert np.allclose(central_difference(image, 0), np.gradient(image.numpy(), axis=0), atol=1e-5)


@pytest.mark.parametrize("axis", range(3))
def test_a_lookup_gathers_and_scatters(axis):
    values = noise(6, 6, 6)
    index = torch.randint(5, values.narrow(axis, 0, 4).shape, generator=torch.Generator().manual_seed(1))
    lookup, picked = Lookup(index, 6, axis), values.gather(axis, index + 1)
    assert torch.equal(lookup.read(values, 1), picked)
    assert torch.allclose(lookup.add(values.clone(), picked, 1), values.scatter_add(axis, index + 1, picked))


def test_three_cubic_passes_make_the_whole_rotation():
    image, matrix = gaussian(noise(30, 30, 30), 2), np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_rotvec([0.08, -0.1, 0.06]).as_matrix(), (2, 0.5, -2)
    expected = ndimage.affine_transform(image, matrix, order=3)
    assert np.abs(cubic_affine(image, matrix).numpy() - expected)[6:-6, 6:-6, 6:-6].max() < 0.02 * image.std()


def test_the_solvers_invert_a_tridiagonal_system():
    diagonal, beside, truth = 3 + noise(9, 2, 2).abs(), noise(8, 2, 2).tanh(), noise(9, 2, 2).flip(0)

    def operator(values):
        result = diagonal * values
        result[1:] += beside * values[:-1]
        result[:-1] += beside * values[1:]
        return result

    assert torch.allclose(Tridiagonal(diagonal, beside).solve(operator(truth)), truth, atol=1e-5)
    assert torch.allclose(conjugate_gradients(operator, operator(truth), 60), truth, atol=1e-4)


def test_tiles_leave_no_seam():
    sizes = []

    def network(part):
        sizes.append(part.numel())
        return box_mean(part, 9)

    image = noise(1, 1, 150, 121, 20)
    assert torch.allclose(tiled(network, image, 150_000), box_mean(image, 9), atol=1e-4)
    assert len(sizes) > 2 and max(sizes) < image.numel() / 2


@pytest.mark.parametrize("shape", [(80, 75, 70), (75, 80, 71), (6, 5, 4)])
def test_an_image_comes_from_any_spectrum_as_numpy_has_it(shape):
    values = torch.randn(*shape[:2], shape[2] // 2 + 1, dtype=torch.complex64, generator=torch.manual_seed(0))
    expected = np.fft.irfftn(values.numpy(), shape, (0, 1, 2))
    assert np.abs(from_spectrum(values, shape).numpy() - expected).max() < 1e-5 * expected.std()


def test_rotations_agree_with_scipys():
    vectors = [np.zeros(3), *Rotation.random(6, 0).as_rotvec()]
    for later, earlier in product(vectors, repeat=2):
        expected = Rotation.from_rotvec(later) * Rotation.from_rotvec(earlier)
        assert np.allclose(combined_rotation(later, earlier), expected.as_rotvec())
        assert np.allclose(rotation_matrix(later), Rotation.from_rotvec(later).as_matrix())


def test_an_answer_is_recalled_only_for_the_same_values_shape_and_choices():
    recall, numbers, image = Recall(4), count(), np.arange(6.0).reshape(2, 3)
    asked = [(image, 0), (np.asfortranarray(image), 0), (image, 1), (image.reshape(3, 2), 0), (image + 1e-9, 0)]
    asked += [(image, 0), (image, 2), (image, 1)]
    assert [recall.fetch([array], choice, numbers.__next__) for array, choice in asked] == [0, 0, 1, 2, 3, 0, 4, 5]


@pytest.mark.parametrize("filled", [0, 0.99, 1])
def test_the_distance_inside_a_mask_is_scipys(filled):
    mask, spacing = np.random.default_rng(0).random((20, 13, 9)) < filled, np.array([1.0, 2.5, 4])
    expected = ndimage.distance_transform_edt(np.pad(mask, 1), spacing)[1:-1, 1:-1, 1:-1]
    assert np.allclose(distance_inside(mask, spacing), expected)
