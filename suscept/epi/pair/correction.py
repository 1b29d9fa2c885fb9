"""The whole correction of a pair: estimate the field, correct the images, check."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

import torch

from suscept import progress
from suscept.checks import Remarks
from suscept.epi.choices import MATCHING_MODEL
from suscept.epi.pair import field_checks, measures, pair_checks
from suscept.epi.pair.figures import at_limit, figures
from suscept.epi.pair.prepared import SIGNAL_LEVEL, PreparedPair, with_signal
from suscept.epi.pair.problem import Estimate, without_folds
from suscept.epi.pair.reading import Pair
from suscept.epi.pair.result import EpiResult, corrected_images, stored_result, unwarped
from suscept.epi.pair.variational import surveyed
from suscept.methods import Method, find_method, weights_of
from suscept.ops.tensors import to_tensor
from suscept.outcome import Figures, Plain, Step
from suscept.volume import Volume


@dataclass(frozen=True)
class PairPlan:
    """What the user chose."""

    method: Method
    settings: Mapping[str, Plain]
    refine: bool
    jacobian: bool

    @property
    def solver(self) -> Method:
        """The classical method, which also refines the others' fields."""
        return find_method("epi", "variational")

    @property
    def solver_settings(self) -> Mapping[str, Plain]:
        return self.settings if self.method == self.solver else self.solver.settings()

    @property
    def ends_with_solver(self) -> bool:
        return self.refine or self.method == self.solver

    @property
    def is_complete(self) -> bool:
        """Whether the estimate allows for both head motion and shading."""
        return self.ends_with_solver and "off" not in (self.solver_settings["motion"], self.solver_settings["shading"])


@dataclass(frozen=True)
class _Work:
    """The estimate so far, with the steps that led to it and what they had to say."""

    estimate: Estimate
    steps: tuple[Step, ...]
    remarks: Remarks


def correct_pair(pair: Pair, t1: Volume | None, plan: PairPlan, device: torch.device) -> EpiResult:
    """Estimate the field, correct the images, and check both."""
    started = time.perf_counter()
    prepared = PreparedPair.of(pair, device)
    work = _estimated(prepared, plan)
    if pair.further:
        with progress.span("Adding the other volumes", 0.6, 0.7):
            work = _with_further(prepared, work, plan)
    if t1 is not None:
        with progress.span("Aligning the T1", 0.7, 0.85):
            work, t1 = _guided(prepared, work, t1, plan)
    with progress.span("Restoring the image", 0.85, 0.95):
        result = _finished(prepared, work, t1, plan)
    return replace(result, seconds=time.perf_counter() - started)


def _estimated(prepared: PreparedPair, plan: PairPlan) -> _Work:
    pair = prepared.pair
    problem = prepared.problem
    inputs: dict[str, Plain] = {
        "phase_encoding": str(pair.encoding),
        "first": pair.notes[0],
        "second": pair.notes[1],
        "readout_seconds": pair.readout_times,
    }
    steps = [Step("Input", "reversed pair", inputs)]
    with progress.span("Estimating the field", 0.1, 0.5):
        estimate = plan.method(problem, options=plan.settings)
        steps.append(plan.method.step("Field", plan.settings))
    if plan.refine and plan.method != plan.solver:
        with progress.span("Refining the field", 0.5, 0.6):
            estimate = plan.solver(replace(problem, start=estimate), options=plan.solver_settings)
            steps.append(plan.solver.step("Refinement", plan.solver_settings))
    estimate = replace(estimate, shift=without_folds(estimate.shift, problem.slope_limit))
    return _Work(estimate, tuple(steps), pair.remarks)


def _with_further(prepared: PreparedPair, work: _Work, plan: PairPlan) -> _Work:
    """The work with the fields of the further pairs averaged in."""
    # Alignment loads SimpleITK, which most runs do not need.
    from suscept.epi.pair.further import averaged

    pairs = prepared.pair.further
    results = []
    for index, pair in enumerate(pairs):
        with progress.span("", index / len(pairs), (index + 1) / len(pairs)):
            results.append(correct_pair(pair, None, plan, prepared.problem.first.device))
    shift, step, remarks = averaged(prepared, work.estimate, results)
    return _Work(replace(work.estimate, shift=shift), (*work.steps, step), work.remarks + remarks)


def _guided(prepared: PreparedPair, work: _Work, t1: Volume, plan: PairPlan) -> tuple[_Work, Volume]:
    """The work after a T1 has guided it, and that T1 aligned on the prepared grid."""
    # Alignment loads SimpleITK, which most runs do not need.
    from suscept.epi.pair.guidance import guidance
    from suscept.epi.single.placing import placed_t1

    remarks = work.remarks + t1.remarks
    found = guidance(prepared, work.estimate, unwarped(prepared.problem, work.estimate), t1)
    aligned = placed_t1(t1, found.to_t1, prepared.grid)
    if found.guide is None:
        notice = f"{t1.name} could not be matched to the scans as a T1 of the same brain, so it is only shown."
        return replace(work, remarks=Remarks.of(remarks, notice)), aligned
    if not plan.ends_with_solver:
        notice = f"{plan.method.name} takes no guidance, so the T1 is only shown. Refine the result to use it."
        return replace(work, remarks=Remarks.of(remarks, notice)), aligned
    guided = replace(prepared.problem, start=work.estimate, guide=found.guide)
    estimate = plan.solver(guided, options=plan.solver_settings)
    steps = (*work.steps, Step("Anatomical guidance", "rigidly aligned T1", weights=weights_of(MATCHING_MODEL)))
    return _Work(estimate, steps, remarks), aligned


def _finished(prepared: PreparedPair, work: _Work, t1: Volume | None, plan: PairPlan) -> EpiResult:
    box = prepared.box
    images, inside = corrected_images(prepared, work.estimate, plan.jacobian)
    mask = with_signal(images.restored[box], 1.5 * SIGNAL_LEVEL)
    unreliable = torch.zeros_like(images.restored, dtype=torch.bool)
    unreliable[box] = at_limit(prepared.problem, work.estimate.shift) & mask

    anatomy = None if t1 is None else to_tensor(t1.array[box], mask.device)
    quality = figures(prepared.problem, work.estimate, (images.first[box], images.second[box]), mask, anatomy)
    quality["voxels_at_limit"] = int(unreliable.count_nonzero())
    quality["gain"] = round(prepared.level_ratio / work.estimate.gain, 4)
    if plan.method.pretrained and not plan.refine:
        quality["refinement_advised"] = quality["difference_removed_percent"] < field_checks.NETWORK_REMOVED

    how = "the first scan alone" if prepared.pair.undistorted_partner else "least squares"
    restoration = Step("Restoration", how, {"interpolation": "cubic", "jacobian": plan.jacobian})
    return replace(
        stored_result(prepared, work.estimate, images, unreliable, t1),
        steps=(*work.steps, restoration),
        quality=quality,
        remarks=work.remarks + _judged(prepared, work.estimate, inside, quality, plan),
        summary=field_checks.summary(quality),
        acquisitions=dict(zip(("first", "second"), prepared.pair.acquisitions)),
    )


def _judged(
    prepared: PreparedPair, estimate: Estimate, images: measures.Unwarped, quality: Figures, plan: PairPlan
) -> Remarks:
    """The checks of the pair, then those of the field."""
    problem = prepared.problem
    # A method that ignores motion or shading cannot show them, so the pair is judged under one that does not.
    survey = estimate if plan.is_complete else surveyed(problem)
    survey_images = images if plan.is_complete else unwarped(problem, survey)
    head = (survey_images.first + survey_images.second) / 2
    shape = measures.field_shape(problem, estimate.shift, head)
    classical = None if plan.is_complete else measures.field_shape(problem, survey.shift, head)
    of_pair = pair_checks.judged(
        prepared.pair,
        measures.pair_findings(prepared, survey, survey_images),
        classical or shape,
        allowed_for_shading=estimate.brightness is not None and estimate.brightness.is_shaded,
    )
    return of_pair + field_checks.judged(prepared.pair, shape, quality, classical)
