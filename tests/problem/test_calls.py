"""Only a function that certainly ignores time may go without the probes for inputs."""

from functools import partial, wraps

import numpy as np
import pytest

from probnum_expint._problem.calls import ignores_time


class Model:
    def steady(self, t, y):
        return -y

    def forced(self, t, y):
        return t - y

    __call__ = steady


def enclosed(t, y):
    return [(lambda: t)() for _ in y]


def through_locals(t, y):
    return locals()["t"[:1]] * y


@wraps(Model.steady)
def wrapped(*arguments):
    return arguments[0]


@pytest.mark.parametrize("function", [lambda t, y: -y, lambda _, t: t, Model().steady])
def test_a_function_that_never_names_the_time(function):
    assert ignores_time(function)


@pytest.mark.parametrize(
    "function",
    [
        lambda t, y: t * y,
        lambda t, y: y * t,
        lambda t, y: eval("t * y"),
        Model().forced,
        Model(),
        enclosed,
        through_locals,
        wrapped,
        np.add,
        partial(Model.forced, None),
    ],
)
def test_any_other_function(function):
    assert not ignores_time(function)
