"""The arrangements of views. Both hosts build them from this one description."""

Layout = tuple[tuple[str, ...], ...]

SLICES = ("Red", "Green", "Yellow", "Slice4", "Slice5", "Slice6")
VIEW_COLOURS = dict(zip(SLICES, ("#F34A33", "#6EB04B", "#EDD54C", "#8C8C8C", "#8C8C8C", "#8C8C8C")))
THREE_D, CHART, TABLE = "3D", "chart", "table"

# Saved scenes refer to these by their place, so new ones go at the end.
LAYOUTS: dict[str, Layout] = {
    "four-up": (("Red", THREE_D), ("Green", "Yellow")),
    "two by two": (("Red", "Green"), ("Yellow", "Slice4")),
    "three by two": (("Red", "Green", "Yellow"), ("Slice4", "Slice5", "Slice6")),
    "three and chart": (("Red", "Green"), ("Yellow", CHART)),
    "five and chart": (("Red", "Green", "Yellow"), ("Slice4", "Slice5", CHART)),
    "three and table": (("Red", "Green", "Yellow"), (TABLE,)),
    "chart and table": ((CHART,), (TABLE,)),
    "3D": ((THREE_D,),),
}
