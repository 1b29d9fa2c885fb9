"""How a series was encoded, and so how many voxels a field moves its signal. Loads no torch."""

from dataclasses import replace

import numpy as np

from suscept.acquisition import Acquisition, Encoding, Fact, Origin, value_of
from suscept.epi.field import FieldMap
from suscept.epi.pair.reading import checked_readout_time
from suscept.errors import InputError
from suscept.volume import Volume

# The cosine between two axes that count as one: about 25 degrees.
_PARALLEL = 0.9


def series_acquisition(header: Volume, field: FieldMap, pe: str | None, seconds: float | None) -> Acquisition:
    """With what the user stated in place of the header's facts, and the pair's in place of those that are missing.

    It always has an encoding, whose sign may be 0. It lacks a readout time only if the field's own is unknown too.
    """
    encoding = _encoding(header, field, pe)
    acquisition = Acquisition.of(header, encoding.value.axis)
    readout = acquisition.readout_seconds
    if seconds is not None:
        readout = Fact(checked_readout_time(seconds, "The series", "readout_time"), Origin.USER)
    elif readout is not None and readout.value == 0:
        problem = f"{header.name} states a readout time of 0, so it has no distortion to correct."
        raise InputError(f"{problem} If that is wrong, give the time in seconds.", about="readout_time")
    elif readout is not None:
        checked_readout_time(readout.value, f"The sidecar of {header.name}", "readout_time")
    elif pairs_seconds := value_of(field.acquisition.readout_seconds):
        readout = Fact(pairs_seconds, Origin.ASSUMED)
    elif not field.in_voxels:
        raise InputError(f"The readout time of {header.name} is unknown. Give it in seconds.", about="readout_time")
    return replace(acquisition, encoding=encoding, readout_seconds=readout)


def unknown_direction(header: Volume) -> InputError:
    return InputError(
        f"The phase-encoding direction of {header.name} is unknown, and the wrong one would double the distortion. "
        "State it.",
        about="pe",
    )


def _encoding(header: Volume, field: FieldMap, pe: str | None) -> Fact[Encoding]:
    if pe:
        return Fact(Encoding.parse(pe), Origin.USER)
    if own := Encoding.of(header):
        return Fact(own, Origin.HEADER)
    pairs = value_of(field.acquisition.encoding)
    if pairs is None:
        raise unknown_direction(header)
    along = header.directions.T @ field.values.directions[:, pairs.axis]
    return Fact(Encoding(int(np.abs(along).argmax()), 0), Origin.ASSUMED)


def hertz_per_unit(field: FieldMap) -> float | None:
    """Of the field's values. None for a pair's shift whose readout time is unknown."""
    if not field.in_voxels:
        return 1.0
    encoding = value_of(field.acquisition.encoding)
    seconds = value_of(field.acquisition.readout_seconds)
    return (encoding.sign or 1) / seconds if encoding and seconds else None


def voxels_per_unit(field: FieldMap, header: Volume, axis: int, seconds: float | None) -> float:
    """The shift towards higher index that a unit of the field causes in a series whose direction has no minus sign."""
    hertz = hertz_per_unit(field)
    if hertz is not None and seconds is not None:
        return hertz * seconds
    # Without the pair's readout time, the series can only be taken to be distorted by as many millimetres.
    pairs = value_of(field.acquisition.encoding)
    assert pairs is not None
    if abs(header.directions[:, axis] @ field.values.directions[:, pairs.axis]) < _PARALLEL:
        raise InputError(
            f"{header.name} is encoded along another axis than the field's scan, whose readout time is unknown. "
            "Find the field again, and state that time."
        )
    return (pairs.sign or 1) * float(field.values.spacing[pairs.axis] / header.spacing[axis])
