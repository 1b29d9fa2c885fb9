"""Programs written against a release keep working. Each JSON file here lists what one offered: never edit it."""

import inspect
import json
import re
from pathlib import Path

import pytest

import suscept
from manual import unnamed
from support import run, small_pair, small_scan, write, write_pair, write_scan
from suscept.cli.parser import build_parser
from suscept.methods import DEFAULTS, find_method


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text())


def test_functions_take_the_same_arguments_and_need_no_more(release):
    for name, text in release["signatures"].items():
        parameters = inspect.signature(getattr(suscept, name)).parameters.values()
        now = [f"{item.name}:{item.kind.name.split('_')[0].lower()}" for item in parameters]
        positional = [word for word in text.split() if not word.endswith(":keyword")]
        assert now[: len(positional)] == positional and set(text.split()) <= set(now), name
        added = [item for item, word in zip(parameters, now) if word not in text.split()]
        assert all(item.default is not item.empty for item in added), name


def test_commands_take_the_same_flags_and_methods(release):
    commands = next(action for action in build_parser()._actions if action.dest == "command").choices
    for name, text in release["flags"].items():
        actions = commands[name]._actions
        now = {f"{flag}:{1 if a.nargs is None else a.nargs}" for a in actions for flag in a.option_strings}
        assert set(text.split()) <= now, name
    assert build_parser().parse_args(["epi", "a", "--pe", "j", "b", "-o", "out"]).second == "b"
    for kind, entries in release["methods"].items():
        for name, parameters in entries.items():
            assert set(parameters.split()) <= find_method(kind, name).settings().keys(), name


def test_the_documented_program_runs_and_its_results_have_their_attributes(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulated = small_scan(8.0)
    write(small_pair(8.0).first, tmp_path / "AP.nii.gz")
    write(small_pair(8.0).second, tmp_path / "PA.nii.gz")
    write_scan(tmp_path / "scan-folder", simulated)
    write(simulated.magnitude.frame(0), tmp_path / "template.nii.gz")
    write(simulated.labels, tmp_path / "labels.nii.gz")

    pair = suscept.correct_epi("AP.nii.gz", "PA.nii.gz")
    suscept.save(pair.corrected, "corrected.nii.gz")
    scan = suscept.reconstruct_qsm("scan-folder", method="tkd", options={"threshold": 0.15})
    placed = suscept.register(scan.magnitude, "template.nii.gz", labels="labels.nii.gz")
    tables = suscept.roi_table({"tkd": scan.chi}, placed.labels, background=2)

    assert isinstance(pair.verdict, str) and isinstance(pair.warnings, tuple) and isinstance(pair.quality, dict)
    assert suscept.load("corrected.nii.gz").same_grid(pair.corrected) and tables.contrasts[0]["cnr"] >= 0
    results = {"correct_epi": pair, "reconstruct_qsm": scan, "register": placed, "roi_table": tables}
    for name, attributes in release["attributes"].items():
        assert [word for word in attributes.split() if not hasattr(results[name], word)] == [], name


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Each job's record and folder."""
    folder = tmp_path_factory.mktemp("results")
    scan = small_scan(8.0)
    first, second = write_pair(folder, small_pair(8.0))
    head = write(scan.magnitude.frame(0), folder / "m.nii.gz")
    labels = write(scan.labels, folder / "l.nii.gz")
    chi = write(scan.chi, folder / "c.nii.gz")
    (folder / "n.csv").write_text("13,pallidum\n")
    commands = {
        "epi": [first, second, "--t1", write(small_pair(8.0).t1, folder / "t1.nii.gz"), "--apply", first],
        "apply": [first, "--field", folder / "epi"],
        "qsm": [write_scan(folder / "scan", scan)],
        "register": [head, head, "--labels", labels],
        "atlas": [head, "--atlas", head, labels, folder / "n.csv"],
        "roi": [chi, "--labels", labels, "--background", 2],
        "compare": [chi, folder / "qsm" / "chi.nii.gz"],
    }
    return {name: (run(name, *inputs, output=folder / name), folder / name) for name, inputs in commands.items()}


def test_results_keep_their_files_keys_and_columns(release, results):
    for name, promised in release["results"].items():
        record, folder = results[name]
        now = {"keys": record, "files": record["files"], "quality": record["quality"], "request": record["request"]}
        for part, present in now.items():
            assert set(promised[part].split()) - set(present) == set(), (name, part)
        for file, header in promised["columns"].items():
            assert (folder / file).read_text().startswith(header), file


def test_the_manual_names_every_file_key_figure_and_column_that_was_written(results):
    # The series that was applied and the map that was compared lend their names to files.
    input_name = r"(?<=_)(a|chi)\b"
    for name, (record, folder) in results.items():
        files = {re.sub(input_name, "NAME", file).removesuffix(".nii.gz") for file in record["files"]}
        columns = {column for table in folder.glob("*.csv") for column in table.read_text().split("\n")[0].split(",")}
        assert unnamed({*record, *record["quality"], *files, *columns}) == [], name


def test_a_new_default_takes_the_parameters_of_the_one_that_it_replaced(release):
    for kind, entries in release["methods"].items():
        parameters_then = next(iter(entries.values()))
        assert set(parameters_then.split()) <= find_method(kind, DEFAULTS[kind]).settings().keys(), kind
