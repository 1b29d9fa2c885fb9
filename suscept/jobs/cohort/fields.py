"""Which of a subject's scans measure a field, and which series each field serves."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

from suscept.errors import InputError
from suscept.jobs.cohort.bids import BidsImage, grouped

_SERIES_SUFFIXES = ("dwi", "bold", "sbref", "asl", "m0scan")
_MAP_SUFFIXES = ("phasediff", "phase1", "fieldmap")
_MAP_COMPANIONS = ("phase2", "magnitude1", "magnitude", "magnitude2")
EPI_SUFFIXES = ("epi", *_SERIES_SUFFIXES, *_MAP_SUFFIXES, *_MAP_COMPANIONS)
# Images whose names differ only in these were acquired together, and are distorted alike.
_SAME_ACQUISITION = ("echo", "part")


@dataclass(frozen=True)
class FieldGroup:
    """`sources` measure one field: the scans of a reversed pair, a measured map's files, or a scan and a T1."""

    sources: list[BidsImage]
    served: list[BidsImage]

    @property
    def measured_map(self) -> BidsImage | None:
        return self.source_named(*_MAP_SUFFIXES)

    def source_named(self, *suffixes: str) -> BidsImage | None:
        """The source with the earliest of these suffixes."""
        return next((image for suffix in suffixes for image in self.sources if image.suffix == suffix), None)

    def pair(self) -> tuple[BidsImage, BidsImage]:
        """The two scans that are most alike but for their direction. A lone one pairs with a series that it serves."""
        sources = [image for image in self.sources if image.is_magnitude]
        partners = [image for image in self.served if image.is_magnitude and image not in sources]
        pairs = [
            (first, second)
            for first in sources + partners
            for second in sources + partners
            if (first in sources or second in sources) and _are_opposite(first, second)
        ]

        def unlikeness(pair: tuple[BidsImage, BidsImage]) -> tuple[int, bool, int, bool]:
            first, second = pair
            borrowed = sum(image in partners for image in pair)
            # The first echo has lost the least signal, and a reference or M0 scan is cleaner than its series.
            in_a_series = any(image.suffix in ("bold", "asl") for image in pair)
            return borrowed, first.suffix != second.suffix, first.echo + second.echo, in_a_series

        if pairs:
            return min(pairs, key=unlikeness)
        candidates = sources if len(sources) > 1 else partners + sources
        if len(candidates) == 2 and not all(image.direction for image in candidates):
            # The job itself then says what is missing, or takes one direction from the other.
            return candidates[0], candidates[1]
        found = ", ".join(f"{image.path.name} ({image.direction or 'unknown'})" for image in candidates)
        raise InputError(f"No two scans have opposite phase encoding: {found}. Check the sidecars.")


def is_series(image: BidsImage) -> bool:
    """Whether it is there for its own sake, and not only to measure a field."""
    return image.suffix in _SERIES_SUFFIXES and image.path.parent.name != "fmap"


def field_groups(images: list[BidsImage]) -> list[FieldGroup]:
    """By `B0FieldIdentifier`, else by `IntendedFor`, else the runs whose names differ only in their direction."""
    series = [image for image in images if is_series(image)]
    groups = list(_identified(images, series))
    identified = {image for group in groups for image in group.sources}
    unclaimed = [image for image in series if not image.listed("B0FieldSource")]
    field_scans = [image for image in images if not is_series(image) and image not in identified]
    for sources in _unidentified_sources(field_scans):
        groups.append(FieldGroup(sources, _with_siblings(_intended(sources, unclaimed), unclaimed)))
    served = {image for group in groups for image in group.served}
    runs = [image for image in unclaimed if image not in served and "direction" in image.entities]
    for sources in grouped(runs, "direction", *_SAME_ACQUISITION):
        if len({image.entities["direction"] for image in sources}) > 1:
            groups.append(FieldGroup(sources, sources))
    return groups


def t1_groups(unserved: list[BidsImage], images: list[BidsImage]) -> Iterator[FieldGroup]:
    """For each acquisition without a field, its cleanest scan and a T1 of the subject, from its visit if any."""
    t1s = [image for image in images if image.suffix == "T1w" and image.is_magnitude]
    # A series that names a field which is missing has a fault to mend, which a rough correction would hide.
    series = [image for image in unserved if is_series(image) and not image.listed("B0FieldSource")]
    acquisitions: dict[object, list[BidsImage]] = defaultdict(list)
    for image in series:
        acquisitions[image.path.parent, image.identity("suffix", *_SAME_ACQUISITION)].append(image)
    for served in acquisitions.values():
        scans = [image for image in served if image.is_magnitude]
        if scans and t1s:
            scan = min(scans, key=lambda image: (image.echo, image.suffix not in ("sbref", "m0scan")))
            visit = scan.entities.get("session")
            t1 = min(t1s, key=lambda image: (image.entities.get("session") != visit, "ceagent" in image.entities))
            yield FieldGroup([scan, t1], served)


def _identified(images: list[BidsImage], series: list[BidsImage]) -> Iterator[FieldGroup]:
    named: dict[tuple[str | None, str], list[BidsImage]] = defaultdict(list)
    for image in images:
        for identifier in image.listed("B0FieldIdentifier"):
            named[image.entities.get("session"), identifier].append(image)
    for (visit, identifier), sources in named.items():
        users = []
        for image in series:
            own_visit = image.entities.get("session")
            # Studies reuse one identifier in every session, and then each session means its own.
            is_nearest = own_visit == visit or (own_visit, identifier) not in named
            if identifier in image.listed("B0FieldSource") and is_nearest:
                users.append(image)
        unclaimed = [image for image in series if not image.listed("B0FieldSource")]
        users += _intended(sources, unclaimed)
        users += [image for image in sources if image in unclaimed and image not in users]
        yield FieldGroup(_with_companions(sources, images), _with_siblings(users, unclaimed))


def _with_companions(sources: list[BidsImage], images: list[BidsImage]) -> list[BidsImage]:
    """A measured map's magnitudes often have no sidecar, and so no identifier."""
    maps = {image.identity("suffix") for image in sources if image.suffix in _MAP_SUFFIXES}
    companions = [image for image in images if image.suffix in _MAP_COMPANIONS and image.identity("suffix") in maps]
    return list(dict.fromkeys(sources + companions))


def _unidentified_sources(images: list[BidsImage]) -> list[list[BidsImage]]:
    reversed_scans = [image for image in images if image.suffix in ("epi", "m0scan")]
    maps = [_with_companions([image], images) for image in images if image.suffix in _MAP_SUFFIXES]
    groups = grouped(reversed_scans, "direction", *_SAME_ACQUISITION)
    # Some sites count the two scans of a pair as two runs, or tell them apart in another entity.
    lone = [group for group in groups if len({image.direction for image in group}) == 1]
    for one, other in combinations(list(lone), 2):
        if one in lone and other in lone and _belong_together(one[0], other[0]):
            lone.remove(one)
            lone.remove(other)
            groups.remove(other)
            one += other
    return groups + maps


def _belong_together(one: BidsImage, other: BidsImage) -> bool:
    if one.path.parent != other.path.parent or not (_are_opposite(one, other) or _are_opposite(other, one)):
        return False
    if one.intended() or other.intended():
        return bool({*one.intended()} & {*other.intended()})
    ignored = ("direction", "run", *_SAME_ACQUISITION)
    return one.identity(*ignored) == other.identity(*ignored)


def _are_opposite(first: BidsImage, second: BidsImage) -> bool:
    """With `first` the one that is encoded towards higher index."""
    return bool(first.direction and first.direction.sign > 0 and second.direction == first.direction.opposite)


def _intended(sources: list[BidsImage], series: list[BidsImage]) -> list[BidsImage]:
    names = {name for image in sources for name in image.intended()}
    return [image for image in series if image.name in names]


def _with_siblings(served: list[BidsImage], unclaimed: list[BidsImage]) -> list[BidsImage]:
    """A series' other echoes and parts, its reference scan and its M0 scan must be corrected as it is."""
    acquisitions = {(image.path.parent, image.identity("suffix", *_SAME_ACQUISITION)) for image in served}
    names = {image.name for image in served}
    siblings = [
        image
        for image in unclaimed
        if (image.path.parent, image.identity("suffix", *_SAME_ACQUISITION)) in acquisitions
        or (image.suffix == "m0scan" and names.intersection(image.intended()))
    ]
    return sorted({*served, *siblings}, key=lambda image: image.path)
