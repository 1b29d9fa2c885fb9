"""No GPU is at hand. Fake tensors on another device show any step that would mix in a CPU tensor."""

import numpy as np
import pytest
import torch
from torch._subclasses import FakeTensorMode

from suscept import devices
from suscept.epi.line import line
from suscept.epi.problem import Problem
from suscept.epi.unwarp import restore, unwarp
from suscept.epi.variational import variational
from suscept.outcome import Outcome
from suscept.qsm.closed_form import l2, tkd
from suscept.qsm.problem import Field
from suscept.qsm.unwrapping import laplacian

ELSEWHERE = torch.device("meta")
SPACING = np.full(3, 6.0)


def image():
    return torch.empty(8, 8, 8, device=ELSEWHERE)


STEPS = {
    "variational": lambda: variational(Problem(image(), image(), SPACING, 1, np.zeros(3)), motion="off").shift,
    "line": lambda: line(Problem(image(), image(), SPACING, 1, np.zeros(3))).shift,
    "restore": lambda: restore((image(), image()), (image(), image()), [unwarp(image(), image())] * 2),
    "laplacian": lambda: laplacian(image(), image() > 0),
    "tkd": lambda: tkd(Field(image(), image() > 0, image(), SPACING, np.eye(3)[2])).chi,
    "l2": lambda: l2(Field(image(), image() > 0, image(), SPACING, np.eye(3)[2])).chi,
}


@pytest.mark.parametrize("name", STEPS)
def test_heavy_steps_stay_on_their_device(name):
    with FakeTensorMode():
        assert STEPS[name]().device == ELSEWHERE


def test_running_out_of_gpu_memory_falls_back_to_the_cpu(monkeypatch):
    def work(device):
        if device.type == "cuda":
            raise torch.cuda.OutOfMemoryError("CUDA out of memory")
        return Outcome(verdict="done")

    monkeypatch.setattr(devices, "choose_device", lambda name: (torch.device("cuda"), []))
    outcome = devices.on_device("auto", work)
    assert outcome.device == "cpu" and outcome.warnings == ("The device cuda ran out of memory, so the CPU was used.",)
