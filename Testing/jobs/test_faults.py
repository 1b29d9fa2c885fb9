"""Results appear whole or not at all, whatever happens to the process or the disk."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import suscept
from support import command, run, small_pair, write, write_pair

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and resource limits")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def limited(limit, *arguments):
    """Runs a command under a limit that is set once torch is loaded."""
    program = (
        "import resource as r, signal, sys, psutil, suscept.epi.correction; from suscept.cli.main import main;"
        "signal.signal(signal.SIGXFSZ, signal.SIG_IGN); used = psutil.Process().memory_info().vms;"
        f"r.setrlimit({limit});"
        "sys.exit(main())"
    )
    # Under a limit on file sizes, older Pythons keep bytecode that was cut short.
    python = [sys.executable, "-B", "-c", program]
    return subprocess.run([*python, *arguments], capture_output=True, text=True, timeout=300)


def test_an_earlier_result_is_replaced_only_when_asked_and_other_files_stay(tmp_path, capsys):
    files, output = write_pair(tmp_path), tmp_path / "out"
    run("epi", *files, "--apply", files[0], output=output)
    (output / "notes.txt").write_text("mine")
    before = contents(output)
    assert command("epi", *files, "-o", output) == 2 and "--overwrite" in capsys.readouterr().err
    assert command("epi", files[0], files[0], "-o", output, "--overwrite") == 2 and contents(output) == before
    record = run("epi", *files, "--method", "line", "--overwrite", output=output)
    assert contents(output).keys() == {*record["files"], "result.json", "notes.txt"} != before.keys()


def test_an_input_is_never_replaced(tmp_path, capsys):
    first, second = write_pair(tmp_path)
    first = write(small_pair().first, tmp_path / "first.nii.gz")
    before = contents(tmp_path)
    assert command("epi", first, second, "-o", tmp_path, "--overwrite") == 2
    assert "would replace the input" in capsys.readouterr().err and contents(tmp_path) == before


def test_the_working_folder_can_take_a_result(tmp_path, monkeypatch):
    files = write_pair(tmp_path)
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        run("epi", *files, "--overwrite", output=Path())
    assert suscept.open_result(".").image("shift").array.any() and files[0].exists()


def test_an_output_that_cannot_be_written_is_refused(tmp_path, capsys):
    files = write_pair(tmp_path)
    assert command("epi", *files, "-o", files[0] / "below") == 2 and "cannot be written" in capsys.readouterr().err


def test_a_full_disk_leaves_the_earlier_result(tmp_path):
    files, output = write_pair(tmp_path), tmp_path / "out"
    run("epi", *files, output=output)
    before, listing = contents(output), set(tmp_path.iterdir())
    ended = limited("r.RLIMIT_FSIZE, (50_000, 50_000)", "epi", *files, "-o", output, "--overwrite")
    assert ended.returncode == 2 and "free space" in ended.stderr and "Traceback" not in ended.stderr
    assert contents(output) == before and set(tmp_path.iterdir()) == listing


def test_too_little_memory_is_refused_with_the_numbers(tmp_path):
    pair = small_pair()
    for name, scan in (("a", pair.first), ("b", pair.second)):
        large = scan.array.astype("uint8").repeat(6, 0).repeat(6, 1).repeat(6, 2)
        write(suscept.Volume(large, scan.affine, scan.metadata), tmp_path / f"{name}.nii.gz")
    ended = limited("r.RLIMIT_AS, (used + 10**9,) * 2", "epi", *sorted(tmp_path.glob("*.gz")), "-o", tmp_path / "o")
    assert ended.returncode == 2 and "needs about 1.7 GB" in ended.stderr and "Traceback" not in ended.stderr


def test_fifty_kills_never_leave_a_partial_result(tmp_path):
    files = write_pair(tmp_path, small_pair(8.0))
    script = Path(__file__).with_name("kill_at_random.py")
    ended = subprocess.run([sys.executable, script, *files, tmp_path / "out"], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    counts = json.loads(ended.stdout.splitlines()[-1])
    assert counts["killed"] == 50 and counts["while writing"] > 0
    assert not list(tmp_path.glob(".*"))


def test_the_worker_ends_when_its_input_closes():
    lines = b'not json\n\xff\xfe\n{"id": 7, "task": "sing"}\n'
    with subprocess.Popen(
        [sys.executable, "-m", "suscept.jobs.worker"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as worker:
        worker.stdin.write(lines)
        worker.stdin.flush()
        replies = [json.loads(worker.stdout.readline()) for _ in range(5)]
        worker.stdin.close()
        assert worker.wait(60) == 0
    assert replies[-1] == {"id": 7, "event": "failed", "message": "The worker has no task 'sing'.", "about": ""}


def test_a_worker_without_torch_names_the_remedy():
    program = "import sys; sys.modules['torch'] = None; from suscept.jobs.worker import main; main()"
    with subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as worker:
        ready = [json.loads(worker.stdout.readline()) for _ in range(2)][-1]
    assert ready["problem"] == "The Python package torch is missing. Install it."
