"""Asking for files. The two Qt bindings answer in different shapes, which end here."""

from pathlib import Path
from typing import Any

import qt


def _first(answer: Any) -> Any:
    """PySide6 adds the chosen filter; PythonQt does not."""
    return answer[0] if isinstance(answer, tuple) and len(answer) == 2 and isinstance(answer[0], list) else answer


def ask_files(title: str, kinds: str = "") -> list[str]:
    return [str(path) for path in _first(qt.QFileDialog.getOpenFileNames(None, title, "", kinds))]


def ask_folder(title: str) -> list[str]:
    folder = qt.QFileDialog.getExistingDirectory(None, title)
    return [str(folder)] if folder else []


def ask_new_file(title: str, name: str, kinds: str = "") -> Path | None:
    answer = qt.QFileDialog.getSaveFileName(None, title, name, kinds)
    path = answer if isinstance(answer, str) else answer[0]
    return (Path(path) if Path(path).suffix else Path(path + Path(name).suffix)) if path else None


def confirm(title: str, question: str) -> bool:
    return bool(qt.QMessageBox.question(None, title, question) == qt.QMessageBox.Yes)
