"""Compiles the optional kernels. Where that fails, the package is installed without them."""

import pathlib
import shutil
import sys
import tempfile

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

FOLDER = "probnum_expint/_compiled"


def compile_kernels(root, scratch):
    """Gives the path of the extension."""
    import numpy
    from Cython.Build import cythonize
    from setuptools import Distribution, Extension

    for source in [*(root / FOLDER).glob("*.p[xy][ix]"), *(root / FOLDER).glob("*.h")]:
        shutil.copy(source, scratch)
    extension = Extension(
        "probnum_expint._compiled.kernels",
        [str(scratch / "kernels.pyx")],
        include_dirs=[numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION"), ("CYTHON_CCOMPLEX", "0")],
        extra_compile_args=[] if sys.platform == "win32" else ["-O3", "-g0", "-Wno-psabi"],
    )
    distribution = Distribution({"ext_modules": cythonize([extension], quiet=True)})
    command = distribution.get_command_obj("build_ext")
    command.build_lib = command.build_temp = str(scratch)
    command.ensure_finalized()
    command.run()
    return pathlib.Path(command.get_ext_fullpath(extension.name))


class KernelHook(BuildHookInterface):
    def initialize(self, version, build_data):
        root, self._scratch = pathlib.Path(self.root), pathlib.Path(tempfile.mkdtemp())
        try:
            built = compile_kernels(root, self._scratch)
        except Exception as error:
            self.app.display_warning(f"Small steps will be slower: compiling failed ({error}).")
            return
        if version == "editable":
            target = root / FOLDER / built.name
            target.unlink(missing_ok=True)  # a running program may have the old one open
            shutil.copy(built, target)
        else:
            build_data["force_include"][str(built)] = f"{FOLDER}/{built.name}"
            build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version, build_data, artifact_path):
        shutil.rmtree(self._scratch, ignore_errors=True)
