"""Which inputs and choices of a correction go together. Loads no torch."""

from collections.abc import Mapping
from pathlib import Path

from suscept.errors import InputError
from suscept.methods import DEFAULTS, find_method

MATCHING_MODEL = "match-t1"


def require_one_description(*, has_second: bool, has_table: bool, has_t1: bool, has_facts: bool) -> None:
    """Refuse all but two scans, one file with its table, or one scan with a T1.

    `has_facts` says whether a direction or a readout time was stated.
    """
    if not (has_second or has_table or has_t1):
        problem = "Give a second scan with the opposite direction, or TOPUP's table. With neither, give a T1."
        raise InputError(problem, about="acqparams")
    if has_second and has_table:
        raise InputError("Give two scans, or one file of all the volumes with its table; not both.", about="acqparams")
    if has_table and has_facts:
        raise InputError("The table states the directions and readout times. Do not give them too.", about="acqparams")


def matching_model(method: str | Path, options: Mapping[str, object] | None, *, refine: bool) -> str:
    """The model that corrects one scan: the shipped one, or the user's file. A pair's choices are refused."""
    from suscept.learning.card import read_card

    if options or refine:
        problem = "Parameters and refining are for the methods of a pair. Leave them out, or give the reversed scan."
        raise InputError(problem, about="options" if options else "refine")
    if str(method).strip().lower() in (DEFAULTS["epi"], MATCHING_MODEL):
        return MATCHING_MODEL
    if Path(method).is_file() and read_card(method).family == "epi-single":
        return str(method)
    name = find_method("epi", method).name
    raise InputError(f"{name} needs a reversed pair. Give the second scan, or leave the method out.", about="method")
