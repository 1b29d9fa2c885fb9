"""The command line's grammar. Each option is stored under the name of the request field that it fills."""

import argparse
import textwrap
from typing import Any

from suscept.lessons.catalogue import LESSONS
from suscept.methods import DEFAULTS, Kind, methods
from suscept.version import VERSION


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="suscept", description="EPI distortion correction and quantitative susceptibility mapping."
    )
    parser.add_argument("--version", action="version", version=f"suscept {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add in (_epi, _apply, _qsm, _register, _atlas, _roi, _compare, _batch, _train, _others):
        add(commands)
    return parser


def describe_methods(kind: Kind) -> str:
    lines = []
    for entry in methods(kind):
        text = entry.description + " (default)" * (entry.name == DEFAULTS[kind])
        lines.append(textwrap.fill(text, 100, initial_indent=f"  {entry.name:<17}", subsequent_indent=" " * 19))
        for item in entry.parameters:
            text = f"{item.name}={item.default}: {item.description}" + f" ({', '.join(item.choices)})" * bool(
                item.choices
            )
            lines.append(textwrap.fill(text, 100, initial_indent=" " * 21, subsequent_indent=" " * 23))
    return "\n".join(lines)


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


class _Setting(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        name, equals, value = values.partition("=")
        if not equals:
            parser.error(f"{option_string} takes NAME=VALUE, not {values!r}")
        setattr(namespace, self.dest, getattr(namespace, self.dest, {}) | {name: value})


def _command(commands: Any, name: str, summary: str, *kinds: Kind, writes: bool = True, images: bool = True) -> Any:
    command = commands.add_parser(
        name,
        help=summary,
        description=summary,
        epilog="\n\n".join(f"{kind} methods:\n{describe_methods(kind)}" for kind in kinds),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    command.add_argument("--device", help="auto (default), cpu, cuda, cuda:N or mps")
    if writes:
        command.add_argument("-o", "--output", metavar="DIR", required=name != "demo", help="where results go")
        command.add_argument("--overwrite", action="store_true", help="replace an earlier result")
        command.add_argument("--no-report", dest="report", action="store_false", help="write no report.html")
    if writes and images:
        command.add_argument("--voxel-size", nargs="+", type=_number, metavar="MM", help="of MATLAB files")
    if kinds:
        command.add_argument("--method", metavar="NAME", help="a method listed below, or a model file")
        command.add_argument(
            "--set", dest="options", action=_Setting, metavar="NAME=VALUE", help="a method's parameter"
        )
    return command


def _encoding(command: Any) -> None:
    command.add_argument("--pe", help="the (first) scan's phase-encoding direction: i, j, k, i-, j- or k-")
    command.add_argument("--no-jacobian", dest="jacobian", action="store_false", help="do not scale intensities")


def _epi(commands: Any) -> None:
    command = _command(commands, "epi", "Correct a pair of EPI scans with reversed phase encoding.", "epi")
    command.add_argument("first", metavar="FIRST", help="a file or DICOM folder; FOLDER@5 picks series 5")
    command.add_argument("second", metavar="SECOND")
    _encoding(command)
    command.add_argument(
        "--readout-time", dest="readout_times", nargs="+", type=_number, metavar="S", help="seconds, for both or each"
    )
    command.add_argument("--t1", metavar="FILE", help="an undistorted image to guide the correction")
    command.add_argument("--refine", action="store_true", help="start variational from the method's field")
    command.add_argument("--apply", nargs="+", action="extend", metavar="SERIES", help="also correct these series")


def _apply(commands: Any) -> None:
    command = _command(commands, "apply", "Correct a series with a known field.")
    command.add_argument("series", metavar="SERIES")
    command.add_argument(
        "--field", dest="field_map", required=True, metavar="FILE", help="ours, TOPUP's, or a measured map in Hz"
    )
    _encoding(command)
    command.add_argument("--readout-time", type=_number, metavar="S", help="seconds")


def _qsm(commands: Any) -> None:
    summary = "Reconstruct a susceptibility map from phase or a field."
    command = _command(commands, "qsm", summary, "qsm", "background", "unwrap")
    command.add_argument("sources", nargs="+", metavar="INPUT", help="files or a folder; for cosmos and sti, one each")
    command.add_argument("--magnitude", nargs="+", action="extend", metavar="FILE")
    command.add_argument("--mask", metavar="FILE", help="the brain; without it one is made")
    command.add_argument("--from", dest="start", choices=("phase", "total-field", "local-field"))
    command.add_argument("--units", type=str.lower, choices=("ppm", "hz", "rad"), help="of a field (default ppm)")
    command.add_argument("--echo-times", nargs="+", type=_number, metavar="MS")
    command.add_argument("--field-strength", type=_number, metavar="T")
    command.add_argument(
        "--phase-scale",
        metavar="NAME",
        help="radians, milliradians, degrees, unsigned-4096, signed-4096 or signed-2048, if it is not recognised",
    )
    command.add_argument("--phase-sign", type=int, choices=(1, -1), help="-1 if iron comes out negative")
    command.add_argument("--unwrap", metavar="NAME")
    command.add_argument("--background", metavar="NAME")
    command.add_argument("--set-background", dest="background_options", action=_Setting, metavar="NAME=VALUE")
    command.add_argument("--reference", metavar="FILE", help="a mask or label map whose mean is set to zero")
    command.add_argument("--reference-label", type=int, metavar="N")


def _register(commands: Any) -> None:
    command = _command(commands, "register", "Move one head image onto another.", "register")
    command.add_argument("fixed", metavar="FIXED")
    command.add_argument("moving", metavar="MOVING")
    command.add_argument("--labels", metavar="FILE", help="a label map to carry along")


def _atlas(commands: Any) -> None:
    command = _command(commands, "atlas", "Place an atlas's ROIs on a T1 or a gradient-echo magnitude.")
    command.add_argument("image", metavar="IMAGE")
    command.add_argument("--atlas", nargs="+", metavar="FILE", help="T1 LABELS [NAMES]; else CIT168 is downloaded")


def _roi(commands: Any) -> None:
    command = _command(commands, "roi", "Measure ROIs and their contrast-to-noise ratios.")
    command.add_argument("maps", nargs="+", metavar="MAP")
    command.add_argument("--labels", required=True, metavar="FILE", help="a label map, segmentation or ROI file")
    command.add_argument("--names", metavar="FILE", help="a table of the labels' names")
    command.add_argument("--background", metavar="LABEL", help="pair every other ROI with this one")
    command.add_argument("--pair", dest="pairs", nargs="+", action="extend", metavar="A:B", help="ROI:BACKGROUND")
    command.add_argument("--mask", metavar="FILE", help="count only voxels inside it")


def _compare(commands: Any) -> None:
    command = _command(commands, "compare", "Compare maps with a reference, in space and in k-space.")
    command.add_argument("reference", metavar="REFERENCE")
    command.add_argument("maps", nargs="+", metavar="MAP")
    command.add_argument("--mask", metavar="FILE")
    command.add_argument("--keep-offset", action="store_true", help="do not take out each image's mean first")


def _batch(commands: Any) -> None:
    command = _command(commands, "batch", "Run a whole BIDS study.", images=False)
    command.add_argument("study", metavar="BIDS_DIR")
    command.add_argument("--participant-label", dest="participants", nargs="+", action="extend", metavar="LABEL")
    command.add_argument("--dry-run", action="store_true", help="list the runs and write nothing")
    command.add_argument("--settings", metavar="FILE", help="exported from a panel")
    command.add_argument("--epi-method", nargs="+", metavar="NAME", help="one or several; none skips EPI")
    command.add_argument("--qsm-method", nargs="+", metavar="NAME", help="one or several; none skips QSM")
    command.add_argument("--atlas", nargs="+", metavar="FILE", help="cit168, or T1 LABELS [NAMES]: adds ROI values")
    command.add_argument(
        "--workers", type=int, metavar="N", help="local processes (default: as cores and memory allow)"
    )
    command.add_argument("--threads", type=int, metavar="N", help="for each worker")
    command.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster instead")


def _train(commands: Any) -> None:
    command = _command(commands, "train", "Train a network, or go on with an interrupted run.", images=False)
    command.add_argument("config", metavar="CONFIG", help="a TOML file, or a shipped model's name")
    command.add_argument("--data", metavar="DIR", help="overrides the config's data folder")


def _others(commands: Any) -> None:
    listing = _command(commands, "methods", "List the methods and pretrained models.", writes=False)
    listing.add_argument("--json", action="store_true")
    view = _command(commands, "view", "Open the panels in a window, without Slicer.", writes=False)
    view.add_argument("files", nargs="*", metavar="FILE", help="scans, result folders, a cohort or a saved scene")
    view.add_argument("--lesson", choices=list(LESSONS))
    _command(commands, "demo", "Run both pipelines on the built-in simulated head.", images=False)
