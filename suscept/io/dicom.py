"""DICOM folders, through dcm2niix."""

import re
import shutil
import subprocess
import tempfile
import weakref
from dataclasses import replace
from pathlib import Path

import numpy as np

from suscept import progress
from suscept.errors import InputError
from suscept.io.nifti import open_nifti
from suscept.io.series import Series
from suscept.io.sidecar import read_sidecars, stem

_FAULTS = {"Missing images": "has slices missing", "Interslice distance varies": "has unevenly spaced slices"}


class _Scratch:
    """A temporary folder that lasts as long as any series that reads from it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="suscept-dicom-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


def is_dicom(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(132)[128:] == b"DICM" or path.suffix.lower() in (".dcm", ".ima")
    except OSError:
        return False


def open_dicom(source: Path) -> list[Series]:
    """Every image in a folder and its subfolders, or in the series of one file. Echoes and phase come separately."""
    scratch = _Scratch()
    scope = ["-d", "9"] if source.is_dir() else ["-d", "0"]
    log = _convert([*scope, "-b", "y", "-ba", "y", "-z", "n", "-f", "s%s", "-o", str(scratch.path), str(source)])
    for phrase, fault in _FAULTS.items():
        if phrase in log:
            counts = next(line for line in log.splitlines() if phrase in line).strip()
            raise InputError(f"A DICOM series in {source} {fault} ({counts}). Export the whole series again.")
    return [_converted(path, source, scratch) for path in sorted(scratch.path.glob("*.nii"))]


def _convert(arguments: list[str]) -> str:
    import dcm2niix

    # "-g i" ignores the user's own defaults file, which could change the geometry or the scaling.
    command = [str(dcm2niix.bin), "-g", "i", *arguments]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as child:
        try:
            while True:
                try:
                    return child.communicate(timeout=0.2)[0].decode(errors="replace")
                except subprocess.TimeoutExpired:
                    progress.advance(0)
        finally:
            child.kill()


def _converted(path: Path, source: Path, scratch: _Scratch) -> Series:
    series = open_nifti(path)
    facts = {**series.header.metadata, **read_sidecars(path), "FileStem": stem(path)}
    part = re.sub(r"^s\d+", "", stem(path)).replace("_", " ")
    header = replace(series.header, metadata=facts, name=f"{source}@{facts.get('SeriesNumber', 0):.0f}{part}")

    def read(index: int, keep: _Scratch = scratch) -> np.ndarray:
        return series.read(index)

    return Series(header, series.frames, read)
