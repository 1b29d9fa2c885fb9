"""No GPU is at hand, so every method runs whole under a GPU's rules, and must give the CPU's result."""

import numpy as np
import pytest
import torch

import suscept
from pretend_gpu import GPU, PretendGpu
from support import command, small_pair, small_scan, write
from suscept import devices
from suscept.methods import methods
from suscept.outcome import Outcome

TURNS = [(0, 0, 0), (25, 0, 0), (0, 25, 0), (-25, 0, 0), (0, -25, 0), (18, 18, 0)]


def epi(**choices):
    return suscept.correct_epi(small_pair(8.0).first, small_pair(8.0).second, **choices), "corrected"


def qsm(orientations=1, **choices):
    scans = [small_scan(8.0, head_degrees=turn) for turn in TURNS[:orientations]]
    return suscept.reconstruct_qsm(*(s.phase for s in scans), magnitude=[s.magnitude for s in scans], **choices), "chi"


def one_scan(**choices):
    return suscept.correct_epi(small_pair().first, t1=small_pair().t1, **choices), "shift"


def fine_qsm(**choices):
    """A block at 1 mm, which the networks need not resample and `pdf` halves."""
    field = suscept.Volume(small_scan().total_field.array[8:28, 10:30, 10:26], np.eye(4))
    return suscept.reconstruct_qsm(field, mask=field.like(np.ones(field.shape)), start="total-field", **choices), "chi"


def register(**choices):
    fixed, moving = (small_scan(8.0, head_degrees=turn) for turn in ((0, 0, 0), (6, 0, 0)))
    return suscept.register(
        fixed.magnitude.frame(0), moving.magnitude.frame(0), labels=moving.labels, **choices
    ), "moved"


RUNS = [
    *((epi, {"method": name}) for name in ("variational", "line", "ts-net", "semi-supervised")),
    (epi, {"t1": "the simulated one"}),
    (one_scan, {}),
    *((qsm, {"method": m.name, "orientations": m.orientations}) for m in methods("qsm") if not m.pretrained),
    *((qsm, {"background": m.name, "unwrap": "laplacian", "method": "tkd"}) for m in methods("background")),
    *((fine_qsm, {"method": name}) for name in ("dipole-net", "net-3d", "xyz-net")),
    *((register, {"method": method.name}) for method in methods("register")),
]


@pytest.mark.parametrize(("run", "choices"), RUNS, ids=lambda value: getattr(value, "__name__", str(value)))
def test_each_method_keeps_a_gpus_rules(monkeypatch, run, choices):
    choices = choices | ({"t1": small_pair(8.0).t1} if "t1" in choices else {})
    expected, image = run(**choices)
    monkeypatch.setattr(devices, "choose_device", lambda name: (GPU, []))
    with PretendGpu() as gpu:
        result, _ = run(**choices)
    assert result.device == "mps" and gpu.calls > 100
    found, wanted = (getattr(outcome, image).array for outcome in (result, expected))
    assert np.linalg.norm(found - wanted) < 0.01 * np.linalg.norm(wanted)


@pytest.mark.parametrize("mistake", [lambda x: x + torch.ones(2), lambda x: x.numpy(), lambda x: x.double()])
def test_the_rules_catch_what_a_gpu_would_refuse(mistake):
    with PretendGpu(), pytest.raises(AssertionError):
        mistake(torch.ones(2, device=GPU))


def test_a_gpu_that_computes_wrongly_fails_its_trial():
    class Faulty(PretendGpu):
        def __torch_function__(self, function, types, arguments=(), keywords=None):
            result = super().__torch_function__(function, types, arguments, keywords)
            return result.mul_(0.9) if function is torch.fft.irfftn and hasattr(result, "on_gpu") else result

    for gpu, chosen in ((PretendGpu(), "mps"), (Faulty(), "cpu")):
        with gpu:
            device, notices = devices.choose_device("mps")
        devices._trial.cache_clear()
        assert device.type == chosen
    assert "other results than the CPU" in notices[0]


def test_running_out_of_gpu_memory_falls_back_to_the_cpu(monkeypatch):
    def work(device):
        if device.type == "cuda":
            raise torch.cuda.OutOfMemoryError("CUDA out of memory")
        return Outcome(summary="done")

    monkeypatch.setattr(devices, "choose_device", lambda name: (torch.device("cuda"), []))
    outcome = devices.on_device("auto", work)
    assert outcome.device == "cpu" and outcome.warnings == ("The device cuda ran out of memory, so the CPU was used.",)


def test_training_stops_with_a_message_when_its_gpu_fails(monkeypatch, tmp_path, capsys):
    class Small(PretendGpu):
        def __torch_function__(self, function, types, arguments=(), keywords=None):
            if function is torch.Tensor.to and GPU in arguments[1:]:
                raise RuntimeError("MPS backend out of memory")
            return super().__torch_function__(function, types, arguments, keywords)

    for subject in ("one", "two"):
        for name in ("first", "second"):
            write(getattr(small_pair(8.0), name), tmp_path / "scans" / subject / f"{name}.nii.gz")
    config = tmp_path / "mine.toml"
    config.write_text('name = "mine"\nfamily = "epi"\n[data]\nsource = "scans"\n')
    monkeypatch.setattr(devices, "choose_device", lambda name: (GPU, []))
    with Small():
        assert command("train", config, "--data", tmp_path / "scans", "-o", tmp_path / "out") == 2
    message = capsys.readouterr().err
    assert "The device mps ran out of memory" in message and "--device" in message
