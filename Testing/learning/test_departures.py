"""What the shipped networks add to the papers' recipes does what it is there for."""

from dataclasses import asdict

import numpy as np
import pytest
import torch
from torch import nn

import suscept
from support import small_pair
from suscept.learning.card import FORMAT, Card
from suscept.learning.models import save_model
from suscept.learning.task import task_for
from suscept.ops.filters import gaussian
from suscept.ops.sampling import voxel_grid
from suscept.qsm.networks.geometry import TrainingGeometry
from suscept.qsm.problem import Field


class Constant(nn.Module):
    """Gives one answer, whatever it sees."""

    def __init__(self, answer):
        super().__init__()
        self.answer = answer

    def forward(self, inputs):
        return self.answer


def ball(size, radius):
    return (radius + 0.5 - (voxel_grid((size,) * 3) - size // 2).norm(dim=0)).clamp(0, 1)


def test_looking_in_both_orders_cancels_a_networks_bias(tmp_path):
    pair, shifts = small_pair(8.0), []
    for both_orders in (False, True):
        task = task_for("epi", {"widths": [4, 4, 4], "both_orders": both_orders}, {})
        state = task.build().state_dict()
        state["flow.weight"].zero_()
        state["flow.bias"].fill_(0.1)
        model = tmp_path / f"{both_orders}.safetensors"
        save_model(model, state, Card(FORMAT, "biased", "epi", "", "", asdict(task.settings)))
        shifts.append(np.abs(suscept.correct_epi(pair.first, pair.second, method=model).shift.array).mean())
    assert shifts[0] > 0.4 and shifts[1] < 0.01


def test_the_sideways_term_costs_only_the_other_two_components():
    task = task_for("epi", {"components": 3}, {"image": 0.0, "sideways": 2.0, "second_pass": False})
    field = torch.tensor([5, 0.3, 0.4]).reshape(1, 3, 1, 1, 1).expand(1, 3, 8, 8, 8)
    assert task.loss(Constant(field), torch.ones(1, 5, 8, 8, 8), 1) == pytest.approx(2 * 0.25)


def test_the_coarse_term_is_blind_to_what_half_size_cannot_show():
    batch = torch.ones(1, 5, 8, 8, 8)
    batch[:, 0, ::2] += 0.2
    batch[:, 0, 1::2] -= 0.2
    losses = [
        task_for("epi", {}, {"similarity": "mse", "coarse": share}).loss(Constant(0 * batch[:, :1]), batch, 0)
        for share in (0.0, 0.5)
    ]
    assert losses == pytest.approx([0.04, 0.02], abs=0.002)


def test_a_coarse_maps_nucleus_survives_the_way_to_the_network_and_back():
    chi = ball(16, 2)
    geometry = TrainingGeometry(Field(chi, chi >= 0, None, np.full(3, 2.0), np.array([0, 0.2, 0.96**0.5])))
    plain, sharpened = (geometry.back(there(chi))[chi == 1].mean() for there in (geometry.there, geometry.answer_for))
    assert plain < 0.9 and sharpened == pytest.approx(1, abs=0.04)


def test_the_nuclei_weigh_more_and_speckle_does_not():
    torch.manual_seed(0)
    speckle = gaussian(0.05 * torch.randn(16, 16, 16), 0.5)

    def weight(chi):
        batch = torch.stack([chi, chi, torch.ones_like(chi)])[None]
        tasks = (task_for("qsm-3d", {}, {"nuclei": nuclei}) for nuclei in (0.0, 1.0))
        plain, weighted = (task.loss(Constant(0 * batch[:, :1]), batch, 0) for task in tasks)
        return weighted / plain

    assert weight(speckle) == pytest.approx(1, abs=0.01) and weight(speckle + 0.12) == pytest.approx(2, abs=0.01)
