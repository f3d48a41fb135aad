"""What looking at f within long steps costs on large autonomous problems, at default settings."""

from functools import partial
from unittest import mock

from common import Run, fisher_kpp, print_table, retime, solve_and_read

from probnum_expint._stepping.checks.interior import InteriorCheck
from tests.support.problems.standard import CASES

PROBLEMS = {
    "2-D Fisher-KPP, d = 65,536": partial(fisher_kpp, 256),
    "Gray-Scott, d = 18,432": lambda: CASES["Gray-Scott"]().ivp,
    "L-shape, d = 9,861": lambda: CASES["L-shape"]().ivp,
}


def looking(ivp):
    return None, solve_and_read(ivp).stats.steps


def blind(ivp):
    with mock.patch.object(InteriorCheck, "error", lambda *arguments: 0.0):
        return looking(ivp)


def row(name):
    ivp = PROBLEMS[name]()
    runs = [Run(partial(solve, ivp), lambda result: 0.0) for solve in (looking, blind)]
    retime(runs, budget=10)
    assert runs[0].evaluations == runs[1].evaluations
    return name, f"{runs[0].seconds / runs[1].seconds - 1:+.0%}"


if __name__ == "__main__":
    print_table(["problem", "time"], map(row, PROBLEMS))
