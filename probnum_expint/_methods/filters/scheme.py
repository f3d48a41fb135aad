"""The description of a filter. Both entry points of the solver fix it before the first step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from ..._linalg.implicit import Mass
from ..._linalg.singular_mass import SingularMass
from ..._problem.linear.part import LinearPart
from ..._states.steps import Prior

Linearization = Literal["EKL", "EK1", "EK0"]


@dataclass(frozen=True)
class Scheme:
    prior: Prior
    linearization: Linearization
    linear_part: LinearPart | None
    """The L of ``f = L y + N``, if the user named one."""
    relinearizes: Callable[[int], bool] | None
    """For Rosenbrock, it tells whether the Jacobian replaces the rate after this many steps."""
    has_constant_diffusion: bool
    iterations: int | None = 1
    """An update evaluates f so many times. If it is None, each step decides for itself."""
    mass: Mass | None = None
    """The M of ``M y' = f``. If it is regular, the rate and the linear part are divided by it."""

    def __post_init__(self) -> None:
        if self.linearization == "EKL" and self.stand_in is None and not self.is_rosenbrock:
            raise missing_linear_part()
        if self.linearization == "EK1" and self.iterations == 2:
            raise ValueError(
                "iterations=2 repeats an update that has a fixed matrix, but EK1 linearizes each "
                'anew. Leave it out, or pass linearization="EKL".'
            )

    def refreshes(self, steps: int) -> bool:
        """Whether the Jacobian replaces the rate after so many steps."""
        return self.relinearizes is not None and self.relinearizes(steps)

    @property
    def is_dae(self) -> bool:
        return isinstance(self.mass, SingularMass)

    @property
    def is_split_rosenbrock(self) -> bool:
        """Whether the Jacobian at the start of a step is both its rate and its linearization."""
        return self.is_rosenbrock and self.linearization == "EKL" and self.linear_part is None

    @property
    def is_rosenbrock(self) -> bool:
        return self.relinearizes is not None

    @property
    def rate(self) -> LinearPart:
        """The prior's constant rate, which Rosenbrock replaces."""
        return LinearPart.zero() if self.is_rosenbrock else self.prior.rate or LinearPart.zero()

    @property
    def stand_in(self) -> LinearPart | None:
        """The constant matrix that replaces the Jacobian in the update, if any does."""
        if self.linearization == "EKL":
            return self.linear_part or (None if self.is_rosenbrock else self.prior.rate)
        return LinearPart.zero() if self.linearization == "EK0" else None

    @property
    def has_split_form(self) -> bool:
        if self.is_rosenbrock or self.stand_in is None:
            return False
        if self.linearization == "EK0":
            return self.prior.rate is None
        return self.rate.equals(self.stand_in, self.prior.size)

    @property
    def is_complex(self) -> bool:
        if self.mass is not None and self.mass.matrix.dtype.kind == "c":
            return True
        return any(part.is_complex for part in (self.linear_part, self.rate) if part is not None)

    def with_mass(self, mass: Mass | None) -> "Scheme":
        """Adapts it to ``M y' = f``. A prior's rate that equals the linear part is divided too."""
        if mass is None:
            return self
        prior, linear = self.prior, self.linear_part
        if isinstance(mass, SingularMass):
            return replace(self, mass=mass)
        divided = linear and linear.divided_by(mass)
        rate = None if self.is_rosenbrock else prior.rate
        if rate is not None and rate.equals(linear or rate, prior.size):
            prior = replace(prior, rate=divided or rate.divided_by(mass))
        return replace(self, prior=prior, linear_part=divided, mass=mass)


def missing_linear_part() -> ValueError:
    return ValueError(
        "EKL needs a linear part, but none was given. Pass linear_part=L or a "
        'SemilinearField(L, N), or use method="expint" with its default linearization.'
    )
