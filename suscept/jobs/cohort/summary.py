"""A cohort's table and page."""

import csv
import io
from collections import defaultdict
from itertools import combinations
from pathlib import Path

import numpy as np

from suscept.errors import InputError
from suscept.io.atomic import write_whole
from suscept.io.tables import Row, columns_of, csv_bytes
from suscept.io.text import number, read_text

SUMMARY = "summary.csv"
_MAIN_FIGURES = {
    "epi": ("lncc_after", "difference_removed_percent", "largest_shift_mm", "rotation_degrees"),
    "qsm": ("residual_percent", "chi_sd_ppm", "mask_ml"),
}
_TEXT_COLUMNS = ("run", "subject", "scan", "command", "method", "status", "cause", "result", "thumbnail", "verdict")
_MOST_THUMBNAILS = 300
_FEWEST_FOR_OUTLIERS = 5


def read_summary(folder: Path) -> list[Row]:
    try:
        rows = list(csv.DictReader(io.StringIO(read_text(folder / SUMMARY))))
    except csv.Error:
        rows = []
    if not rows or not all(isinstance(row.get(key), str) for row in rows for key in _TEXT_COLUMNS[:8]):
        raise InputError(f"{folder / SUMMARY} is not a cohort's summary. Give the folder that `suscept batch` wrote.")
    return [
        {key: cell if key in _TEXT_COLUMNS or number(cell) is None else number(cell) for key, cell in row.items()}
        for row in rows
    ]


def write_summary(folder: Path, rows: list[Row], *, keep_others: bool, report: bool) -> None:
    """With `keep_others`, rows of the subjects that were not run stay."""
    if keep_others and (folder / SUMMARY).is_file():
        done = {row["subject"] for row in rows}
        rows = sorted([*rows, *(r for r in read_summary(folder) if r["subject"] not in done)], key=lambda r: r["run"])
    write_whole(folder / SUMMARY, csv_bytes(rows))
    groups = _figures(rows)
    tests = paired_tests(groups)
    if tests:
        write_whole(folder / "paired_tests.csv", csv_bytes(tests))
    else:
        (folder / "paired_tests.csv").unlink(missing_ok=True)
    if report:
        write_whole(folder / "report.html", _page(rows, groups, tests))


# For each (command, figure): for each method, each scan's value.
Figures = dict[tuple[str, str], dict[str, dict[str, float]]]


def _figures(rows: list[Row]) -> Figures:
    groups: Figures = defaultdict(lambda: defaultdict(dict))
    rois = [name for name in columns_of(rows) if name.endswith(" mean_ppm")]
    for row in rows:
        for figure in (*_MAIN_FIGURES[row["command"]], *rois):
            if type(row.get(figure)) in (int, float):
                groups[row["command"], figure][row["method"]][row["scan"]] = row[figure]
    return groups


def paired_tests(groups: Figures) -> list[Row]:
    from scipy.stats import ttest_rel

    tests = []
    for (command, figure), by_method in groups.items():
        for (one, first), (other, second) in combinations(by_method.items(), 2):
            both = np.array([(value, second[scan]) for scan, value in first.items() if scan in second]).reshape(-1, 2)
            if len(both) > 1:
                differences = both[:, 0] - both[:, 1]
                t, p = map(float, ttest_rel(*both.T)) if np.ptp(differences) > 1e-9 else (None, None)
                row = {"command": command, "figure": figure, "method": one, "against": other, "pairs": len(both)}
                tests.append(row | {"mean_difference": float(differences.mean()), "t": t, "p": p})
    return tests


def outliers(groups: Figures) -> list[Row]:
    """Tukey's rule: more than 1.5 interquartile ranges beyond a quartile."""
    found = []
    for (_, figure), by_method in groups.items():
        for method, values in by_method.items():
            low, median, high = np.percentile(list(values.values()), [25, 50, 75]).tolist()
            for scan, value in values.items() if len(values) >= _FEWEST_FOR_OUTLIERS else ():
                if not low - 1.5 * (high - low) <= value <= high + 1.5 * (high - low):
                    found.append({"scan": scan, "method": method, "figure": figure, "value": value, "median": median})
    return found


def _page(rows: list[Row], groups: Figures, tests: list[Row]) -> bytes:
    from suscept.report.page import Section, heading, render
    from suscept.report.pictures import box_plots

    failed = [{"run": row["run"], "cause": row["cause"]} for row in rows if row["status"] == "failed"]
    unusual, sections = outliers(groups), [Section("Failed runs", table=failed)] * bool(failed)
    for command, title in (("epi", "EPI correction"), ("qsm", "Susceptibility maps")):
        plots = {
            heading(figure): {Path(method).name: list(values.values()) for method, values in by_method.items()}
            for (kind, figure), by_method in groups.items()
            if kind == command
        }
        sections += [Section(title, pictures=[box_plots(plots)])] if plots else []
    rule = "More than 1.5 interquartile ranges beyond a quartile." if unusual else "None by Tukey's rule."
    sections.append(Section("Outliers", rule, table=unusual[:1000]))
    if tests:
        sections.append(Section("Paired t-tests", "Two-sided, and not corrected for the number of tests.", table=tests))
    flagged = {(row["scan"], row["method"]) for row in unusual}
    cases = sorted((r for r in rows if r["thumbnail"]), key=lambda r: (r["scan"], r["method"]) not in flagged)
    return render(
        "cohort.html",
        title="Cohort",
        verdict=f"{len(rows) - len(failed)} of {len(rows)} runs are finished.",
        sections=sections,
        cases=cases[:_MOST_THUMBNAILS],
        cases_note=f"{min(len(cases), _MOST_THUMBNAILS)} of {len(cases)}, outliers first.",
    )
