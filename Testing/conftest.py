import importlib.util
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from suscept.process import tune_process

tune_process()
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("SUSCEPT_FUZZ_EXAMPLES", 60)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# The files that take over about 15 s, longest first. One that began last would leave the other workers idle.
_LONG_FILES = (
    "jobs/test_cohort.py",
    "registration/test_registration.py",
    "panels/test_epi_panel.py",
    "epi/test_single.py",
    "qsm/test_physics.py",
    "epi/test_accuracy.py",
    "extension/test_extension.py",
    "qsm/test_accuracy.py",
    "panels/test_review_tools.py",
    "learning/test_training.py",
    "jobs/test_faults.py",
    "jobs/test_devices.py",
    "qsm/test_spoiled_scans.py",
    "qsm/test_inputs.py",
    "jobs/test_commands.py",
    "epi/test_correction.py",
    "panels/test_qsm_panel.py",
    "jobs/test_from_t1.py",
    "jobs/test_derivatives.py",
    "anatomy/test_brain_mask.py",
    "panels/test_review_page.py",
    "panels/test_lessons.py",
)


def pytest_collection_modifyitems(items):
    places = {Path(__file__).parent / name: place for place, name in enumerate(_LONG_FILES)}
    items.sort(key=lambda item: places.get(item.path, len(places)))


@pytest.fixture(scope="session", autouse=True)
def _own_table_of_sources(tmp_path_factory):
    """Tests leave nothing in the user's data folder."""
    os.environ["SUSCEPT_SOURCES_DIR"] = str(tmp_path_factory.mktemp("sources"))


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("SUSCEPT_TEST_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
    if not folder.is_dir():
        reason = f"the real scans are not in {folder}; set SUSCEPT_TEST_DATA"
        (pytest.fail if os.environ.get("SUSCEPT_REQUIRE_DATA") == "1" else pytest.skip)(reason)
    return folder


@pytest.fixture(scope="session")
def score(data):
    specification = importlib.util.spec_from_file_location("score", data.parent / "tools" / "score.py")
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


@pytest.fixture
def refusal(capsys, tmp_path):
    """Runs a command that must be refused cleanly, and gives its message."""
    from support import command

    def refused(*arguments):
        before = set(tmp_path.iterdir())
        assert command(*arguments, "-o", tmp_path / "refused") == 2
        assert set(tmp_path.iterdir()) == before
        return capsys.readouterr().err

    return refused


@pytest.fixture(scope="session")
def _window(tmp_path_factory):
    from suscept.viewer.application import open_viewer

    viewer = open_viewer(tmp_path_factory.mktemp("viewer"))
    yield viewer
    viewer.close()


@pytest.fixture
def user(_window, monkeypatch):
    """Someone at the viewer, with an empty scene. An exception in any slot fails the test."""
    from harness import User

    person = User(_window, monkeypatch)
    yield person
    person.leave()
