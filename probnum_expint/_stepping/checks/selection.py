"""Which checks a solve runs, in their order."""

from ..._methods.filters.scheme import Scheme
from ..._problem.problem import Problem
from ..control.controllers import StepControl, units_of
from ..failures import FailedTrial
from ..options import Options
from .aliasing import Aliasing
from .branch_switch import BranchSwitch
from .extreme_stiffness import ExtremeStiffness
from .false_damping import FalseDamping
from .jacobian_drift import JacobianDrift
from .no_progress import NoProgress
from .other_branch import OtherBranch
from .positivity import Positivity
from .protocol import Check
from .skipped_feature import SkippedFeature
from .skipped_input import SkippedInput
from .slower_method import SlowerMethod
from .unstable_growth import UnstableGrowth
from .unsuited_method import UnsuitedMethod
from .update_bound import UpdateBound
from .variance_overflow import VarianceOverflow
from .wrong_jacobian import WrongJacobian


def checks_for(
    problem: Problem,
    scheme: Scheme,
    control: StepControl,
    options: Options,
    failed: FailedTrial,
    cautions: list[str],
    seconds_per_step: float,
) -> list[Check]:
    """A check that cannot mend what it finds adds a warning to ``cautions``."""
    field, is_adaptive = problem.field, control.has_tolerances
    checks = linearization_checks(problem, scheme, control)
    if scheme.has_constant_diffusion and not control.is_fixed:
        checks.append(UpdateBound(control, failed))
    if is_adaptive:
        # The exponential of the Jacobian follows any growth by itself.
        if scheme.stages or not scheme.is_rosenbrock:
            checks.append(UnstableGrowth(problem, scheme, control))
        if not scheme.stages:
            checks.append(SkippedInput(problem, scheme, control))
        elif not field.is_complex:
            checks.append(Positivity(problem, control))
            if field.singular_mass is not None:
                checks.append(BranchSwitch(problem, field.singular_mass, control))
            if scheme.is_dae:
                checks.append(OtherBranch(problem, control))
        checks.append(SkippedFeature(problem, scheme, control))
        if not scheme.stages:
            checks.append(UnsuitedMethod(problem, scheme, control, options))
        if options.rival is not None:
            checks.append(SlowerMethod(problem, scheme, options.rival, seconds_per_step))
        if options.rival is not None and scheme.is_split_rosenbrock and not scheme.stages:
            checks.append(ExtremeStiffness(units_of(control, problem.y0)))
        if options.max_steps is None:
            checks.append(NoProgress(problem, scheme, control, options))
    elif options.measures_error:
        checks.append(Aliasing(problem, scheme, cautions))
    uses_jacobian = field.has_jacobian and (scheme.is_rosenbrock or scheme.linearization == "EK1")
    if uses_jacobian and (is_adaptive or options.measures_error):
        checks.append(WrongJacobian(problem, control, options, cautions))
    if options.calibration == "local" and not scheme.stages:
        checks.append(VarianceOverflow(control))
    return checks


def linearization_checks(problem: Problem, scheme: Scheme, control: StepControl) -> list[Check]:
    """Those that the twin runs too."""
    if scheme.stages or not control.has_tolerances:
        return []
    if scheme.stand_in is not None:
        return [FalseDamping(problem, scheme.stand_in, scheme.prior.order, control)]
    return [JacobianDrift(problem.t0, scheme)] if scheme.is_rosenbrock else []
