"""The inputs of a correction from a pair or a T1, and of applying a field to a series."""

import re
from pathlib import Path

from suscept.errors import InputError
from suscept.jobs.kinds.apply import ApplyRequest
from suscept.jobs.kinds.epi import EpiRequest
from suscept.jobs.request import Request
from suscept.panels import widgets
from suscept.panels.opening import is_result
from suscept.panels.run.form import JobForm
from suscept.panels.run.sources import FIELD_IMAGES, SourcePicker
from suscept.scene import nodes
from suscept.scene.i18n import tr as _

_NAMED_T1 = re.compile(r"(?<![a-z])t1(?!\d)|mprage", re.IGNORECASE)
_FIELD_UNITS = ((_("As the files say, or a phase"), ""), ("Hz", "hz"), ("rad/s", "rad/s"), (_("Tesla"), "tesla"))
_FIELD_SIGNS = ((_("As the images show"), "0"), (_("As stored"), "1"), (_("Inverted"), "-1"))
_SINGLE_NOTE = _(
    "A network matches the scan to the T1. It removes much of the distortion; a reversed scan removes more."
)
_OF_A_MEASURED_MAP = {"units", "magnitude", "second_phase", "echo_times", "phase_sign"}


class PairForm(JobForm):
    """For `suscept epi`."""

    request_class = EpiRequest
    title = _("Correct a pair, or a scan with its T1")
    scan_fields = ("first", "second")

    def add_controls(self) -> None:
        self.add_source("first", _("First scan"), _("Open or drop a scan"))
        self.add_source("second", _("Reversed scan"), _("Open or drop a scan"))
        table = SourcePicker(self.context, "acqparams", _("None, or TOPUP's for a merged scan"), from_scene=False)
        table.folder_button.hide()
        self.add_picker("acqparams", _("Or acqparams"), table)
        self.add_source("t1", _("T1"), _("None"))
        self.direction = self.add_direction(_("The first scan's phase encoding."))
        self.readout = self.add_text(
            "readout_times", _("Readout (s)"), _("For a map in Hz, such as 0.05"), key="readout"
        )
        widgets.set_tip(self.readout, _("Seconds: one time for both scans, or one for each."))
        self.method = self.add_method("method", "epi", _("Method"), "options")
        self.single_note = self.add_widget(widgets.label(quiet=True), "method")
        widgets.set_text(self.single_note, _SINGLE_NOTE)
        self.refine = self.add_switch("refine", _("Refine with the classical method"))
        self.jacobian = self.add_switch("jacobian", _("Scale intensities by the Jacobian"))
        self.add_source("apply", _("Also correct"), _("No other series"), part="advanced")

    def missing(self) -> str:
        if not self.pickers["first"].is_set:
            return _("Choose the two scans, or drop their files here.")
        if self._is_pair() or self.pickers["t1"].is_set:
            return ""
        return _("Choose the reversed scan, or the acqparams of a file that holds both. With neither, choose a T1.")

    def _is_pair(self) -> bool:
        return self.pickers["second"].is_set or self.pickers["acqparams"].is_set

    def _is_single(self) -> bool:
        return self.pickers["t1"].is_set and not self._is_pair()

    def refresh(self) -> None:
        super().refresh()
        is_single = self._is_single()
        self.single_note.setVisible(is_single)
        self.method.advice.setVisible(not is_single)
        self.method.parameters.setVisible(not is_single)

    def hidden_fields(self) -> set[str]:
        if self._is_single():
            return super().hidden_fields() | {"method", "options", "refine"}
        if self.pickers["acqparams"].is_set:
            return super().hidden_fields() | {"second", "pe", "readout_times"}
        return super().hidden_fields() | ({"acqparams"} if self.pickers["second"].is_set else set())

    def take_scans(self, paths: list[str]) -> None:
        tables = [path for path in paths if path.lower().endswith(".txt")]
        anatomy = [path for path in paths if path not in tables and _NAMED_T1.search(Path(path).name)]
        scans = [path for path in paths if path not in (*tables, *anatomy)]
        if tables and len(scans) > 1:
            raise InputError(_("An acqparams table describes one merged file. Give that, or the two scans alone."))
        if len(scans) > 2:
            problem = _("{count} scans were given. Give the two of one pair, or one, and perhaps a T1.")
            raise InputError(problem.format(count=len(scans)))
        # A lone scan after a scan and its T1 is the reversed one, unless it brings a T1 of its own.
        is_another_subject = self._is_pair() or bool(tables) or (self.pickers["t1"].is_set and len(paths) > 1)
        if scans and self.pickers["first"].is_set and is_another_subject:
            self.forget_subject()
        self.pickers["t1"].set_paths(anatomy)
        self.pickers["acqparams"].set_paths(tables)
        if tables:
            self.pickers["second"].clear()
        elif len(scans) == 2:
            self.pickers["acqparams"].clear()
        completes_pair = len(scans) == 1 and self.pickers["first"].is_set
        for name, path in zip(["second"] if completes_pair else ["first", "second"], scans):
            self.pickers[name].set_paths([path])

    def take_planned(self, request: Request | None, export: str) -> None:
        if isinstance(request, EpiRequest):
            self.forget_subject()
            self.pickers["first"].set_paths([request.first])
            self.pickers["second"].set_paths([request.second] if request.second else [])
            self.pickers["t1"].set_paths([request.t1] if request.t1 else [])
        else:
            self.take_scans([export])


class SeriesForm(JobForm):
    """For `suscept apply`."""

    request_class = ApplyRequest
    title = _("Correct a series with a field map")
    scan_fields = ("series",)
    key_prefix = "apply_"

    def add_controls(self) -> None:
        self.add_source("series", _("Series"), _("Open or drop a series"))
        field = SourcePicker(self.context, "apply_field", _("A pair's field, or a measured map"), roles=FIELD_IMAGES)
        self.add_picker("field_map", _("Field"), field)
        self.units = self.add_choice("units", _("Its units"), _FIELD_UNITS)
        self.direction = self.add_direction(_("The series' phase encoding."))
        self.readout = self.add_text("readout_time", _("Readout (s)"), _("Such as 0.05"))
        self.add_source("magnitude", _("Map's magnitude"), _("Beside the map"), part="advanced")
        self.add_source("second_phase", _("Second phase"), _("Beside the first"), part="advanced")
        self.add_text("echo_times", _("Map's echoes (ms)"), _("Such as 4.92 7.38"), part="advanced")
        self.add_choice("phase_sign", _("Map's sign"), _FIELD_SIGNS, part="advanced")
        self.add_source("partner", _("Series' other part"), _("Beside a phase series"), part="advanced")
        self.add_switch("align", _("Align the field to the series"))
        self.add_switch("jacobian", _("Scale intensities by the Jacobian"))

    def missing(self) -> str:
        if not self.pickers["series"].is_set:
            return _("Choose the series to correct, or drop its file here.")
        return "" if self.pickers["field_map"].is_set else _("Choose the field.")

    def hidden_fields(self) -> set[str]:
        field = self.pickers["field_map"]
        is_run = field.node is not None and nodes.note(field.node, "role", "") in FIELD_IMAGES
        is_ours = is_run or any(is_result(path) for path in field.paths)
        return super().hidden_fields() | (_OF_A_MEASURED_MAP if is_ours else set())

    def take_scans(self, paths: list[str]) -> None:
        if len(paths) > 1:
            raise InputError(_("Drop one series at a time, and choose the field with its own buttons."))
        if self.pickers["series"].is_set and not self.pickers["field_map"].is_set:
            self.pickers["field_map"].set_paths(paths)
            return
        # The field stays, since one field corrects many series. The job checks that it is this head's.
        self.pickers["series"].set_paths(paths)
        for name in ("pe", "readout_time", "partner"):
            self.rows[name].control.clear()
