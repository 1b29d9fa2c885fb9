"""A job's controls, and the request that they state."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, Literal

import qt

from suscept.jobs.request import DeclaredOption, Request, option_about, options_of
from suscept.jobs.results import Result
from suscept.methods import Kind
from suscept.panels import widgets
from suscept.panels.context import PanelContext, Steps
from suscept.panels.run.controls import ChoiceControl, Control, SwitchControl, TextControl
from suscept.panels.run.direction import DirectionControl
from suscept.panels.run.method_picker import MethodPicker
from suscept.panels.run.sources import SourcePicker
from suscept.panels.worker_client import Reply
from suscept.record import Table
from suscept.scene.i18n import tr as _

Part = Literal["input", "method", "advanced"]

# The panel settles these itself.
_NOT_ASKED = ("output", "overwrite", "report")
_DEVICES = ((_("GPU if there is one"), "auto"), ("CPU", "cpu"), ("CUDA", "cuda"), (_("Apple GPU"), "mps"))


@dataclass(frozen=True)
class FormRow:
    """Where an option's control stands."""

    part: Part
    title: str
    control: Control


@dataclass(frozen=True)
class Finished:
    """What pressing Run gave: results, and the causes of failures, by title. An empty title leaves the default."""

    results: Mapping[str, Result]
    failures: Mapping[str, str] = field(default_factory=dict)
    # What each run is, in words, where its title is only a short name.
    descriptions: Mapping[str, str] = field(default_factory=dict)


class JobForm(ABC):
    """A subclass adds the controls that deserve a place or words of their own.

    Every other option that the job declares gets one under Advanced.

    Attributes:
        rows: By the request's field.
        parts: The widgets for the panel's sections.
    """

    request_class: ClassVar[type[Request]]
    # How the panel offers it beside its other jobs.
    title: ClassVar[str]
    # The fields that hold the scans themselves.
    scan_fields: ClassVar[tuple[str, ...]]
    # Sets its keys in the panel's state apart from those of the panel's main form.
    key_prefix: ClassVar[str] = ""
    # What the worker is asked after each edit.
    inspection_task: ClassVar[str] = "inspect"

    def __init__(self, context: PanelContext) -> None:
        self.context = context
        self.command = self.request_class.command
        self.rows: dict[str, FormRow] = {}
        self.pickers: dict[str, SourcePicker] = {}
        self._declared = {declared.name: declared for declared in options_of(self.request_class)}
        self._parameters: dict[str, MethodPicker] = {}
        self._layout: dict[Part, list[tuple[str, qt.QWidget]]] = {"input": [], "method": [], "advanced": []}
        self.add_controls()
        self.voxel_size = self.add_text("voxel_size", _("Voxel size"), _("mm, such as 1 1 2"), key="voxel size")
        for name, declared in self._declared.items():
            if name not in (*self.rows, *self._parameters, *_NOT_ASKED, "device"):
                self._add_declared(declared)
        devices = sorted(_DEVICES, key=lambda item: item[1] != context.session.host.device)
        self.device = self.add_choice("device", _("Device"), devices, part="advanced")
        self.parts = {part: widgets.form(rows) for part, rows in self._layout.items()}

    @abstractmethod
    def add_controls(self) -> None:
        """In the order in which they stand."""

    @abstractmethod
    def missing(self) -> str:
        """Which input is still to be chosen, as a sentence."""

    @abstractmethod
    def take_scans(self, paths: list[str]) -> None:
        """Sort dropped files into the inputs."""

    def add_source(self, name: str, title: str, empty: str, *, part: Part = "input", masks: bool = False) -> None:
        """`empty` is what it says while nothing is chosen."""
        picker = SourcePicker(
            self.context, self.key_prefix + name, empty, several=self._declared[name].several, masks=masks
        )
        self.add_picker(name, title, picker, part)

    def add_picker(self, name: str, title: str, picker: SourcePicker, part: Part = "input") -> None:
        """An input with a picker of the subclass's own making."""
        self.pickers[name] = picker
        self._add(name, FormRow(part, title, picker))

    def add_text(self, name: str, title: str, hint: str, *, key: str = "", part: Part = "input") -> qt.QLineEdit:
        """`key` is its name in saved scenes, if that is not the field's."""
        control = TextControl(self.context.state, self.key_prefix + (key or name), self._declared[name], title, hint)
        return self._add(name, FormRow(part, title, control))

    def add_choice(
        self, name: str, title: str, items: Sequence[tuple[str, str]], *, key: str = "", part: Part = "input"
    ) -> qt.QComboBox:
        """`items` are (text, value), and `key` is as in `add_text`."""
        control = ChoiceControl(self.context.state, self.key_prefix + (key or name), self._declared[name], items)
        return self._add(name, FormRow(part, title, control))

    def add_direction(self, tip: str) -> qt.QComboBox:
        """For the field "pe"."""
        control = DirectionControl(self.context.state, f"{self.key_prefix}pe", self._declared["pe"])
        widgets.set_tip(control.widget, tip)
        return self._add("pe", FormRow("input", _("Direction"), control))

    def add_switch(self, name: str, title: str, *, part: Part = "advanced") -> qt.QCheckBox:
        """Its title stands beside it."""
        control = SwitchControl(self.context.state, self.key_prefix + name, self._declared[name], title)
        self.rows[name] = FormRow(part, title, control)
        return self.add_widget(control.widget, part)

    def add_method(self, name: str, kind: Kind, title: str, parameters: str = "") -> MethodPicker:
        """`parameters` is the field that takes them. The field "method" is the Method section's."""
        picker = MethodPicker(self.context, kind)
        if name == "method":
            self.rows[name] = FormRow("method", title, picker)
            self.add_widget(picker.widget, "method")
        else:
            self._add(name, FormRow("advanced", title, picker))
        self.add_widget(picker.advice, self.rows[name].part)
        if parameters:
            self._parameters[parameters] = picker
            self.add_widget(picker.parameters, "advanced")
        return picker

    def add_widget(self, widget: qt.QWidget, part: Part) -> qt.QWidget:
        """Across the whole width."""
        self._layout[part].append(("", widget))
        return widget

    def choices_of(self, name: str, default_text: str) -> list[tuple[str, str]]:
        """Items for an option's declared choices, after one that leaves it unstated."""
        return [(default_text, ""), *((str(choice), str(choice)) for choice in self._declared[name].option.choices)]

    def request(self, folder: Path) -> Request:
        """Nodes are written to `folder`, and the result will be."""
        sidecars: dict[str, Table] = {}
        values = self.stated(folder, sidecars)
        stated: Table = {name: value for name, value in values.items() if value is not None}
        return self.request_class(**stated, sidecars=sidecars, output=str(folder / "result"), report=False)

    def stated(self, folder: Path, sidecars: dict[str, Table]) -> dict[str, object]:
        """Each field's value, or None. A control that is hidden, as it does not apply, states nothing."""
        hidden = self.hidden_fields()
        values = {name: row.control.value(folder, sidecars) for name, row in self.rows.items() if name not in hidden}
        return values | {name: picker.options for name, picker in self._parameters.items() if name not in hidden}

    def hidden_fields(self) -> set[str]:
        """Those that do not apply to the present choices."""
        paths = [path for picker in self.pickers.values() for path in picker.paths]
        return set() if any(path.lower().endswith(".mat") for path in paths) else {"voxel_size"}

    def row_about(self, fact: str) -> FormRow | None:
        """Where the fact that an error or a check is about can be stated."""
        declared = option_about(self.request_class, fact)
        if declared is not None and declared.name in self._parameters:
            picker = self._parameters[declared.name]
            return FormRow("advanced", _("Parameters"), picker)
        return None if declared is None else self.rows.get(declared.name)

    def launch(self, finish: Callable[[Finished], Steps]) -> None:
        """Run the request in the worker."""
        self.context.run(self.request, lambda result: finish(Finished({"": result})))

    def inspected(self, reply: Reply | None) -> Table:
        """The worker's answer about the inputs, with the keys of `inspection.inspect`. None: nothing was asked."""
        if reply is None:
            return {}
        # A worker that failed here may still run the job, so this does not block it.
        return {"summary": str(reply.error)} if reply.error else reply.result

    def take_planned(self, request: Request | None, export: str) -> None:
        """Take an export that holds only this job's scans. `request` is what an exam would run on it."""
        self.take_scans([export])

    def scan_files(self) -> list[str]:
        """The paths that are chosen as scans."""
        return [path for name in self.scan_fields for path in self.pickers[name].paths]

    def forget_subject(self) -> None:
        """What was chosen or typed for another subject must not stay behind. Methods and their parameters do."""
        for name, row in self.rows.items():
            if name == "phase_scale" or not (self._declared[name].option.portable or name in ("device", "start")):
                row.control.clear()

    def show_headers(self, read: Mapping[str, str], axes: str) -> None:
        """`read` is what the files say, by field. `axes` are the first scan's, as in "LAS"."""
        for name, row in self.rows.items():
            if isinstance(row.control, DirectionControl):
                row.control.show_axes(axes)
            row.control.show_header(read.get(name, ""))

    def refresh(self) -> None:
        """Follow the scene and the choices."""
        hidden = self.hidden_fields()
        for name, row in self.rows.items():
            row.control.refresh()
            widgets.show_row(row.control.widget, name not in hidden)

    def _add(self, name: str, row: FormRow) -> qt.QWidget:
        self.rows[name] = row
        self._layout[row.part].append((row.title, row.control.widget))
        return row.control.widget

    def _add_declared(self, declared: DeclaredOption) -> None:
        name = declared.name
        title = name.replace("_", " ").capitalize()
        tip = declared.option.help
        if declared.option.is_input:
            self.add_source(name, title, _("None"), part="advanced")
        elif declared.kind is bool:
            self.add_switch(name, title)
            # The help of a switch that is on by default says what turning it off does.
            tip = _("Unticked: {effect}").format(effect=tip) if declared.default else tip
        elif declared.option.choices:
            default = _("Not stated") if declared.default is None else _("Default ({value})")
            self.add_choice(name, title, self.choices_of(name, default.format(value=declared.default)), part="advanced")
        elif declared.kind is not dict:
            hint = tip if declared.default in (None, ()) else str(declared.default)
            self.add_text(name, title, hint, part="advanced")
        if name in self.rows:
            widgets.set_tip(self.rows[name].control.widget, tip)
