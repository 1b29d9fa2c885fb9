"""Figures across a cohort: outliers, and paired tests between methods."""

from collections import defaultdict
from itertools import combinations

import numpy as np

from suscept.io.tables import Row, columns_of

# For each (command, figure): for each method, each scan's value.
CohortFigures = dict[tuple[str, str], dict[str, dict[str, float]]]

_MAIN_FIGURES = {
    "epi": ("lncc_after", "difference_removed_percent", "largest_shift_mm", "rotation_degrees", "t1_agreement"),
    "apply": ("largest_shift_voxels",),
    "qsm": ("residual_percent", "chi_sd_ppm", "mask_ml"),
}
# Quartiles of fewer values mean little.
_FEWEST_FOR_OUTLIERS = 5
_TUKEY_RANGES = 1.5


def figures_of(rows: list[Row]) -> CohortFigures:
    """Each job's main figures, and the ROIs' means."""
    groups: CohortFigures = defaultdict(lambda: defaultdict(dict))
    rois = [name for name in columns_of(rows) if name.endswith(" mean_ppm")]
    for row in rows:
        for figure in (*_MAIN_FIGURES.get(row["command"], ()), *rois):
            if type(row.get(figure)) in (int, float):
                groups[row["command"], figure][row["method"]][row["scan"]] = row[figure]
    return groups


def paired_tests(groups: CohortFigures) -> list[Row]:
    """A two-sided t-test for each figure and each two methods, over the scans that both were run on."""
    from scipy.stats import ttest_rel

    tests = []
    for (command, figure), by_method in groups.items():
        for one, other in combinations(by_method, 2):
            scans = [scan for scan in by_method[one] if scan in by_method[other]]
            if len(scans) < 2:
                continue
            first = np.array([by_method[one][scan] for scan in scans])
            second = np.array([by_method[other][scan] for scan in scans])
            row: Row = {"command": command, "figure": figure, "method": one, "against": other, "pairs": len(scans)}
            row |= {"mean_difference": float((first - second).mean()), "t": None, "p": None}
            # Differences that are all equal have no t.
            if np.ptp(first - second) > 1e-9:
                test = ttest_rel(first, second)
                row |= {"t": float(test.statistic), "p": float(test.pvalue)}
            tests.append(row)
    return tests


def outliers(groups: CohortFigures) -> list[Row]:
    """Tukey's rule: more than 1.5 interquartile ranges beyond a quartile."""
    found = []
    for (_, figure), by_method in groups.items():
        for method, values in by_method.items():
            if len(values) < _FEWEST_FOR_OUTLIERS:
                continue
            low, median, high = np.percentile(list(values.values()), [25, 50, 75]).tolist()
            reach = _TUKEY_RANGES * (high - low)
            for scan, value in values.items():
                if not low - reach <= value <= high + reach:
                    found.append({"scan": scan, "method": method, "figure": figure, "value": value, "median": median})
    return found
