import io

import numpy as np
import pytest
from PIL import Image

from support import ORDERS
from suscept.measure.display import Look
from suscept.report.slices import Column, slices, thumbnail
from suscept.volume import centred_grid


def pixels(data):
    return np.array(Image.open(io.BytesIO(data)))


@pytest.mark.parametrize("order", ORDERS[::11])
def test_the_patients_right_is_on_the_left_and_the_front_on_top_in_true_proportions(order):
    grid = centred_grid((20, 10, 6), (1, 4, 2))
    array = np.full(grid.shape, 0.5)
    array[10:, 5:] = 1
    array[:10, :5] = np.nan
    grey = pixels(thumbnail(Column(order.apply(grid.like(array)), Look("x"), (0, 1)), grid.centre))[..., 0]
    assert grey[[40, 40, 140, 140], [70, 110, 70, 110]].tolist() == [255, 128, 128, 0]
    assert np.count_nonzero(grey[40]) == np.count_nonzero(grey[:, 70]) / 2


def test_an_outline_is_drawn_and_any_title_fits():
    grid = centred_grid((10, 10, 10), (2, 2, 2))
    image = grid.like(np.ones(grid.shape), Units="$\n脳")
    block = grid.like(np.pad(np.ones((4, 4, 4), bool), 3))
    columns = [Column(image, Look("a\n$x^$ \udcff" * 40), (1, 1), block), Column(image, Look(""), (0, 2))]
    outlined, plain = np.split(pixels(slices(columns, grid.centre)), 2, axis=1)
    assert (outlined == (255, 140, 0)).all(-1).sum() == pytest.approx(3 * 4 * 0.4 * 326, rel=0.03)
    assert outlined[:30].any() and not plain[:30].any() and not (plain == (255, 140, 0)).all(-1).any()
