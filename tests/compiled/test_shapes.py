"""The kernels run without bounds checks, so they must refuse every shape that does not fit."""

import itertools

import numpy as np
import pytest

from probnum_expint import _compiled
from probnum_expint._compiled.protocol import Kernels

kernels = _compiled.kernels
pytestmark = pytest.mark.skipif(kernels is None, reason="built without a compiler")

# A tuple is the shape of an array.
CALLS = dict(
    all_finite=[(3,)],
    norm=[(3,)],
    apply=[(3, 3, 2), (3, 2)],
    mix=[(2, 3), (3, 4)],
    scaled_square=[(3,), (3,), (3,), (3,)],
    predict=[(5, 3, 3, 1), (3, 3, 1), 1.0],
    residual=[1.0, (3, 1), (3, 3, 1)],
    condition=[(5, 3, 3, 1), (3, 3, 1), (2, 1), (1, 3, 3, 1), (3, 3, 1), (2, 2), 1.0, 1.0, 1.0],
    correct=[(3, 3, 1), (3, 3, 1), (2,), (3, 1)],
    moved=[(3, 1), (3, 3, 1), 1.0, (3, 1), (3, 1)],
    diagonal_transition=[(1, 1, 3), 1.0, 4.0, (9, 7), (2, 4), (2, 4)],
    dense_transition=[(3, 3, 1), 1.0, True, (5, 9), (8, 9), (4, 8), (2, 8), (2, 4)],
    follow_path=[(2, 3, 1), 1.0, (2,), (3, 1)],
    relinearize=[(3, 3, 1), (2, 3, 1), (3, 1), (3, 3, 1), (3, 3, 1), 1.0],
    drift=[(3, 3, 1), (3, 3, 1), (3, 3, 1), 1.0, (3, 1)],
    remainder=[(3, 1), (3, 3, 1), (3, 1), (3, 1)],
    rounded=[(3, 1), (3, 3, 1), (3, 3, 1), 1.0, (3, 1)],
    extrapolate=[(4, 3), (3,), (3, 2), 1.0],
    stage_residual=[(3, 3), (3, 3), 1.0, (3, 2), (3, 2)],
    correct_stages=[(3, 3), (2,), (1, 2), (3, 2), (2,), (2,), 1.0, 1.0],
    stuck_rows=[(3, 2), (3, 2), (2,), 1.0, (2,)],
    factor_band=[3.0, (4, 3), (4, 3), 1, 0],
    call_on_rows=[lambda f, t, y: f(t, y), np.add, [0.0, 1.0], {}, (2, 3), np.ravel],
)


def fenced(shape):
    """Ones between NaNs, which a read out of bounds would carry into the result."""
    size = int(np.prod(shape))
    memory = np.full(size + 400, np.nan)
    memory[200 : 200 + size] = 1
    return memory[200 : 200 + size].reshape(shape)


def call(name, arguments):
    result = getattr(kernels, name)(*(fenced(a) if isinstance(a, tuple) else a for a in arguments))
    return result(fenced((4,))) if callable(result) else result


def distortions(shape):
    yield from (shape, (), shape[1:], shape[:-1], (1, *shape), (*shape, 1), (0, 2**59))
    for axis, length in enumerate(shape):
        for other in {0, 1, length - 1, length + 1} - {length}:
            yield (*shape[:axis], other, *shape[axis + 1 :])


def test_every_kernel_is_typed_and_tested():
    built = {name for name, value in vars(kernels).items() if callable(value) and name[0].islower()}
    # The tests of Adams have the others.
    tested = {*CALLS, "powers_of", "forced_values", "scaled_modes"}
    assert built == tested == {name for name in vars(Kernels) if name[0] != "_"}


@pytest.mark.parametrize("name", CALLS)
def test_any_two_wrong_shapes_stay_within_bounds(name):
    valid = CALLS[name]
    assert call(name, valid) is not None
    places = [i for i, argument in enumerate(valid) if isinstance(argument, tuple)]
    for i, j in itertools.combinations_with_replacement(places, 2):
        for first, second in itertools.product(distortions(valid[i]), distortions(valid[j])):
            arguments = list(valid)
            arguments[i], arguments[j] = first, second
            try:
                result = call(name, arguments)
            except ValueError:
                continue
            for part in result if isinstance(result, tuple) else [result]:
                assert part is None or not np.isnan(part).any(), arguments


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("apply", [(1, 3, 2), (3, 2)]),
        ("apply", [(4, 3, 2), (3, 2)]),
        ("mix", [(), (3, 4)]),
        ("mix", [(1,), ()]),
        ("mix", [(2, 0), (0, 4)]),
    ],
)
def test_odd_shapes_are_left_to_numpy(name, arguments):
    assert call(name, arguments) is None


@pytest.mark.skipif(np.__version__.startswith("1."), reason="NumPy 1 has at most 32 axes")
def test_many_axes_are_left_to_numpy():
    assert call("mix", [(2, 3), (3,) + (1,) * 31]).shape == (2,) + (1,) * 31
    assert call("mix", [(2, 3), (3,) + (1,) * 63]) is None


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("predict", [(5, 1, 3, 1), (3, 3, 1), 1.0]),
        ("predict", [(5, 3, 3, 1), (0, 3, 1), 1.0]),
        ("predict", [(5, 3, 3, 1), (3, 1), 1.0]),
        ("correct", [(3, 3, 1), (3, 3, 1), (8,), (1,)]),
        ("correct", [(1, 3, 1), (3, 3, 1), (0,), (3, 1)]),
        ("condition", [(1, 1, 1, 1), (1,), (0, 0), (0,), (1,), (0,), 1.0, 1.0, 1.0]),
        ("follow_path", [(0, 3), 1.0, (0,), (3,)]),
        ("relinearize", [(3,), (0, 3), (3,), (3, 3), (3, 3), 1.0]),
        ("dense_transition", [(3, 3, 1), 1.0, True, (5, 1), (8, 1), (4, 8), (2, 8), (2, 4)]),
    ],
)
def test_odd_shapes_are_refused(name, arguments):
    with pytest.raises(ValueError, match="do not fit together"):
        call(name, arguments)


def test_none_is_no_array():
    with pytest.raises(TypeError):
        call("predict", [None, (3, 3, 1), 1.0])
