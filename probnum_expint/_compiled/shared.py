"""Python modules that are also compiled as they stand, so that each algorithm is written once.

The build joins them into one source, whose classes can then call each other directly. A ``.pxd``
file of the same name gives the C types. The build runs this file alone, so it imports no other.
"""

import re
import zlib
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
MODULES = {"adams_steps": ("_methods/adams", "control remainder trial error_equation steps")}
"""The folder and the modules of each extension. A module may import only those before it."""


def joined_source(name: str) -> str:
    folder, modules = MODULES[name]
    source = "".join((_PACKAGE / folder / f"{x}.py").read_text("utf-8") for x in modules.split())
    source = re.sub(rf"(?m)^from \.({modules.replace(' ', '|')}) import .*$", "", source)
    source = re.sub(r"(?m)^from \.(?=\w)", f"from ...{folder.replace('/', '.')}.", source)
    return re.sub(r"(?m)^from \.\.\.", "from ..", source)


def checksum(source: str) -> int:
    return zlib.crc32(source.encode())
