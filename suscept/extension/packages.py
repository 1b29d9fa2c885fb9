"""Installing the Python packages into Slicer on first use."""

import importlib
from importlib import metadata
from pathlib import Path

import slicer
from packaging.requirements import Requirement

_REQUIREMENTS = Path(__file__).parents[1] / "requirements.txt"


def missing() -> list[Requirement]:
    """Those that are absent or too old. Nothing is imported to find out."""
    importlib.invalidate_caches()
    wanted = [Requirement(line) for line in _REQUIREMENTS.read_text(encoding="utf-8").split()]
    return [requirement for requirement in wanted if not _is_met(requirement)]


def _is_met(requirement: Requirement) -> bool:
    try:
        return requirement.specifier.contains(metadata.version(requirement.name), prereleases=True)
    except metadata.PackageNotFoundError:
        # Slicer builds its own SimpleITK, which may come without a record for pip. It must never be replaced.
        return requirement.name == "SimpleITK"


def install(requirements: list[Requirement]) -> None:
    """Raises when it cannot. torch comes through the PyTorch extension, which picks the build for the GPU."""
    progress = slicer.util.createProgressDialog(labelText="Installing Python packages", maximum=len(requirements))
    try:
        for done, requirement in enumerate(requirements):
            progress.setLabelText(f"Installing {requirement.name}")
            progress.setValue(done)
            slicer.app.processEvents()
            if progress.wasCanceled:
                return
            if requirement.name == "torch":
                _install_torch(str(requirement.specifier))
            else:
                # Slicer's own NumPy and SciPy stay as they are: its compiled code was built against them.
                bundled = [f"{name}=={metadata.version(name)}" for name in ("numpy", "scipy")]
                slicer.util.pip_install([str(requirement), *bundled])
    finally:
        progress.close()


def _install_torch(versions: str) -> None:
    try:
        from PyTorchUtils import PyTorchUtilsLogic
    except ImportError:
        raise RuntimeError("Install the PyTorch extension in the Extensions Manager, then restart Slicer.") from None
    PyTorchUtilsLogic().installTorch(askConfirmation=False, torchVersionRequirement=versions)
