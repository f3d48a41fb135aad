"""What a fit found, and what can be asked of it."""

import math
import uuid
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from probnum import randvars

from ..._components.normals import cholesky_factor
from ..._guards import checks
from ..._linalg.arrays import Array
from ..._solution.marginals import Marginals
from ..._solution.solution import ExponentialSolution
from ..packing import pack, unpack
from .labelled import LabelledDict, LabelledIndices, positional_name
from .prediction import Prediction
from .problem import Call, FitProblem
from .profile import Profile, profile_of

_Entry = TypeVar("_Entry")


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """What :func:`fit` found. It prints as a table.

    Parameters that were given as a list have the names ``"theta[0]"``, ``"theta[1]"`` and so on.
    Those of a pandas Series have its labels, and answer to these names too.
    """

    solution: ExponentialSolution | dict[Hashable, ExponentialSolution]
    """The solve at the estimate, or one for each experiment."""
    converged: bool
    message: str
    undetermined: tuple[str | int, ...]
    """The parameters that the data do not determine, whose deviations are huge: their names, or
    their indices if ``theta0`` is a list or a Series. ``in`` also takes the labels of a Series."""
    log_likelihood: float
    """The log density of the values as they were given, without the priors."""
    misfit: float
    """The mean square of the whitened residuals; near 1 if model and noise explain the data."""
    solves: int
    _mean: Array
    _root: Array
    # Results that were stored without the rest have its defaults.
    starts: int = 1
    starts_at_best: int = 1
    """How many starts came within 0.05 of the best log likelihood, with the priors."""
    failed_starts: int = 0
    _names: tuple[str, ...] = ()
    _fixed: tuple[int, ...] = ()
    _at_bounds: tuple[tuple[int, str], ...] = ()
    _band_root: Array | None = None
    _degrees_of_freedom: float = math.inf
    _tolerances: tuple[float, ...] = ()
    _call: Call | bytes | None = None
    _is_labelled: bool = False

    def __post_init__(self) -> None:
        if self._is_labelled:
            vars(self)["undetermined"] = LabelledIndices.of(self.undetermined, self._names)

    def _named(self, entries: Iterable[tuple[str, _Entry]]) -> dict[str, _Entry]:
        return LabelledDict(entries, self._names) if self._is_labelled else dict(entries)

    @property
    def parameters(self) -> randvars.Normal:
        """The estimate with its Laplace covariance, in the order of ``theta0``."""
        covariance, root = self._root @ self._root.T, cholesky_factor(self._root)
        return randvars.Normal(self._mean.copy(), covariance, cov_cholesky=root)

    @property
    def estimates(self) -> dict[str, float]:
        names = self._names or map(positional_name, range(len(self._mean)))
        return self._named(zip(names, self._mean.tolist()))

    @property
    def std(self) -> dict[str, float]:
        """The standard errors, with the parameters at a bound held there. Zero if fixed."""
        return self._named(zip(self.estimates, np.linalg.norm(self._root, axis=1).tolist()))

    @property
    def at_bounds(self) -> dict[str, str]:
        """The parameters that ended on a bound, each with ``"lower"`` or ``"upper"``."""
        return self._named((self._names[index], side) for index, side in self._at_bounds)

    def predict(self, t: ArrayLike, experiment: Hashable = None) -> Marginals | randvars.Normal:
        """Marginals of y at a time or times, with the parameters' uncertainty and the solver's.

        They have ``mean`` and ``std``, and leave out the noise. Times may lie beyond ``tmax``.
        """
        times = checks.times(t, "t")
        prediction = self._prediction(self._problem(), times, experiment)
        marginals = Marginals(prediction, uuid.uuid4().int, prediction.model, times, (0,))
        return marginals if np.iterable(t) else marginals[0]

    def profile(self, name: str | int, level: float = 0.95) -> Profile:
        """The likelihood along one parameter with the others fitted anew, and its ``interval``."""
        problem = self._problem()
        index = problem.space.index(name)
        deviation = self.std[self._names[index]]
        if not 0 < checks.real_number(level, "level") < 1:
            raise ValueError(f"level is {level}. Pass a probability between 0 and 1, such as 0.95.")
        return profile_of(problem, index, deviation, level, self._degrees_of_freedom)

    def _prediction(self, problem: FitProblem, times: Array, experiment: Hashable) -> Prediction:
        assert self._band_root is not None
        return Prediction(problem, problem.place_of(experiment), times, self._band_root)

    def _problem(self) -> FitProblem:
        """A new one each time, so that threads may share the result."""
        if self._call is None:
            raise ValueError(
                "This result was stored without its model, which an earlier release left out, and "
                "which needs cloudpickle if it has lambdas or closures. Fit again, from "
                "theta0=result.estimates."
            )
        call = Call(*unpack(self._call)) if isinstance(self._call, bytes) else self._call
        with np.errstate(all="ignore"):
            problem = FitProblem(call, self._mean)
        for each, tolerance in zip(problem.experiments, self._tolerances):
            each.model.tighten(tolerance)
        return problem

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {
            "_call": pack(self._call) if isinstance(self._call, Call) else self._call,
            "undetermined": tuple(self.undetermined),
        }

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __repr__(self) -> str:
        rows = [("parameter", "estimate", "std. error", "")]
        for index, ((name, estimate), std) in enumerate(
            zip(self.estimates.items(), self.std.values())
        ):
            flags = ["fixed"] * (index in self._fixed)
            flags += [f"at {side} bound" for place, side in self._at_bounds if place == index]
            flags += ["undetermined"] * (name in self.undetermined or index in self.undetermined)
            error = "-" if index in self._fixed else f"{std:.3g}"
            digits = 3 + math.log10(abs(estimate) / std) if estimate and std else 0
            rows.append(
                (name, f"{estimate:.{min(max(int(digits), 5), 15)}g}", error, ", ".join(flags))
            )
        a, b, c = (max(len(row[column]) for row in rows) for column in range(3))
        lines = [f"{w:<{a}}  {x:>{b}}  {y:>{c}}  {z}".rstrip() for w, x, y, z in rows]
        lines += ["", f"log likelihood {self.log_likelihood:.3f}, misfit {self.misfit:.3g}"]
        if self.starts > 1:
            failed = f", {self.failed_starts} failed" * bool(self.failed_starts)
            lines.append(
                f"{self.starts_at_best} of {self.starts} starts reached this value{failed}"
            )
        return "\n".join([*lines, self.message])
