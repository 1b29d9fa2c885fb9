"""The SusceptibilityCorrection panel."""

import qt

from suscept.errors import InputError
from suscept.methods import methods
from suscept.panels import widgets
from suscept.panels.panel import Panel
from suscept.panels.run.epi_forms import PairForm, SeriesForm
from suscept.panels.run.form import JobForm
from suscept.panels.run.sources import FIELD_IMAGES
from suscept.record import Record
from suscept.scene.i18n import tr as _


class EpiPanel(Panel):
    """Corrects a reversed pair or a scan with its T1, and applies a field to any series."""

    module = "SusceptibilityCorrection"
    command = "epi"
    accepted = _("Two scans with reversed phase encoding, one scan with its T1, or a whole exam as a folder or a zip.")

    def build_forms(self) -> list[JobForm]:
        self.pair = PairForm(self.context)
        self.series = SeriesForm(self.context)
        return [self.pair, self.series]

    def build_actions(self) -> list[qt.QWidget]:
        self.refine_button = self.context.button(_("Refine this result"), self._refine)
        self.apply_button = self.context.button(_("Apply this field to a series…"), self._apply)
        return [self.refine_button, self.apply_button]

    def refresh_actions(self) -> None:
        run = self.review.run
        has_field = run is not None and run.command == "epi"
        self.apply_button.setVisible(has_field)
        self.refine_button.setVisible(run is not None and has_field and _advises_refining(run.record))
        widgets.set_available(self.refine_button, self.context.busy_reason)

    def _refine(self) -> None:
        """From the run's own images, which are there even when its files or the panel's choices have changed."""
        run = self.review.run
        if run is None:
            return
        self.runner.select("epi")
        self.pair.forget_subject()
        for name in ("first", "second", "t1"):
            self.pair.pickers[name].set_node(run.get(name))
        if self.pair.missing():
            raise InputError(_("The run's scans were deleted from the scene. Choose them again."))
        # A record names a model file without its folder, so for one of those the panel's choice stays.
        method = str(run.record.request["method"])
        if method in [entry.name for entry in methods("epi")]:
            self.pair.method.select(method)
        self.pair.refine.setChecked(True)
        self.runner.run()

    def _apply(self) -> None:
        run = self.review.run
        fields = [run.get(name) for name in FIELD_IMAGES if run.get(name)] if run else []
        if not fields:
            raise InputError(_("The run's field was deleted from the scene. Run it again."))
        self.series.forget_subject()
        self.series.pickers["field_map"].set_node(fields[0])
        self.go_to("series", "apply")


def _advises_refining(record: Record) -> bool:
    # Records of the first release have no checks, and say so in a figure.
    asked_by_check = any(check.failed and check.about == "refine" for check in record.checks)
    return asked_by_check or bool(record.quality.get("refinement_advised"))
