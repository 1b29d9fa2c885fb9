"""Plain Qt widgets, made the way that works in both PythonQt and PySide6. Text is never read as markup."""

import html
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import qt

_MOST_ROWS_SHOWN = 10


def label(text: str = "", *, quiet: bool = False) -> Any:
    widget = qt.QLabel()
    widget.setTextFormat(qt.Qt.PlainText)
    widget.setWordWrap(True)
    widget.setTextInteractionFlags(qt.Qt.TextSelectableByMouse)
    # A long path has no spaces to wrap at, and must not widen the panel.
    widget.setMinimumWidth(1)
    if quiet:
        widget.setStyleSheet("color: #707a84")
    widget.setText(text)
    return widget


def set_text(widget: Any, text: str, accent: str = "") -> None:
    """A label with nothing to say takes no room. `accent` is the colour of a bar beside it."""
    if accent:
        widget.setStyleSheet(
            f"QLabel {{ border: 0 solid {accent}; border-left-width: 4px; padding: 3px; background: #18{accent[1:]} }}"
        )
    changed = widget.text != text
    widget.setText(text)
    widget.setVisible(bool(text))
    # Nested layouts remember how tall wrapped text was, unless each is told.
    holder = widget
    while changed and holder is not None and not holder.isWindow():
        holder.updateGeometry()
        holder = holder.parentWidget()


def set_tip(widget: Any, text: str) -> None:
    widget.setToolTip(f"<p>{html.escape(text)}</p>" if text else "")


def set_available(widget: Any, reason: str) -> None:
    """Enabled when there is no reason against it."""
    widget.setEnabled(not reason)
    set_tip(widget, reason)


def button(text: str, action: Callable[..., None], tip: str = "") -> Any:
    widget = qt.QPushButton(text)
    widget.setMinimumWidth(40)
    widget.clicked.connect(action)
    set_tip(widget, tip)
    return widget


def combo(items: Sequence[tuple[str, str]] = ()) -> Any:
    """Items are (text, value)."""
    widget = qt.QComboBox()
    widget.setSizeAdjustPolicy(qt.QComboBox.AdjustToMinimumContentsLengthWithIcon)
    widget.setMinimumContentsLength(6)
    widget.setSizePolicy(qt.QSizePolicy.Expanding, qt.QSizePolicy.Fixed)
    fill_combo(widget, items)
    return widget


def chosen(widget: Any) -> str:
    return str(widget.itemData(widget.currentIndex) or "")


def choose(widget: Any, value: str) -> None:
    widget.setCurrentIndex(max(widget.findData(value), 0))


def fill_combo(widget: Any, items: Sequence[tuple[str, str]], value: str | None = None) -> None:
    """Without a signal. The choice stays if it is still there."""
    value = chosen(widget) if value is None else value
    with silenced(widget):
        if [(widget.itemText(n), widget.itemData(n)) for n in range(widget.count)] != list(items):
            widget.clear()
            for text, data in items:
                widget.addItem(text, data)
        choose(widget, value)


@contextmanager
def silenced(widget: Any) -> Iterator[None]:
    before = widget.blockSignals(True)
    try:
        yield
    finally:
        widget.blockSignals(before)


def _box(layout: Any, parts: Sequence[Any]) -> Any:
    widget = qt.QWidget()
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    widget.setLayout(layout)
    for part in parts:
        layout.addWidget(part)
    return widget


def row(*parts: Any) -> Any:
    return _box(qt.QHBoxLayout(), parts)


def column(*parts: Any) -> Any:
    return _box(qt.QVBoxLayout(), parts)


def form(rows: Sequence[tuple[str, Any]]) -> Any:
    """Titles on the left. `show_row` hides one."""
    widget = _box(qt.QGridLayout(), ())
    for place, (title, field) in enumerate(rows):
        caption = qt.QLabel(title)
        caption.setBuddy(field)
        widget.layout().addWidget(caption, place, 0)
        widget.layout().addWidget(field, place, 1)
    widget.layout().setColumnStretch(1, 1)
    return widget


def show_row(field: Any, visible: bool) -> None:
    field.setVisible(visible)
    for caption in field.parentWidget().findChildren(qt.QLabel):
        if caption.buddy() is field:
            caption.setVisible(visible)


def delayed(action: Callable[[], Any]) -> Any:
    """A timer that acts once after each start. Starting it again puts the action off."""
    timer = qt.QTimer()
    timer.setSingleShot(True)
    timer.timeout.connect(action)
    return timer


def reveal(widget: Any) -> None:
    """Scroll the panel as little as brings a widget into sight."""
    holder = widget.parentWidget()
    while holder is not None and not holder.inherits("QScrollArea"):
        # Qt lays newly shown widgets out only later, one level at a time.
        qt.QCoreApplication.sendPostedEvents(None, qt.QEvent.LayoutRequest)
        holder = holder.parentWidget()
    if holder is not None:
        holder.ensureWidgetVisible(widget, 0, 10)


def button_grid(buttons: Sequence[Any], columns: int = 3) -> Any:
    widget = _box(qt.QGridLayout(), ())
    for place, item in enumerate(buttons):
        widget.layout().addWidget(item, place // columns, place % columns)
    return widget


class Section:
    """A titled part of a panel that folds away."""

    def __init__(self, title: str, parts: Sequence[Any], *, unfolded: bool = True, minor: bool = False) -> None:
        self.header, self.body = qt.QToolButton(), column(*parts)
        self.header.setText(title)
        self.header.setCheckable(True)
        self.header.setToolButtonStyle(qt.Qt.ToolButtonTextBesideIcon)
        self.header.setSizePolicy(qt.QSizePolicy.Expanding, qt.QSizePolicy.Fixed)
        shade = "" if minor else "font-weight: bold; background: rgba(128, 128, 128, 45);"
        self.header.setStyleSheet(f"QToolButton {{ border: none; padding: 2px; {shade} }}")
        self.header.toggled.connect(lambda *ignored: self._follow())
        self.widget = column(self.header, self.body)
        self.unfold(unfolded)

    def unfold(self, unfolded: bool = True) -> None:
        self.header.setChecked(unfolded)
        self._follow()

    def _follow(self) -> None:
        self.body.setVisible(self.header.isChecked())
        self.header.setArrowType(qt.Qt.DownArrow if self.header.isChecked() else qt.Qt.RightArrow)


def new_table() -> Any:
    table = qt.QTableWidget()
    table.setEditTriggers(qt.QAbstractItemView.NoEditTriggers)
    table.setSelectionBehavior(qt.QAbstractItemView.SelectRows)
    table.setSelectionMode(qt.QAbstractItemView.SingleSelection)
    table.setWordWrap(False)
    table.verticalHeader().hide()
    table.verticalHeader().setDefaultSectionSize(22)
    table.horizontalHeader().setStretchLastSection(True)
    return table


def fill_table(table: Any, titles: Sequence[str], rows: Sequence[Sequence[str]], *, fit_height: bool = True) -> None:
    """Cells are reused, so a table that follows a drag keeps its selection and its widths."""
    with silenced(table):
        reshaped = (table.rowCount, table.columnCount) != (len(rows), len(titles))
        table.setRowCount(len(rows))
        table.setColumnCount(len(titles))
        table.setHorizontalHeaderLabels(list(titles))
        for down, cells in enumerate(rows):
            for across, text in enumerate(cells):
                if table.item(down, across) is None:
                    table.setItem(down, across, qt.QTableWidgetItem())
                table.item(down, across).setText(text)
    if reshaped or not fit_height:
        table.resizeColumnsToContents()
    if fit_height and titles:
        table.setColumnWidth(0, min(table.columnWidth(0), 160))
    if fit_height:
        table.setVisible(bool(rows))
        wide = sum(table.columnWidth(n) for n in range(len(titles) - 1)) > 280
        table.setFixedHeight(
            22 * min(len(rows), _MOST_ROWS_SHOWN) + table.horizontalHeader().height + (22 if wide else 6)
        )
