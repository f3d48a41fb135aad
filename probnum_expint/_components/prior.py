"""The integrated Ornstein-Uhlenbeck prior with a matrix rate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from probnum import randvars
from probnum.randprocs import markov
from probnum.randprocs.markov import continuous, discrete, integrator

from .._guards import checks
from .._linalg.arrays import Array, Operator, all_finite
from .._linalg.cache import RecentCache
from .._methods.filters.dense_prior import dense_transition
from .._methods.filters.memory import require_full_covariance
from .._posterior.protocols import require_covariances
from .._problem.linear.part import LinearPart
from .._states.steps import Prior
from .normals import cholesky_factor, lazy_normal
from .semilinear import parse_linear_part

_DIFFUSE_DEVIATION = 1e3  # probnum's own priors use the same value.


class IOUPTransition(integrator.IntegratorTransition, continuous.LTISDE):
    """The SDE ``d y^(q) = rate @ y^(q) dt + dW`` on the state ``(y1, y1', ..., y2, y2', ...)``.

    Dense matrices are built only when probnum's own filters ask for them.

    Parameters
    ----------
    rate
        Any form of linear part. Its sign is that of the ODE: negative rates decay.
    num_derivatives
        The order q.
    wiener_process_dimension
        The dimension of y. By default that of ``rate``, or 1 for a scalar.
    quadrature_nodes
        The number of Gauss-Legendre nodes for the process noise, at least q.
        By default the noise is exact to rounding.
    forward_implementation, backward_implementation
        As for probnum's transitions.
    """

    def __init__(
        self,
        rate: object,
        num_derivatives: int = 1,
        wiener_process_dimension: int | None = None,
        *,
        quadrature_nodes: int | None = None,
        forward_implementation: str = "sqrt",
        backward_implementation: str = "sqrt",
    ) -> None:
        self._linear = parse_linear_part(rate, "rate")
        order = checks.whole_number(num_derivatives, "num_derivatives", 1, checks.MAX_ORDER)
        if wiener_process_dimension is None:
            wiener_process_dimension = self._linear.size or 1
        size = checks.whole_number(wiener_process_dimension, "wiener_process_dimension", 1)
        self._linear.require_size(size, "rate")
        if quadrature_nodes is not None:
            quadrature_nodes = checks.whole_number(quadrature_nodes, "quadrature_nodes", order, 64)
        self.quadrature_nodes = quadrature_nodes
        self._discretisations: RecentCache[_Discretisation] = RecentCache()

        integrator.IntegratorTransition.__init__(self, order, size)
        # The base class reads only the shapes; the properties below give the real matrices.
        states = size * (order + 1)
        continuous.LTISDE.__init__(
            self,
            drift_matrix=np.broadcast_to(0.0, (states, states)),
            force_vector=np.broadcast_to(0.0, states),
            dispersion_matrix=np.broadcast_to(0.0, (states, size)),
            forward_implementation=forward_implementation,
            backward_implementation=backward_implementation,
        )

    @property
    def rate(self) -> Operator:
        """The rate as an array, a sparse array or an operator."""
        return self._linear.value

    @cached_property
    def _dense_rate(self) -> Array:
        size = self.wiener_process_dimension
        require_full_covariance(size, self.num_derivatives, self._linear.is_complex)
        return self._linear.dense(size)

    @cached_property
    def drift_matrix(self) -> Array:
        count, rate = self.num_derivatives + 1, self._dense_rate
        last = np.diag(np.eye(count)[-1])
        return np.kron(np.eye(len(rate)), np.eye(count, k=1)) + np.kron(rate, last)

    @cached_property
    def dispersion_matrix(self) -> Array:
        return np.kron(np.eye(len(self._dense_rate)), np.eye(self.num_derivatives + 1)[:, -1:])

    def discretise(self, dt: float) -> discrete.LTIGaussian:
        """Returns the exact transition over ``dt``, which is accurate for any stiffness."""
        dt = checks.real_number(dt, "dt")
        if dt < 0:
            raise ValueError(f"dt must not be negative, got {dt}. Use backward_rv to go back.")
        return self._discretisations.get(dt, lambda: self._discretise(dt)).model

    def _discretise(self, dt: float) -> "_Discretisation":
        if self._linear.is_complex:
            raise ValueError(
                "rate is complex, and probnum's own filters hold only real states. "
                "Use ExponentialODEFilter."
            )
        order, nodes = self.num_derivatives, self.quadrature_nodes
        with np.errstate(all="ignore"):
            matrix, noise = dense_transition(self._dense_rate, dt, order, nodes)
            root = cholesky_factor(noise)
            covariance = root @ root.T
        if not (all_finite(matrix) and all_finite(covariance)):
            raise FloatingPointError(f"The transition over dt={dt} overflows. Use a smaller dt.")
        model = discrete.LTIGaussian(
            transition_matrix=matrix,
            noise=randvars.Normal(np.zeros(len(matrix)), covariance, cov_cholesky=root),
            forward_implementation=self.forward_implementation,
            backward_implementation=self.backward_implementation,
        )
        return _Discretisation(model, 3 * matrix.nbytes)


@dataclass
class _Discretisation:
    model: discrete.LTIGaussian
    nbytes: int


class IOUPProcess(markov.MarkovProcess):
    """The Gauss-Markov process of an :class:`IOUPTransition`, which documents the arguments.

    It starts at time ``initarg`` from ``initrv``: by default a standard normal, or one with
    standard deviation 1000 if ``diffuse``.
    """

    def __init__(
        self,
        rate: object,
        initarg: float = 0.0,
        num_derivatives: int = 1,
        wiener_process_dimension: int | None = None,
        initrv: randvars.RandomVariable | None = None,
        diffuse: bool = False,
        *,
        quadrature_nodes: int | None = None,
        forward_implementation: str = "sqrt",
        backward_implementation: str = "sqrt",
    ) -> None:
        transition = IOUPTransition(
            rate,
            num_derivatives,
            wiener_process_dimension,
            quadrature_nodes=quadrature_nodes,
            forward_implementation=forward_implementation,
            backward_implementation=backward_implementation,
        )
        states = transition.state_dimension
        if initrv is None:
            initrv = _isotropic_normal(states, _DIFFUSE_DEVIATION if diffuse else 1.0)
        if initrv.shape != (states,):
            raise ValueError(
                f"initrv has shape {initrv.shape}. It must hold y and its {num_derivatives} "
                f"derivatives, with shape ({states},)."
            )
        super().__init__(initarg=initarg, initrv=initrv, transition=transition)


def _isotropic_normal(states: int, deviation: float) -> randvars.Normal:
    def identity() -> Array:
        require_covariances(1, states, is_complex=False)
        return np.eye(states)

    def sample(rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        return deviation * rng.standard_normal((*size, states))

    return lazy_normal(
        np.zeros(states),
        np.broadcast_to(deviation**2, states),
        lambda: deviation**2 * identity(),
        lambda damping_factor=None: deviation * identity(),
        sample,
    )


def prior_of(transition: markov.Transition) -> Prior:
    rate, nodes = None, None
    if isinstance(transition, IOUPTransition):
        rate, nodes = transition._linear, transition.quadrature_nodes
    elif isinstance(transition, integrator.IntegratedOrnsteinUhlenbeckTransition):
        rate = LinearPart.parse(-transition.driftspeed, "driftspeed")
    elif not isinstance(transition, integrator.IntegratedWienerTransition):
        raise TypeError(
            f"prior_process has a {type(transition).__name__}. Use an IOUPProcess or one of "
            "probnum's integrated Wiener or Ornstein-Uhlenbeck processes."
        )
    order = checks.whole_number(transition.num_derivatives, "num_derivatives", 1, checks.MAX_ORDER)
    return Prior(rate, order, transition.wiener_process_dimension, nodes)


def transition_of(prior: Prior) -> markov.Transition:
    if prior.rate is None:
        return integrator.IntegratedWienerTransition(prior.order, prior.size, "sqrt", "sqrt")
    nodes = prior.quadrature_nodes
    return IOUPTransition(prior.rate, prior.order, prior.size, quadrature_nodes=nodes)


def diffuse_process(prior: Prior, t0: float) -> markov.MarkovProcess:
    order, size, nodes = prior.order, prior.size, prior.quadrature_nodes
    if prior.rate is None:
        return integrator.IntegratedWienerProcess(t0, order, size, None, True, "sqrt", "sqrt")
    return IOUPProcess(prior.rate, t0, order, size, diffuse=True, quadrature_nodes=nodes)
