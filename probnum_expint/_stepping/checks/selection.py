"""Which checks a solve runs, in their order."""

from ..._filters.scheme import Scheme
from ..._problem.problem import Problem
from ..control.controllers import StepControl
from ..failures import FailedTrial
from ..options import Options
from .false_damping import FalseDamping
from .jacobian_drift import JacobianDrift
from .protocol import Check
from .skipped_feature import SkippedFeature
from .stall import Stall
from .update_bound import UpdateBound
from .variance_overflow import VarianceOverflow


def checks_for(
    problem: Problem, scheme: Scheme, control: StepControl, options: Options, failed: FailedTrial
) -> list[Check]:
    checks = linearization_checks(problem, scheme, control)
    if scheme.has_constant_diffusion and not control.is_fixed:
        checks.append(UpdateBound(control, failed))
    if control.has_tolerances:
        checks += [
            SkippedFeature(problem, scheme, control),
            Stall(problem, scheme, control, options),
        ]
    if options.calibration == "local":
        checks.append(VarianceOverflow(control))
    return checks


def linearization_checks(problem: Problem, scheme: Scheme, control: StepControl) -> list[Check]:
    """Those that the twin runs too."""
    if not control.has_tolerances:
        return []
    if scheme.stand_in is not None:
        return [FalseDamping(problem, scheme.stand_in, scheme.prior.order, control)]
    return [JacobianDrift(problem.t0, scheme)] if scheme.is_rosenbrock else []
