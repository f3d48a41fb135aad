"""The random models that serve as regressions are still those that once went wrong."""

import numpy as np
import pytest

from tests.support.problems.frozen_models import frozen_model

# For each seed and largest size: the label, tmax, and the norm of f near y0.
KNOWN = {
    (0, 30): ("network, d = 13, df", 413.812, 1.01503e08),
    (1, 30): ("diffusion, d = 10, linear_part", 4.56524, 102.793),
    (2, 30): ("melting in other units, d = 5", 919612, 9.31716),
    (4, 30): ("network in other units, d = 26, df, linear_part", 9.88841e06, 49198.1),
    (5, 30): ("saturations, d = 19, df", 3.62058, 42.5138),
    (6, 30): ("diffusion, d = 10, df, mass_matrix", 2.59943, 3.67481e07),
    (7, 30): ("invasion, d = 12, linear_part, mass_matrix", 72.9613, 0.0149236),
    (12, 30): ("network, d = 5, mass_matrix", 6867.55, 10789),
    (13, 30): ("saturations, d = 22, df", 13.0591, 4.23922),
    (5, 20): ("saturations, d = 14", 9.77269, 27.1365),
    (21, 20): ("saturations in other units, d = 13", 439.623, 11978.8),
    (74, 20): ("melting, d = 16, df, linear_part", 8.97102, 401.894),
    (58, 300): ("melting in other units, d = 14, df, linear_part", 119470, 1610.45),
    (98, 300): ("melting in other units, d = 239, df, linear_part", 0.0060087, 1.12229e11),
    (164, 300): ("network, d = 4, df, linear_part, mass_matrix", 51.6462, 9.37629e06),
    (215, 300): ("invasion, d = 208, linear_part", 208.424, 3.74582),
    (346, 300): ("melting, d = 10, linear_part", 8.94657, 220.45),
    (378, 300): ("melting, d = 48, linear_part", 9.07139, 390.174),
    (1144, 300): ("network, d = 107, df, linear_part, mass_matrix", 1580.16, 3.72981e06),
}


@pytest.mark.parametrize("key", KNOWN)
def test_a_seed_gives_the_same_model(key):
    model, (label, *figures) = frozen_model(*key), KNOWN[key]
    slope = model.f(0, model.y0 * np.linspace(1, 2, len(model.y0)))
    assert model.label == label
    assert [model.tmax, np.linalg.norm(slope)] == pytest.approx(figures, rel=1e-5)
