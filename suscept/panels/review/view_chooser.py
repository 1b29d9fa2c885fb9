"""Choosing how to look at a run."""

from collections.abc import Callable
from functools import partial

import numpy as np
import qt

from suscept.checks import Check
from suscept.panels import widgets
from suscept.panels.context import PanelContext
from suscept.panels.widgets.held_key import HeldKey
from suscept.scene.i18n import tr as _
from suscept.scene.mrml import Point, VolumeNode
from suscept.scene.pointer import point_at
from suscept.scene.review import REVIEW_VIEWS, kind_of_run
from suscept.scene.review.evidence import evidence_key, evidence_views, strongest_place
from suscept.scene.review.view import ReviewView, plain_views
from suscept.scene.runs import SceneRun, runs
from suscept.volume import Volume

# Each job lists the views that every reviewer needs first. The others fold away.
_MAIN_VIEWS = 4


class ViewChooser:
    """A button for each of the job's own views, and a list of all the run's images and tables.

    A view's key is its title, or the name of its image or table. `run` gives the run under review.
    """

    def __init__(self, context: PanelContext, run: Callable[[], SceneRun | None]) -> None:
        self._context = context
        self._run = run
        self._shown_grid: Volume | None = None
        self._buttons: dict[str, dict[str, qt.QPushButton]] = {}
        self._main_grids: dict[str, qt.QWidget] = {}
        self._further_grids: dict[str, qt.QWidget] = {}
        for kind, views in REVIEW_VIEWS.items():
            self._buttons[kind] = {view.title: self._button(view) for view in views}
            buttons = list(self._buttons[kind].values())
            self._main_grids[kind] = widgets.row(*buttons[:_MAIN_VIEWS])
            self._further_grids[kind] = widgets.button_grid(buttons[_MAIN_VIEWS:])
        self.others = widgets.combo()
        self.others.activated.connect(context.slot(lambda: self.show(widgets.chosen(self.others) or self.key)))
        self.more = widgets.Foldout(
            _("More views"), [*self._further_grids.values(), self.others], unfolded=False, minor=True
        )
        widgets.set_tip(self.more.header, _("Alt+Left and Alt+Right step through the views."))
        self.caption = widgets.label(quiet=True)
        self.before_button = qt.QPushButton()
        widgets.set_tip(self.before_button, _("Hold this button down, or the key C."))
        self.before_button.pressed.connect(context.slot(self._show_before))
        self.before_button.released.connect(context.slot(context.views.end_substitution))
        self.widget = widgets.column(*self._main_grids.values(), self.caption, self.before_button, self.more.widget)
        self._held = HeldKey(self.widget, "C", context.slot(self._show_before), context.views.end_substitution)

    @property
    def key(self) -> str:
        """Of the view that was last shown."""
        return self._context.state.get("view", "")

    @property
    def buttons(self) -> dict[str, qt.QPushButton]:
        """Those for the present run, by title."""
        run = self._run()
        return self._buttons.get(kind_of_run(run), {}) if run else {}

    def show(self, key: str, point: Point | None = None) -> None:
        """Or the run's first view, if it has no such one. Slices go through `point`, in RAS mm, or stay."""
        self._context.refresh_soon()
        self._context.when_active(partial(self._show, key, point))

    def show_again(self) -> None:
        """Through the run's point of interest."""
        self._shown_grid = None
        if self._run() is not None:
            self.show(self.key)

    def show_evidence(self, check: Check) -> None:
        """The image that a check names, with a ring about its place, and a plot where one tells something."""
        run = self._run()
        if run is None or not (check.evidence or check.place):
            return
        own = [key for key, view in _own_views(run).items() if check.evidence in view.evidence]
        plotted = [key for key in evidence_views(run) if key == evidence_key(check.evidence)]
        place = check.place or strongest_place(run, check.evidence)
        self.show([*plotted, *own, check.evidence or self.key][0], place)
        if place is not None:
            point_at(place)

    def step(self, change: int) -> None:
        """Go to the job's next view, or with -1 to the one before."""
        run = self._run()
        keys = list(_own_views(run) or plain_views(run)) if run else []
        if keys:
            self.show(keys[(keys.index(self.key) + change) % len(keys)] if self.key in keys else keys[0])

    def refresh(self, run: SceneRun) -> None:
        """Follow the run under review."""
        for kind in REVIEW_VIEWS:
            self._main_grids[kind].setVisible(kind == kind_of_run(run))
            self._further_grids[kind].setVisible(kind == kind_of_run(run))
        title, before = _before(run)
        self.before_button.setText(title.replace("&", "&&"))
        self.before_button.setVisible(before is not None)
        for view in REVIEW_VIEWS.get(kind_of_run(run), []):
            button = self._buttons[kind_of_run(run)][view.title]
            button.setChecked(view.title == self.key)
            widgets.set_available(button, "" if view.fits(run) else view.unavailable)
        plain = plain_views(run)
        items = [(view.title, key) for key, view in plain.items()]
        widgets.fill_combo(self.others, [(_("Any image or table of this run…"), ""), *items], self.key)
        shown = (_own_views(run) | plain | evidence_views(run)).get(self.key)
        widgets.set_text(self.caption, shown.caption if shown else "")

    def _button(self, view: ReviewView) -> qt.QPushButton:
        button = self._context.button(view.title, partial(self.show, view.title))
        button.setCheckable(True)
        return button

    def _show_before(self) -> None:
        run = self._run()
        if run is not None:
            self._context.views.substitute(run.get(run.job.main_image), _before(run)[1])

    def _show(self, key: str, point: Point | None) -> None:
        run = self._run()
        if run is None:
            return
        fitting = _own_views(run) | plain_views(run) | evidence_views(run)
        if not fitting:
            return
        if key not in fitting:
            key = next(iter(fitting))
        grid = run.volume(fitting[key].needs[0])
        if point is None:
            point = self._present_point(grid)
        if point is None:
            point = _point_of_interest(run, grid)
        self._shown_grid = grid.header()
        self._context.state.set("view", key)
        fitting[key].show(run, self._context.views, point)
        self._context.refresh_soon()

    def _present_point(self, grid: Volume) -> np.ndarray | None:
        """The slices stay where the user left them, while they still show this head."""
        point = self._context.views.position()
        is_same_head = self._shown_grid is not None and self._shown_grid.same_grid(grid)
        return point if is_same_head and point is not None and grid.contains(point) else None


def _own_views(run: SceneRun) -> dict[str, ReviewView]:
    return {view.title: view for view in REVIEW_VIEWS.get(kind_of_run(run), []) if view.fits(run)}


def _before(run: SceneRun) -> tuple[str, VolumeNode | None]:
    """What the main image is compared with, after its button's title: the scan, or an earlier run of the same head."""
    if run.get("first"):
        return _("Hold C to see it before the correction"), run.get("first")
    main = run.job.main_image
    for other in reversed(runs(run.command)):
        if other != run and run.get(main) and other.get(main) and other.volume(main).same_grid(run.volume(main)):
            return _("Hold C to see {run}").format(run=other.title), other.get(main)
    return "", None


def _point_of_interest(run: SceneRun, grid: Volume) -> np.ndarray:
    images = {name: run.volume(name) for name in run.image_names() if name != "displacement"}
    try:
        return run.job.point_of_interest(images)
    except KeyError:
        # The user has deleted the image that the job goes by.
        return grid.centre
