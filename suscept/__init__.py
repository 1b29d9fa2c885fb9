"""EPI distortion correction and quantitative susceptibility mapping.

The names in `__all__` are the whole public interface. They load on first use, so importing the package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from suscept.errors import InputError
from suscept.version import VERSION as __version__

if TYPE_CHECKING:
    from suscept.epi.correction import correct_epi
    from suscept.io.images import load
    from suscept.io.nifti import save
    from suscept.jobs.results import open_result
    from suscept.measure.statistics import roi_table
    from suscept.qsm.pipeline import reconstruct_qsm
    from suscept.registration.pipeline import register
    from suscept.volume import Volume

__all__ = [
    "InputError",
    "Volume",
    "__version__",
    "correct_epi",
    "load",
    "open_result",
    "reconstruct_qsm",
    "register",
    "roi_table",
    "save",
]

_HOMES = {
    "Volume": "volume",
    "correct_epi": "epi.correction",
    "load": "io.images",
    "open_result": "jobs.results",
    "reconstruct_qsm": "qsm.pipeline",
    "register": "registration.pipeline",
    "roi_table": "measure.statistics",
    "save": "io.nifti",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'suscept' has no attribute {name!r}")
    return getattr(import_module(f"suscept.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
