"""Compiles the optional kernels. Where that fails, the package is installed without them."""

import pathlib
import runpy
import shutil
import sys
import tempfile

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

FOLDER = "probnum_expint/_compiled"
DIRECTIVES = "# cython: language_level=3, annotation_typing=False, cpow=True"


def compile_kernels(root, scratch):
    """Gives the paths of the extensions."""
    import numpy
    from Cython.Build import cythonize
    from setuptools import Distribution, Extension

    for pattern in ("*.pyx", "*.pxi", "*.pxd", "*.h"):
        for source in (root / FOLDER).glob(pattern):
            shutil.copy(source, scratch)
    sources, shared = [scratch / "kernels.pyx"], runpy.run_path(str(root / FOLDER / "shared.py"))
    for name in shared["MODULES"]:
        text, path = shared["joined_source"](name), scratch / f"{name}.py"
        path.write_text(f"{DIRECTIVES}\n{text}\nCHECKSUM = {shared['checksum'](text)}\n", "utf-8")
        sources.append(path)
    extensions = [
        Extension(
            f"probnum_expint._compiled.{source.stem}",
            [str(source)],
            include_dirs=[numpy.get_include()],
            define_macros=[
                ("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION"),
                ("CYTHON_CCOMPLEX", "0"),
            ],
            extra_compile_args=[]
            if sys.platform == "win32"
            else ["-O3", "-g0", "-w", "-Wno-psabi"],
        )
        for source in sources
    ]
    distribution = Distribution({"ext_modules": cythonize(extensions, quiet=True)})
    command = distribution.get_command_obj("build_ext")
    command.build_lib = command.build_temp = str(scratch)
    command.ensure_finalized()
    command.run()
    return [pathlib.Path(command.get_ext_fullpath(each.name)) for each in extensions]


class KernelHook(BuildHookInterface):
    def initialize(self, version, build_data):
        root, self._scratch = pathlib.Path(self.root), pathlib.Path(tempfile.mkdtemp())
        try:
            extensions = compile_kernels(root, self._scratch)
        except Exception as error:
            self.app.display_warning(f"Small steps will be slower: compiling failed ({error}).")
            return
        for built in extensions:
            if version == "editable":
                target = root / FOLDER / built.name
                target.unlink(missing_ok=True)  # A running program may have the old one open.
                shutil.copy(built, target)
            else:
                build_data["force_include"][str(built)] = f"{FOLDER}/{built.name}"
                build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version, build_data, artifact_path):
        shutil.rmtree(self._scratch, ignore_errors=True)
