"""A prior and a linearization put to work on one problem, by the cheapest exact filter."""

from functools import cached_property

import numpy as np

from . import general_filter
from .arrays import Array
from .field import Field
from .general_filter import GeneralFilter, GeneralTrial
from .general_model import GeneralNode
from .history import Point
from .initial import initial_derivatives
from .linear_part import LinearPart
from .markov import Node, Trial
from .split_filter import SplitFilter
from .split_model import SplitNode


class Method:
    """``rate`` is the prior's, or None if it follows the Jacobian (Rosenbrock).

    ``linearization`` is the matrix that stands in for the Jacobian, or None for EK1.
    """

    def __init__(
        self,
        field: Field,
        rate: LinearPart | None,
        linearization: LinearPart | None,
        order: int,
        quadrature_nodes: int | None,
    ) -> None:
        self.field, self.rate, self.order = field, rate, order
        self._linearization, self._nodes = linearization, quadrature_nodes
        self._split = None
        if rate is not None and rate is linearization:
            self._split = SplitFilter(field, rate, order, quadrature_nodes)
        else:
            general_filter.require_memory(field.size, order, field.is_complex)
        self._current_rate: Array | None = None
        self._linearized_at: Node | None = None

    @cached_property
    def _general(self) -> GeneralFilter:
        field = self.field
        general_filter.require_memory(field.size, self.order, field.is_complex)
        if self._linearization is None:
            return GeneralFilter(field, field.jacobian, self.order, self._nodes)
        matrix = self._linearization.dense(field.size)
        return GeneralFilter(field, lambda t, y, h: matrix, self.order, self._nodes)

    @property
    def dense_rate(self) -> Array:
        """The rate of the latest step."""
        if self._current_rate is None:
            known = self.rate or LinearPart(np.zeros(()))
            self._current_rate = known.dense(self.field.size).astype(self.field.dtype)
        return self._current_rate

    def initial_node(
        self, t0: float, y0: Array, step: float, reach: float, linear: LinearPart | None
    ) -> Node:
        """The state with accurate derivatives; ``linear`` is the field's known linear part."""
        if self.rate is None:
            self._current_rate = self.field.jacobian(t0, y0, step)
            linear = LinearPart(self._current_rate)
        elif self._split is not None:
            linear = self.rate
        is_subtracted = self.rate is None or not self.field.is_split
        derivatives, forcing = initial_derivatives(
            self.field,
            linear or LinearPart(np.zeros(())),
            t0,
            y0,
            self.order,
            step,
            reach,
            is_subtracted,
        )
        if self._split is not None:
            return self._split.model.exact_node(y0, forcing, step, sigma=0.0)
        self._linearized_at = self._general_node(derivatives, None, step, sigma=0.0)
        return self._linearized_at

    def given_node(self, mean: Array, factor: Array | None, step: float, sigma: float) -> Node:
        """The state with unscaled derivatives ``mean`` and their covariance factor, if any."""
        scales = step ** np.arange(self.order + 1.0)[:, None]
        if factor is not None:
            return self._general_node(scales * mean, scales[..., None] * factor, step, sigma)
        if self._split is None:
            return self._general_node(scales * mean, None, step, sigma)
        assert self.rate is not None
        forcing = mean[1:] - np.array([self.rate.apply(row) for row in mean[:-1]])
        return self._split.model.exact_node(mean[0], scales[1:] * forcing, step, sigma)

    def _general_node(self, mean: Array, factor: Array | None, step: float, sigma: float) -> Node:
        model = self._general.model
        if factor is None:
            factor = np.zeros((*mean.shape, 0), mean.dtype)
        return GeneralNode(model, step, sigma, self.dense_rate, mean, factor)

    def attempt(self, point: Point, t: float, h: float, relinearize: bool) -> Trial:
        """A step from ``point`` to ``t``. Attempts from one point share their Jacobian."""
        node = point.node
        if isinstance(node, SplitNode):
            assert self._split is not None
            return self._split.attempt(node, t, h)
        assert isinstance(node, GeneralNode)
        if relinearize and node is not self._linearized_at:
            self._current_rate = self.field.jacobian(point.t, node.mean[0], h)
            self._linearized_at = node
            node.model.release()
        return self._general.attempt(node, t, h, self.dense_rate)

    def rate_drift(self, trial: Trial) -> float:
        """How far a fresh Rosenbrock rate was off by the end of its step; else zero."""
        if self.rate is not None or self._linearization is not None:
            return 0.0
        assert isinstance(trial, GeneralTrial)
        return trial.rate_drift() if trial.start is self._linearized_at else 0.0

    def value_only_node(self, y0: Array, step: float) -> Node:
        """A state whose derivatives could not be found, to report a failure at t0."""
        mean = np.full((self.order + 1, len(y0)), np.nan, y0.dtype)
        mean[0] = y0
        return self.given_node(mean, None, step, sigma=0.0)
