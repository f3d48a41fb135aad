"""Classical stiff test problems (Hairer and Wanner, Solving ODEs II) and tight references."""

import numpy as np
from probnum.problems import InitialValueProblem
from scipy.integrate import solve_ivp


def robertson(tmax=1e5):
    def f(t, y):
        slow, medium, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return np.array([medium - slow, slow - medium - fast, fast])

    def df(t, y):
        first, last = np.array([-0.04, 1e4 * y[2], 1e4 * y[1]]), np.array([0, 6e7 * y[1], 0])
        return np.array([first, -first - last, last])

    return InitialValueProblem(f, 0.0, tmax, np.array([1.0, 0.0, 0.0]), df)


def van_der_pol(mu=1000.0, tmax=2000.0):
    def f(t, y):
        return np.array([y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]])

    def df(t, y):
        return np.array([[0, 1], [-2 * mu * y[0] * y[1] - 1, mu * (1 - y[0] ** 2)]])

    return InitialValueProblem(f, 0.0, tmax, np.array([2.0, 0.0]), df)


def hires():
    linear = np.zeros((8, 8))
    linear[0, :3] = -1.71, 0.43, 8.32
    linear[1, :2] = 1.71, -8.75
    linear[2, 2:5] = -10.03, 0.43, 0.035
    linear[3, 1:4] = 8.32, 1.71, -1.12
    linear[4, 4:7] = -1.745, 0.43, 0.43
    linear[5, 3:7] = 0.69, 1.71, -0.43, 0.69
    linear[6:, 6] = -1.81, 1.81
    source, reaction = 0.0007 * np.eye(8)[0], np.array([0, 0, 0, 0, 0, -280.0, 280.0, -280.0])

    def f(t, y):
        return linear @ y + source + reaction * y[5] * y[7]

    def df(t, y):
        return linear + np.outer(reaction, [0, 0, 0, 0, 0, y[7], 0, y[5]])

    return InitialValueProblem(f, 0.0, 321.8122, np.array([1, 0, 0, 0, 0, 0, 0, 0.0057]), df)


def prothero_robinson(rate=-1e6):
    return InitialValueProblem(
        lambda t, y: rate * (y - np.sin(t)) + np.cos(t),
        0.0,
        10.0,
        np.zeros(1),
        lambda t, y: np.array([[rate]]),
        solution=lambda t: np.sin([t]),
    )


STIFF_PROBLEMS = {
    "robertson": robertson,
    "van_der_pol": van_der_pol,
    "hires": hires,
    "prothero_robinson": prothero_robinson,
}


def reference_solution(ivp, rtol=1e-12, atol=1e-14):
    """The solution as a function of time: the closed form if there is one, else Radau's."""
    if ivp.solution is not None:
        return lambda t: np.reshape([ivp.solution(s) for s in np.ravel(t)], (*np.shape(t), -1))
    span = (ivp.t0, ivp.tmax)
    result = solve_ivp(
        ivp.f, span, ivp.y0, "Radau", jac=ivp.df, rtol=rtol, atol=atol, dense_output=True
    )
    assert result.success
    return lambda t: result.sol(t).T
