"""2-D Fisher-KPP up to a million unknowns, with fixed steps and only the final time saved.

Each case has its own process, whose peak resident memory is reported (on Linux).
"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import scipy.fft
from common import duration, fisher_kpp, peak, print_table, solve_and_read, timed


def measure(n, steps):
    ivp = fisher_kpp(n)

    def bare_step():
        modes = scipy.fft.dctn(ivp.f.N(0.0, ivp.y0).reshape(n, n), norm="ortho")
        return scipy.fft.idctn(modes, norm="ortho")

    options = dict(adaptive=False, step=ivp.tmax / steps, save_at=ivp.tmax, dense_output=False)
    seconds = timed(lambda: solve_and_read(ivp, **options), budget=5)[0]
    memory = peak()
    return seconds, steps * timed(bare_step)[0], memory


def rows():
    first = None
    for n, steps in [(324, 100), (1024, 100), (324, 1000)]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, bare, memory = pool.submit(measure, n, steps).result()
        first = first or seconds
        yield (
            f"{n * n:,}",
            steps,
            duration(seconds),
            f"{seconds / first:.1f}",
            f"{seconds / bare:.2f}",
            f"{memory / 1e6:.0f} MB",
        )


if __name__ == "__main__":
    header = ["unknowns", "steps", "time", "times the first row"]
    print_table([*header, "times N and two transforms", "peak memory"], rows())
