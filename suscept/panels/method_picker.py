"""Choosing a method and its parameters. Everything shown comes from the catalogue and the models' cards."""

from pathlib import Path
from typing import Any

import qt

from suscept.errors import InputError
from suscept.learning.card import read_card
from suscept.methods import DEFAULTS, Kind, Method, Parameter, find_method, methods
from suscept.panels import widgets
from suscept.panels.context import Context
from suscept.panels.dialogs import ask_files


class MethodPicker:
    """`chooser` is the list, `description` the sentence or card, and `parameters` belongs under Advanced."""

    def __init__(self, context: Context, kind: Kind) -> None:
        self._context, self._kind = context, kind
        self.combo, self.description, self.parameters = widgets.combo(), widgets.label(quiet=True), widgets.column()
        self.combo.currentIndexChanged.connect(context.slot(lambda: self.select(widgets.chosen(self.combo))))
        self.open_button = widgets.button("Own model…", context.slot(self._open_model))
        has_models = any(entry.pretrained for entry in methods(kind))
        self.chooser = widgets.row(self.combo, *[self.open_button] * has_models)
        self.editors: dict[str, Any] = {}
        self._shown: Any = None
        self._form: Any = None

    @property
    def name(self) -> str:
        return self._context.state.get(self._kind, DEFAULTS[self._kind])

    @property
    def method(self) -> Method:
        return find_method(self._kind, self.name)

    @property
    def options(self) -> dict[str, Any]:
        return self._context.state.get(f"{self._kind} {self.name}", {})

    def select(self, name: str) -> None:
        find_method(self._kind, name)
        self._context.state.set(self._kind, name)
        self.refresh()
        self._context.edited()

    def refresh(self, *, anew: bool = False) -> None:
        if self._shown == self.name and not anew:
            return
        self._shown = self.name
        items = [(entry.name + " (pretrained)" * entry.pretrained, entry.name) for entry in methods(self._kind)]
        if self.name not in [name for _, name in items]:
            items.append((f"{Path(self.name).parent.name}/{Path(self.name).name}", self.name))
        widgets.fill_combo(self.combo, items, self.name)
        try:
            method = self.method
            widgets.set_text(
                self.description, read_card(method.model).describe() if method.model else method.description
            )
            parameters = method.parameters
        except InputError as error:
            widgets.set_text(self.description, str(error))
            parameters = ()
        if self._form is not None:
            self._form.hide()
            self._form.deleteLater()
        self.editors = {parameter.name: self._editor(parameter) for parameter in parameters}
        self._form = widgets.form([(name.capitalize(), editor) for name, editor in self.editors.items()])
        self.parameters.layout().addWidget(self._form)

    def _editor(self, parameter: Parameter) -> Any:
        value = str(self.options.get(parameter.name, ""))
        if parameter.choices:
            editor = widgets.combo([(choice, choice) for choice in parameter.choices])
            widgets.choose(editor, value or str(parameter.default))
            editor.currentIndexChanged.connect(lambda *ignored: self._set(parameter.name, widgets.chosen(editor)))
        else:
            editor = qt.QLineEdit(value)
            editor.setPlaceholderText(str(parameter.default))
            editor.textChanged.connect(lambda *ignored: self._set(parameter.name, editor.text.strip()))
        widgets.set_tip(editor, parameter.description)
        return editor

    def _set(self, name: str, value: str) -> None:
        options = {key: text for key, text in (self.options | {name: value}).items() if text}
        self._context.state.set(f"{self._kind} {self.name}", options)
        self._context.edited()

    def _open_model(self) -> None:
        for path in ask_files("Open a model", "Models (*.safetensors)")[:1]:
            self.select(path)
