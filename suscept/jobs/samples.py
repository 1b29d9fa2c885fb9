"""Scans of the built-in head as files, for the demonstration, the sample-data entries and the self tests."""

import json
from pathlib import Path
from typing import Any

from suscept import progress
from suscept.io import nifti
from suscept.io.atomic import make_folder, write_whole, writing
from suscept.io.sidecar import stem
from suscept.simulate.anatomy import Pose
from suscept.simulate.epi import simulate_pair
from suscept.simulate.qsm import simulate_echoes
from suscept.volume import Volume


def write_sample(kind: str, folder: Path) -> dict[str, Any]:
    """Returns the inputs, under the names of the `epi` or `qsm` request's fields."""
    progress.report("Simulating the built-in head", 0.2)
    if kind == "epi":
        pair = simulate_pair(motion=Pose((0.6, 0, -0.5), offset=(0.4, 0, 0.3)), gain=1.04)
        scans = {"first": pair.first, "second": pair.second, "t1": pair.t1}
        return {name: save_scan(volume, folder / f"{name}.nii.gz") for name, volume in scans.items()}
    echoes = simulate_echoes(slab_degrees=(10, 0, 0))
    save_scan(echoes.phase, folder / "phase.nii.gz")
    save_scan(echoes.magnitude, folder / "magnitude.nii.gz")
    save_scan(echoes.chi, folder / "truth" / "chi.nii.gz")
    save_scan(echoes.labels, folder / "truth" / "labels.nii.gz")
    return {"sources": [str(folder)]}


def save_scan(volume: Volume, path: Path) -> str:
    """As NIfTI with a BIDS sidecar."""
    make_folder(path.parent)
    with writing(path):
        nifti.save(volume, path)
    if volume.metadata:
        write_whole(path.with_name(f"{stem(path)}.json"), json.dumps(dict(volume.metadata)).encode())
    return str(path)
