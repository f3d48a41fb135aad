"""Guards a finished result against later changes to the user's functions."""

from dataclasses import replace

from .._linalg.fingerprint import Fingerprint, Verified, opaque_part
from .._linalg.large_rate import LargeRate
from .._posterior.record import Record
from .._posterior.result import Result
from .._problem.linear.part import LinearPart


def sealed(result: Result) -> Result:
    """From now on, whatever calls the user's code for ``result`` verifies it first."""
    for member in result.ensemble.members if result.ensemble else ():
        if isinstance(member, Result) and member is not result:
            sealed(member)
    rates = _large_rates(result.trajectory)
    of_twin = _large_rates(result.measurement.twin) if result.measurement else []
    for rate in rates + of_twin:
        rate.workspace.is_sealed = True
    if result.prior.rate is None:
        return result
    matrix = result.prior.rate.value
    opaque = opaque_part(matrix)
    if opaque is None or isinstance(opaque, Verified):
        return result
    # The prior has the rate of the last step, whose fingerprint saves calls of f.
    fingerprint = (rates[-1].fingerprint if rates else None) or Fingerprint.of(opaque)
    prior = replace(result.prior, rate=LinearPart(Verified(matrix, fingerprint)))
    return replace(result, prior=prior)


def _large_rates(trajectory: Record) -> list[LargeRate]:
    states = [*(step.end for step in trajectory.steps if step), *trajectory.states]
    rates = (getattr(state.model, "rate", None) for state in states)
    return [rate for rate in rates if isinstance(rate, LargeRate)]
