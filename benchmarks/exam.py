"""How long an exam takes to index, and an oversized zip file to refuse.

The unit is the time that pydicom takes to read every file's whole header, in the same run.
"""

import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

import pydicom

from common import DATA, has_scans, print_table
from suscept.errors import InputError
from suscept.io.exam import open_exam
from suscept.io.tables import Row

FILES = 5000
FILES_PER_SERIES = 200
# Real headers, with their vendors' private tables. Each is copied into many series.
TEMPLATES = {"Siemens": "qsm/siemens-phasediff/dicom-phase", "Philips": "qsm/philips-2echo/dicom-classic"}
# The unit is measured on every so many files.
SAMPLED = 10
FILLER_BYTES = 10**9


def cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def write_export(template: Path, folder: Path) -> None:
    """One file is written for each series and then copied, as the index does not look at a slice's position."""
    dataset = pydicom.dcmread(template)
    for series in range(1, FILES // FILES_PER_SERIES + 1):
        dataset.SeriesNumber = series
        dataset.SeriesInstanceUID = pydicom.uid.generate_uid()
        first = folder / f"IM{series}-0"
        dataset.save_as(first)
        for index in range(1, FILES_PER_SERIES):
            (folder / f"IM{series}-{index}").write_bytes(first.read_bytes())


def indexing(vendor: str) -> Row:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_export(min((DATA / TEMPLATES[vendor]).iterdir()), folder)
        ours = cpu_seconds(lambda: [entry.kind for entry in open_exam(folder).entries])
        sample = list(folder.iterdir())[::SAMPLED]
        unit = SAMPLED * cpu_seconds(lambda: [pydicom.dcmread(path, stop_before_pixels=True).Rows for path in sample])
        assert len(open_exam(folder).entries) == FILES // FILES_PER_SERIES
    return {"case": f"Indexing {FILES:,} {vendor} files", "CPU seconds": ours, "of pydicom's time": ours / unit}


def refusing() -> Row:
    with tempfile.TemporaryDirectory() as name:
        archive = Path(name, "exam.zip")
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed:
            for index in range(20):
                packed.writestr(f"IM{index}", bytes(FILLER_BYTES // 20))

        def refuse() -> None:
            try:
                open_exam(archive)
            except InputError as error:
                assert "the limit" in str(error)

        return {"case": f"Refusing a zip of {FILLER_BYTES / 1e9:g} GB of zeros", "CPU seconds": cpu_seconds(refuse)}


if __name__ == "__main__":
    vendors = list(TEMPLATES) if has_scans("indexing") else []
    print_table([*map(indexing, vendors), refusing()])
