"""A simulated head's field in each form that `apply` takes, and a way to apply it without a result folder."""

from dataclasses import replace
from functools import cache

import numpy as np
import torch

import suscept
from support import changed, small_pair, write
from suscept.epi.apply.plan import plan_application
from suscept.epi.apply.signal import open_signal
from suscept.epi.field import FieldMap
from suscept.epi.field_files import read_field
from suscept.epi.measured.measurement import FieldChoices
from suscept.io.images import open_series

CPU = torch.device("cpu")


def head_at_3_tesla():
    return small_pair(4.0, field_strength=3.0)


@cache
def pair_field():
    pair = head_at_3_tesla()
    return FieldMap.of_result(suscept.correct_epi(pair.first, pair.second, device="cpu"))


def moved(field, pose):
    """As if the head had lain elsewhere while the field was taken."""
    images = {name: getattr(field, name) for name in ("values", "head", "measured")}
    return replace(field, **{name: pose.apply(image) for name, image in images.items() if image})


def described(volume, **facts):
    """A fact given as None is left out."""
    return replace(volume, metadata={key: value for key, value in {**volume.metadata, **facts}.items() if value})


def planned(series, field, **choices):
    return plan_application(open_signal(open_series(series)), field, **choices)


def failed(plan):
    return {check.name: check.grade.value for check in plan.remarks.checks if check.failed}


def field_in(source, **choices):
    return read_field(str(source), head_at_3_tesla().first, FieldChoices(**choices), CPU)


def left_of(values, truth, mask):
    """The error, as a share of that of not correcting."""
    return np.linalg.norm((values - truth)[mask]) / np.linalg.norm(truth[mask])


def echo(seconds, offset_hz=0):
    """The complex signal of a gradient echo, with a coil's phase that only a second echo takes out."""
    pair = head_at_3_tesla()
    noise = np.random.default_rng(round(1e6 * seconds)).normal(0, 4, (2, *pair.t1.shape))
    coil = 0.15 * np.indices(pair.t1.shape).sum(axis=0)
    phase = coil + 2 * np.pi * seconds * (pair.field_hz.array + offset_hz)
    return pair.t1.array * np.exp(1j * phase) + noise[0] + 1j * noise[1]


def put(values, path, **facts):
    return write(changed(head_at_3_tesla().t1, values.astype(np.float32)), path, **facts)
