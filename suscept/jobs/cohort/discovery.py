"""Finding the work in one subject's images. Every candidate ends up in a run, or with the reason why it has none."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, count
from pathlib import Path

from suscept.errors import InputError
from suscept.io.sidecar import stem
from suscept.jobs.cohort.bids import BidsImage, grouped
from suscept.jobs.cohort.fields import EPI_SUFFIXES, FieldGroup, field_groups, is_series, t1_groups
from suscept.jobs.cohort.names import derivative_base, without_entities
from suscept.record import Table

_GRADIENT_ECHO_SUFFIXES = ("MEGRE", "T2starw", "GRE", "swi")
# A spin echo refocuses the field, so its phase says nothing of susceptibility.
_SPIN_ECHO_SUFFIXES = ("MESE", "T2w", "PDT2", "FLAIR", "IRT1", "inplaneT2")


@dataclass(frozen=True)
class Work:
    """One run for each method, or some images and why nothing is done with them.

    Attributes:
        command: The job, or the one that the images were candidates for.
        name: Unique within the subject.
        images: Those that it accounts for, the one whose folder its derivatives go by first.
        inputs: The request's fields.
        cause: Why there is no run.
        skipped: Whether that is in the nature of the data. Else it is a fault to mend.
        base: The start of its derivatives' names, unique within the subject.
        variant: Added to the method in the names of its corrected series, when another field serves them too.
        contexts: For an ASL series, by its path, the table that says which volumes are labelled.
    """

    command: str
    name: str
    images: tuple[Path, ...]
    inputs: Table = field(default_factory=dict)
    cause: str = ""
    skipped: bool = False
    base: str = ""
    variant: str = ""
    contexts: dict[str, Path] = field(default_factory=dict)

    def corrected_series(self) -> list[str]:
        return [self.inputs["series"]] if self.command == "apply" else self.inputs.get("apply", [])


def find_work(images: list[BidsImage], *, use_t1: bool = False) -> Iterator[Work]:
    """No two of them share a name, or the name of a derivative. `use_t1` corrects series that have no field."""
    earlier: list[Work] = []
    for work in (*_epi_work(images, use_t1), *_qsm_work(images)):
        numbered = (f"{work.name}_{number}" for number in count(2))
        work = replace(work, name=_first_unused(work.name, numbered, {other.name for other in earlier}))
        rivals = [other for other in earlier if other.command == work.command and other.inputs]
        if work.inputs:
            work = replace(work, base=_unused_base(work, rivals), variant=_unused_variant(work, rivals))
        earlier.append(work)
        yield work


def _first_unused(wanted: str, others: Iterable[str], taken: set[str]) -> str:
    return next(name for name in chain([wanted], others) if name not in taken)


def _unused_base(work: Work, rivals: list[Work]) -> str:
    """The later of two that would share a name says in it what it was made from, as in `acq-dwi`."""
    name = stem(work.images[0])
    suffix = name.rsplit("_", 1)[-1]
    marks = chain([suffix], (f"{suffix}{number}" for number in count(2)))
    marked = (derivative_base(name, work.command, mark) for mark in marks)
    return _first_unused(derivative_base(name, work.command), marked, {other.base for other in rivals})


def _unused_variant(work: Work, rivals: list[Work]) -> str:
    own = set(work.corrected_series())
    taken = {other.variant for other in rivals if own.intersection(other.corrected_series())}
    return _first_unused("", (str(number) for number in count(2)), taken)


def _epi_work(images: list[BidsImage], use_t1: bool) -> Iterator[Work]:
    readable = []
    for image in images:
        if image.suffix in EPI_SUFFIXES:
            try:
                image.check_sidecars()
                readable.append(image)
            except InputError as error:
                yield _not_run("epi", [image], str(error))
    groups = field_groups(readable)
    for group in groups:
        yield from _measured_work(group) if group.measured_map else [_pair_work(group)]
        present = {image.name for image in images}
        missing = sorted({name for image in group.sources for name in image.intended()} - present)
        if missing:
            cause = f"IntendedFor names {', '.join(missing)}, which this subject does not have. Mend the sidecar."
            yield replace(_not_run("epi", group.sources, cause), name=missing[0])
    accounted = {image for group in groups for image in (*group.sources, *group.served)}
    for group in t1_groups([image for image in readable if image not in accounted], images) if use_t1 else ():
        yield _single_work(group)
        accounted.update(group.served)
    for image in readable:
        if image not in accounted:
            yield _left_over(image)


def _left_over(image: BidsImage) -> Work:
    if not is_series(image):
        return _not_run("epi", [image], "It is part of a field map whose phase is missing.", skipped=True)
    if wanted := image.listed("B0FieldSource"):
        cause = f"B0FieldSource names {', '.join(wanted)}, and no scan has that B0FieldIdentifier. Mend the sidecars."
        return _not_run("epi", [image], cause)
    cause = "No field serves it. Name one in its B0FieldSource, or name it in a field map's IntendedFor."
    return _not_run("epi", [image], cause, skipped=True)


def _pair_work(group: FieldGroup) -> Work:
    sources = [image for image in group.sources if image.is_magnitude]
    # A lone reversed scan's run is named after the series that it pairs with.
    lead = group.served[0] if len(sources) == 1 and group.served else group.sources[0]
    images = list(dict.fromkeys([lead, *group.sources, *group.served]))
    name = without_entities(lead.name, "dir", "part", "echo")
    try:
        first, second = group.pair()
    except InputError as error:
        return replace(_not_run("epi", images, str(error)), name=name)
    inputs = {
        "first": str(first.path),
        "second": str(second.path),
        "apply": [str(image.path) for image in group.served],
        "sidecars": _facts_of([first, second, *group.served]),
    }
    return Work("epi", name, _paths(images), inputs, contexts=_contexts(group.served))


def _single_work(group: FieldGroup) -> Work:
    """The group's sources are the scan that is matched, and its T1."""
    scan, t1 = group.sources
    images = list(dict.fromkeys([scan, *group.served, t1]))
    name = without_entities(scan.name, "part", "echo")
    try:
        sidecars = _facts_of(images)
    except InputError as error:
        return replace(_not_run("epi", images, str(error)), name=name)
    inputs = {
        "first": str(scan.path),
        "t1": str(t1.path),
        "apply": [str(image.path) for image in group.served],
        "sidecars": sidecars,
    }
    return Work("epi", name, _paths(images), inputs, contexts=_contexts(group.served))


def _measured_work(group: FieldGroup) -> Iterator[Work]:
    """One run for each series, since the map is aligned to each."""
    field_map = group.measured_map
    assert field_map is not None
    if not group.served:
        cause = "This field map serves no echo-planar series. Name them in its IntendedFor."
        yield _not_run("epi", group.sources, cause, skipped=True)
    companions = {
        "magnitude": group.source_named("magnitude1", "magnitude", "magnitude2"),
        "second_phase": group.source_named("phase2") if field_map.suffix == "phase1" else None,
    }
    for series in group.served:
        images = [series, *group.sources]
        inputs: Table = {"series": str(series.path), "field_map": str(field_map.path), "sidecars": _facts_of(images)}
        inputs |= {name: str(image.path) for name, image in companions.items() if image}
        yield Work("apply", series.name, _paths(images), inputs, contexts=_contexts([series]))


def _qsm_work(images: list[BidsImage]) -> Iterator[Work]:
    anatomical = [image for image in images if image.path.parent.name in ("anat", "swi") or _is_gradient_echo(image)]
    for group in grouped(anatomical, "echo", "part"):
        lead = group[0]
        phases = [image for image in group if not image.is_magnitude]
        if not phases and not _is_gradient_echo(lead):
            continue
        name = without_entities(lead.name, "echo", "part")
        if reason := _why_no_map(lead, phases):
            yield replace(_not_run("qsm", group, reason, skipped=True), name=name)
            continue
        try:
            inputs = {
                "sources": [str(image.path) for image in phases],
                "magnitude": [str(image.path) for image in group if image.is_magnitude],
                "sidecars": _facts_of(group),
            }
            yield Work("qsm", name, _paths(group), inputs)
        except InputError as error:
            yield replace(_not_run("qsm", group, str(error)), name=name)


def _is_gradient_echo(image: BidsImage) -> bool:
    return image.suffix in _GRADIENT_ECHO_SUFFIXES


def _why_no_map(lead: BidsImage, phases: list[BidsImage]) -> str:
    if not phases:
        return "It has no phase, nor real and imaginary parts. Export those too."
    if lead.suffix in _SPIN_ECHO_SUFFIXES:
        return "It is a spin echo, whose phase says nothing of susceptibility."
    if lead.suffix == "MP2RAGE" and lead.entities.get("inv", "").lstrip("0") == "1":
        return "After the first inversion time some tissues' signal is reversed, which spoils the phase."
    return ""


def _not_run(command: str, images: Sequence[BidsImage], cause: str, *, skipped: bool = False) -> Work:
    return Work(command, images[0].name, _paths(images), cause=cause, skipped=skipped)


def _paths(images: Sequence[BidsImage]) -> tuple[Path, ...]:
    return tuple(image.path for image in images)


def _facts_of(images: Sequence[BidsImage]) -> dict[str, Table]:
    return {str(image.path): image.facts() for image in images}


def _contexts(series: Sequence[BidsImage]) -> dict[str, Path]:
    tables = {str(image.path): image.nearest("aslcontext.tsv") for image in series}
    return {path: table for path, table in tables.items() if table}
