"""Parameters and experiments that go by the labels of a series or a table."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from probnum.problems import InitialValueProblem

from probnum_expint.inference import FitWarning, Observations, Parameter, fit, from_table

T = np.linspace(0.5, 6, 12)
VALUES = 2 * np.exp(-0.5 * T) + 0.05 * np.random.default_rng(0).normal(size=12)
START = dict(k=1.0, start=1.0)


def decay(p, dose=1):
    return InitialValueProblem(lambda t, y: -p["k"] * y, 0.0, 6.0, np.array([dose * p["start"]]))


def by_position(p):
    k, start = p[:2]
    assert isinstance(p, np.ndarray) and type(2 * p) is np.ndarray and np.isscalar(p.sum())
    assert (k, start) == (p[0], p.tolist()[1])
    return decay(dict(k=k, start=start))


def test_a_series_gives_the_fit_of_its_dict():
    theta0, data = START | dict(sigma=Parameter(1.0, log=True)), Observations(T, VALUES, "sigma")
    upper = pd.Series(dict(sigma=9, start=9, k=0.4))
    theta0["k"] = 0.3
    found, wanted = (fit(decay, each, data, (0, upper)) for each in (pd.Series(theta0), theta0))
    assert (found.estimates, found.std) == (wanted.estimates, wanted.std)
    assert found.at_bounds == {"k": "upper"}
    assert found.profile("start").interval == wanted.profile("start").interval
    with pytest.raises(KeyError, match=r"no parameter 'k'.*mean 'K'"):
        fit(decay, pd.Series(dict(K=1.0, start=1.0)), data)


def test_its_labels_are_attributes_too():
    def model(p):
        with pytest.raises(AttributeError, match="no 'rate'"):
            _ = p.rate
        return decay(dict(k=p.k, start=p.start))

    data = Observations(T, VALUES, 0.05)
    assert fit(model, pd.Series(START), data).estimates == fit(decay, START, data).estimates


def test_a_series_still_serves_as_a_list():
    theta0, data = pd.Series(START | dict(idle=1.0)), Observations(T, VALUES, 0.05)
    with pytest.warns(FitWarning, match="do not determine"):
        found, wanted = (
            fit(by_position, each, data, {"theta[1]": (0, 1.5)}) for each in (theta0, [*theta0])
        )
    theta0.index = ["x", "y", "z"]  # the result has its own copy
    stored = pickle.dumps(found)
    assert b"fitting.labelled" not in stored
    for result in (found, pickle.loads(stored)):
        assert list(result.estimates) == ["k", "start", "idle"]
        assert result.estimates["theta[0]"] == wanted.estimates["theta[0]"]
        assert result.std.get("theta[0]") == wanted.std["theta[0]"]
        assert "theta[1]" in result.at_bounds and "theta[0]" not in result.at_bounds
        assert result.undetermined == (2,) and "idle" in result.undetermined
    assert found.profile("theta[0]").interval == found.profile("k").interval


def test_the_keys_of_a_table_find_their_models():
    table = pd.DataFrame(dict(t=[*T, *T], c=[*VALUES, *(3 * VALUES)], site=7))
    table["id"] = ["1.1"] * 12 + ["1.10"] * 12
    read = partial(from_table, table, time="t", value="c", observable=None, noise_std=0.15)
    for experiment, keys in [("id", ["1.1", "1.10"]), (["site", "id"], [("7", 1.1), (7, "1.10")])]:
        models = {key: partial(decay, dose=dose) for key, dose in zip(keys, (1, 3))}
        result = fit(models, START, read(experiment=experiment))
        starts = [result.predict(0.0, key).mean[0] for key in keys]
        assert starts == pytest.approx([2, 6], rel=0.05)
