"""PDEs, with error bars that hold against their true solution."""

from ._pde.error.trust import ResolutionWarning
from ._pde.solution import PDESolution
from ._pde.solve import solve_pde
from ._pde.space.grid import Grid, Levels

__all__ = ["Grid", "Levels", "ResolutionWarning", "solve_pde"]

for _member in (Grid, Levels, PDESolution, ResolutionWarning, solve_pde):
    _member.__module__ = __name__  # Pickles name only public modules.
