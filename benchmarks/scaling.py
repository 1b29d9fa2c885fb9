"""How time and memory grow with the voxels, and with the subjects of a cohort."""

import shutil
import threading
from pathlib import Path

import psutil

import suscept
from common import peak_gigabytes, print_table, run_parts, seconds
from suscept.jobs.cohort.batch import Batch, plan, run_batch
from suscept.jobs.samples import save_scan
from suscept.simulate.epi import simulate_pair
from suscept.simulate.qsm import simulate_echoes


def voxels(scratch: Path) -> None:
    rows = []
    for job, simulate, names in (
        ("epi", simulate_pair, ("first", "second")),
        ("qsm", simulate_echoes, ("phase", "magnitude")),
    ):
        costs = []
        for spacing in (2.8, 2.8 / 10 ** (1 / 3)):
            scan = simulate(spacing=spacing)
            files = [save_scan(getattr(scan, name), scratch / job / f"{name}.nii.gz") for name in names]
            peak = peak_gigabytes(job, *files, "-o", scratch / "out", "--overwrite", "--no-report")
            costs.append((suscept.open_result(scratch / "out").record["seconds"]["compute"], peak))
        rows.append(
            {"Ten times the voxels": job, "Time": costs[1][0] / costs[0][0], "Memory": costs[1][1] / costs[0][1]}
        )
    print_table(rows)


def _study(folder: Path, subjects: int, files: list[str]) -> Path:
    for number in range(subjects):
        home = folder / f"sub-{number}" / "fmap"
        home.mkdir(parents=True)
        for direction, path in zip(("PA", "AP"), files):
            (home / f"sub-{number}_dir-{direction}_epi.nii.gz").hardlink_to(path)
            shutil.copy(path.replace(".nii.gz", ".json"), home / f"sub-{number}_dir-{direction}_epi.json")
    return folder


def _small_pair(scratch: Path) -> list[str]:
    pair = simulate_pair(spacing=4.0)
    return [save_scan(getattr(pair, name), scratch / f"{name}.nii.gz") for name in ("first", "second")]


def workers(scratch: Path) -> None:
    study, rows = _study(scratch / "study", 100, _small_pair(scratch)), []
    for count in (1, 2):
        batch = Batch(study=study, output=scratch / f"out{count}", workers=count, threads=1, report=False)
        memory, done = [], threading.Event()

        def watch(memory: list = memory, done: threading.Event = done) -> None:
            while not done.wait(0.5):
                memory.append(psutil.Process().memory_info().rss / 1e6)

        threading.Thread(target=watch).start()
        time = seconds(lambda batch=batch: run_batch(batch))
        done.set()
        rows.append(
            {
                "Workers": count,
                "Seconds": time,
                "Driver a third in (MB)": memory[len(memory) // 3],
                "At the end (MB)": memory[-2],
            }
        )
    print_table(rows)


def planning(scratch: Path) -> None:
    files, rows = _small_pair(scratch), []
    for subjects in (1000, 10_000):
        batch = Batch(study=_study(scratch / str(subjects), subjects, files), output=scratch / "out")
        rows.append({"Subjects": subjects, "Dry run (s)": seconds(lambda batch=batch: sum(1 for _ in plan(batch)))})
    print_table(rows)


if __name__ == "__main__":
    run_parts({"voxels": voxels, "workers": workers, "planning": planning})
