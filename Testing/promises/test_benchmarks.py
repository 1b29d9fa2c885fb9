"""Without the evaluation scans, the benchmarks fetch what is public and leave out the rest."""

import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from importlib import import_module
from pathlib import Path

import pytest


@pytest.fixture
def without_scans(monkeypatch, tmp_path):
    """Imports a module of the benchmarks."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")

    def imported(name):
        module = import_module(name)
        monkeypatch.setattr(module, "DATA", tmp_path / "nothing")
        return module

    return imported


def test_parts_that_need_the_scans_are_left_out_with_a_word(without_scans, monkeypatch, capsys):
    scratches = []
    monkeypatch.setattr("sys.argv", ["benchmark"])
    without_scans("common").run_parts({"real": pytest.fail, "simulated": scratches.append}, private=["real"])
    assert len(scratches) == 1 and "Left out: real" in capsys.readouterr().out


def test_label_maps_are_downloaded_and_a_wrong_one_is_refused(without_scans, monkeypatch, tmp_path):
    module = without_scans("label_maps")
    (tmp_path / "training_seg_01.nii.gz").write_bytes(b"first")
    (tmp_path / "training_seg_02.nii.gz").write_bytes(b"another")
    monkeypatch.setattr(module, "CHECKSUMS", [hashlib.sha256(text).hexdigest() for text in (b"first", b"second")])
    monkeypatch.setattr(module.platformdirs, "user_cache_path", lambda name: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(module, "ADDRESS", f"http://127.0.0.1:{server.server_port}")
        with pytest.raises(SystemExit, match=r"training_seg_02.*checksum is wrong"):
            module.label_maps()
        server.shutdown()
    assert {path.name: path.read_bytes() for path in (tmp_path / "cache" / "label-maps").iterdir()} == {
        "01.nii.gz": b"first"
    }
