"""The ways to look at a run. Any image that a job declares has one; the main jobs have more of their own."""

from suscept.scene.review import epi, qsm
from suscept.scene.review.view import ReviewView
from suscept.scene.runs import SceneRun

# By the kind of run. The first that fits a run is shown first.
REVIEW_VIEWS: dict[str, list[ReviewView]] = {
    "epi": epi.PAIR_VIEWS,
    "single": epi.SINGLE_VIEWS,
    "apply": epi.SERIES_VIEWS,
    "qsm": qsm.VIEWS,
}


def kind_of_run(run: SceneRun) -> str:
    """Its job, or "single" for a scan that was corrected from its T1."""
    return "single" if run.command == "epi" and "uncertainty" in run.record.images else run.command
