"""One way to look at a run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from suscept.scene import nodes
from suscept.scene.runs import Run
from suscept.scene.views import Views


@dataclass(frozen=True)
class ReviewView:
    """`show` takes the run, the views and a RAS point. `needs` are the run's images that it uses."""

    title: str
    show: Callable[[Run, Views, Any], None]
    needs: tuple[str, ...]
    caption: str
    unavailable: str = "This run lacks the images for it."

    def fits(self, run: Run) -> bool:
        return all(run.get(name) for name in self.needs)


def set_in_passing(node: Any) -> None:
    """Show a node until the next change of view."""
    nodes.set_note(node.GetDisplayNode(), "passing", True)
    node.GetDisplayNode().SetVisibility(True)
