"""What a fit found, and what can be asked of it."""

import importlib
import math
import uuid
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from probnum import randvars

from ..._components.normals import cholesky_factor
from ..._guards import checks
from ..._linalg.arrays import Array
from ..._solution.marginals import Marginals
from ..._solution.observed import Observed
from ..._solution.packing import pack, unpack
from ..._solution.solution import ExponentialSolution
from ..data.observations import Observable, Observations, ParameterValues
from ..data.readings import Series
from .draws import Domain, draws
from .labelled import LabelledDict, LabelledIndices, positional_name
from .optima import Optimum
from .prediction import Prediction
from .problem import Call, FitProblem, Simulation
from .profile import Profile, profile_of

_Entry = TypeVar("_Entry")
_HEADER = "parameter", "estimate", "std. error"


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
    _domain: tuple[Array, Array, Array] | None = None
    _optima: tuple[tuple[Array, float, int], ...] = ()

    def __post_init__(self) -> None:
        if self._is_labelled:
            vars(self)["undetermined"] = LabelledIndices.of(self.undetermined, self._names)

    def _named(self, entries: Iterable[tuple[str, _Entry]]) -> dict[str, _Entry]:
        return LabelledDict(entries, self._names) if self._is_labelled else dict(entries)

    @property
    def parameters(self) -> randvars.Normal:
        """The estimate with its Laplace covariance, in the order of ``theta0``."""
        covariance, root = self._root @ self._root.T, cholesky_factor(self._root)
        found = randvars.Normal(self._mean.copy(), covariance, cov_cholesky=root)
        # With these, propagate gives a model the same kind of p as the fit did.
        if self._is_labelled or self._names[:1] not in ((), (positional_name(0),)):
            found._expint_names, found._expint_is_labelled = self._names, self._is_labelled
        return found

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

    @property
    def aic(self) -> float:
        """Akaike's criterion, which counts all parameters that are not fixed. Lower is better."""
        return 2 * (len(self._mean) - len(self._fixed) - self.log_likelihood)

    @property
    def optima(self) -> list[Optimum]:
        """The distinct optima of the starts, best first."""
        found = self._optima or ((self._mean, self.log_likelihood, self.starts_at_best),)
        return [Optimum(self._named(zip(self.estimates, x.tolist())), y, n) for x, y, n in found]

    def predict(
        self,
        t: ArrayLike,
        experiment: Hashable = None,
        *,
        observable: Hashable | Observable = None,
        model: Callable[[ParameterValues], object] | None = None,
    ) -> Marginals | randvars.Normal | Observed:
        """Marginals at a time or times, with the parameters' uncertainty and the solver's.

        They have ``mean`` and ``std``, and leave out the noise. Times may lie beyond ``tmax``.
        They are those of y, or of the data whose name is ``observable``, which may also be a
        function ``(t, y, p)`` like theirs, with one number for each time. Another ``model``, such
        as a new regimen, takes the place of the experiment's.
        """
        times, problem = checks.times(t, "t"), self._problem()
        is_named = model is None or experiment is not None
        own = [problem.experiments[problem.place_of(experiment)]] if is_named else []
        if callable(observable):
            data: Observations | None = Observations([0.0], [0.0], 1.0, observable)
        else:
            data = None if observable is None else problem.observable(observable, own)
        with np.errstate(all="ignore"):
            simulation = own[0] if model is None else problem.simulation(model)
        prediction = self._prediction(problem, simulation, times, not self.undetermined)
        found: Marginals | Observed
        if data is None:
            prediction.add_curvature()
            read_at = prediction.read_at[prediction.places(times)]
            found = Marginals(prediction, uuid.uuid4().int, prediction.model, read_at, (0,))
        else:
            series = Series(data, prediction.model.size, prediction.model.is_complex)
            mean, deviation = prediction.band(series, times, is_log=False)
            for row, _ in np.argwhere(np.isnan(mean))[:1]:
                raise ValueError(
                    f"The observable {observable!r} is not finite at t={times[row]}. Leave that "
                    "time out."
                )
            found = Observed(mean, deviation**2)[:, 0 if mean.shape[1] == 1 else slice(None)]
        return found if np.iterable(t) else found[0]

    def sample(
        self, rng: np.random.Generator | int | None, size: int | Sequence[int]
    ) -> dict[str, Array]:
        """Joint draws of the parameters by name, each an array of the shape ``size``.

        They are Gaussian on the scale of each parameter, and cut off at its bounds.
        """
        counts = size if isinstance(size, Iterable) else [size]
        shape = tuple(checks.whole_number(each, "size", 0) for each in counts)
        domain = self._domain
        if domain is None:
            space = self._problem().space
            domain = space.is_log, space.lower, space.upper
        root = self._root
        if self.undetermined and self._band_root is not None:  # Their deviations mean nothing.
            root = np.where(self._band_root.any(axis=1, keepdims=True), self._band_root, root)
        with np.errstate(all="ignore"):
            found = draws(
                checks.generator(rng), math.prod(shape), self._mean, root, Domain(*domain)
            )
        return self._named(zip(self.estimates, (each.reshape(shape)[()] for each in found.T)))

    def to_frame(self) -> Any:
        """The printed table as a data frame of pandas, with a row for each parameter."""
        try:
            pandas = importlib.import_module("pandas")
        except ImportError:
            raise ImportError(
                "to_frame() needs pandas. Install it with `pip install pandas`, or read estimates "
                "and std."
            ) from None
        columns = [*self.estimates.values()], [*self.std.values()], self._notes()
        index = pandas.Index(self.estimates, name=_HEADER[0])
        return pandas.DataFrame(dict(zip((*_HEADER[1:], "note"), columns)), index)

    def _notes(self) -> list[str]:
        notes = []
        for index, name in enumerate(self.estimates):
            flags = ["fixed"] * (index in self._fixed)
            flags += [f"at {side} bound" for place, side in self._at_bounds if place == index]
            flags += ["undetermined"] * (name in self.undetermined or index in self.undetermined)
            notes.append(", ".join(flags))
        return notes

    def profile(self, name: str | int, level: float = 0.95) -> Profile:
        """The likelihood along one parameter with the others fitted anew, and its ``interval``."""
        problem = self._problem()
        index = problem.space.index(name)
        deviation = self.std[self._names[index]]
        if not 0 < checks.real_number(level, "level") < 1:
            raise ValueError(f"level is {level}. Pass a probability between 0 and 1, such as 0.95.")
        return profile_of(problem, index, deviation, level, self._degrees_of_freedom)

    def _prediction(
        self, problem: FitProblem, simulation: Simulation, times: Array, is_curved: bool = False
    ) -> Prediction:
        assert self._band_root is not None
        return Prediction(problem, simulation, times, self._band_root, is_curved)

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
        rows = [(*_HEADER, "")]
        table = zip(self.estimates.items(), self.std.values(), self._notes())
        for index, ((name, estimate), std, note) in enumerate(table):
            error = "-" if index in self._fixed else f"{std:.3g}"
            digits = 3 + math.log10(abs(estimate) / std) if estimate and std else 0
            rows.append((name, f"{estimate:.{min(max(int(digits), 5), 15)}g}", error, note))
        a, b, c = (max(len(row[column]) for row in rows) for column in range(3))
        lines = [f"{w:<{a}}  {x:>{b}}  {y:>{c}}  {z}".rstrip() for w, x, y, z in rows]
        lines += ["", f"log likelihood {self.log_likelihood:.3f}, misfit {self.misfit:.3g}"]
        if self.starts > 1:
            failed = f", {self.failed_starts} failed" * bool(self.failed_starts)
            lines.append(
                f"{self.starts_at_best} of {self.starts} starts reached this value{failed}"
            )
        return "\n".join([*lines, self.message])
