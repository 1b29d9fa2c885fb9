import hashlib
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import suscept
from support import command, run, write_pair
from suscept.cli.parser import build_parser

ROOT = Path(__file__).parents[2]
EPI_FILES = "corrected corrected_first corrected_second shift field_hz displacement difference_before difference_after"
QSM_FILES = "chi local_field total_field mask swi minip r2star"


def test_the_demo_writes_everything_that_the_two_commands_promise(tmp_path, capsys):
    assert command("demo", "-o", tmp_path) == 0
    for kind, names in (("epi", EPI_FILES), ("qsm", QSM_FILES)):
        record = suscept.open_result(tmp_path / kind).record
        assert {f"{name}.nii.gz" for name in names.split()} | {"report.html"} <= {*record["files"]}
        assert record["format"] == 1 and record["seconds"]["compute"] > 0 and record["device"]
        assert record["verdict"].startswith("Good") and record["warnings"] == []
        assert record["grade"] == "good" and {check["grade"] for check in record["checks"]} == {"good"}
        assert "not a medical device" in (tmp_path / kind / "report.html").read_text()
    first = suscept.open_result(tmp_path / "epi").record["inputs"][0]
    assert first["sha256"] == hashlib.sha256((tmp_path / "scans" / "epi" / first["path"]).read_bytes()).hexdigest()
    assert command("demo", "-o", tmp_path) == 2 and "--overwrite" in capsys.readouterr().err


def test_methods_are_listed(capsys):
    assert command("methods", "--json") == 0
    listing = json.loads(capsys.readouterr().out)
    assert list(listing) == ["epi", "qsm", "register"]
    assert all(entries[0]["default"] and not entries[0]["pretrained"] for entries in listing.values())
    manual = "".join(page.read_text() for page in [*(ROOT / "docs" / "methods").iterdir(), ROOT / "docs" / "models.md"])
    assert all(f"`{entry['name']}`" in manual for entries in listing.values() for entry in entries)


def test_help_and_the_panels_load_no_torch():
    program = (
        "import sys, suscept.viewer.application; from suscept.cli.main import main; main(['methods']);"
        "sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)


def test_a_gpu_that_does_not_work_gives_the_cpu_and_a_notice(tmp_path):
    record = run("epi", *write_pair(tmp_path), "--device", "cuda:99", output=tmp_path / "out")
    assert record["device"] == "cpu" and "cuda:99 cannot be used" in record["warnings"][0]


def test_a_pair_runs_in_any_script_and_locale_and_imports_no_slow_library(tmp_path):
    folder = tmp_path / "Größe 脳 $(x)"
    arguments = ["-m", "suscept", "epi", *write_pair(folder), "-o", folder / "résultat"]
    ended = subprocess.run(
        [sys.executable, "-X", "importtime", *arguments],
        check=True,
        capture_output=True,
        env={"LC_ALL": "C", "OMP_NUM_THREADS": "1", "LC_NUMERIC": "de_DE.UTF-8"},
    )
    assert suscept.open_result(folder / "résultat").image("corrected").array.any()
    assert b" nibabel." in ended.stderr
    assert not re.findall(rb" (pydicom\.|SimpleITK|scipy\.spatial|matplotlib\.figure)", ended.stderr)


def test_the_public_names_all_load():
    assert all(getattr(suscept, name) for name in suscept.__all__)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda path: f"{path.parent.name}/{path.name}"
)
def test_the_manuals_commands_parse_and_its_links_lead_somewhere(page):
    text = page.read_text().replace("\\\n", "")
    for line in re.findall(r"^suscept ([^#\n]*)", text, re.MULTILINE):
        assert build_parser().parse_args(line.split()).command == line.split()[0]
    assert all((page.parent / link).exists() for link in re.findall(r"\]\((?!http)([^)#]+)", text))


def test_loading_a_model_leaves_torchs_compiler_alone():
    program = (
        "import sys; from suscept.learning.models import load_model; load_model('brain-mask'); load_model('ts-net');"
        "sys.exit('torch._dynamo' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
