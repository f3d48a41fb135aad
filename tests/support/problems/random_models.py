"""The generator of the survey. It is free to change, so no test may rest on one of its seeds."""

from tests.support.problems import frozen_models

FAMILIES = [*frozen_models.FAMILIES]


def random_model(seed):
    return frozen_models.frozen_model(seed, families=FAMILIES)
