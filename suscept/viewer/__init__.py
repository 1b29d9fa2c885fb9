"""A standalone host for the panels: slicer-core's views in a PySide6 window."""
