# SPDX-License-Identifier: MIT
"""What pyproject.toml cannot say: the extension, which has its own copy of the library."""
from __future__ import annotations

import platform
import re
import sysconfig
from glob import glob
from pathlib import Path
from typing import Any

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

try:
    from setuptools.command.bdist_wheel import bdist_wheel
except ImportError:
    from wheel.bdist_wheel import bdist_wheel

# The base classes may have no annotations.
# mypy: disable-error-code="import, misc"


class Modules(build_py):
    def find_package_modules(self, package: str, directory: str) -> list[Any]:
        return [found for found in super().find_package_modules(package, directory)
                if found[1] != "_checkout"]


class Extensions(build_ext):
    def get_ext_filename(self, name: str) -> str:
        """From 3.15 on the name would have the platform in it, and older Pythons not find it."""
        return re.sub(r"\.abi3[^./]*\.so$", ".abi3.so", super().get_ext_filename(name))


class Wheel(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        """The extension needs only glibc, and names each version of that which it uses."""
        python, abi, system = super().get_tag()
        built = Path(self.get_finalized_command("build_ext").get_ext_fullpath("monsync._core"))
        minors = re.findall(rb"GLIBC_2\.(\d+)", built.read_bytes()) if built.exists() else []
        if minors and platform.libc_ver()[0] == "glibc" and system.startswith("linux_"):
            system = f"manylinux_2_{max(17, *map(int, minors))}{system.removeprefix('linux')}"
        return python, abi, system


if sysconfig.get_config_var("Py_GIL_DISABLED"):
    raise SystemExit("monsync does not support a free-threaded Python: use one with the GIL")

setup(
    version=re.findall(r'#define MONSYNC_VERSION "(.*)"',
                       Path("userspace/include/monsync.h").read_text())[0],
    # Old and new setuptools have no spelling of these in pyproject.toml in common.
    license="MIT", license_files=["LICENSES/MIT.txt"],
    ext_modules=[Extension(
        "monsync._core", sorted(glob("userspace/python/ext/*.c") + glob("userspace/lib/*.c")),
        include_dirs=["userspace/include", "uapi"], define_macros=[("_GNU_SOURCE", "")],
        extra_compile_args=["-O2", "-fvisibility=hidden", "-fno-semantic-interposition"],
        extra_link_args=["-Wl,--version-script,userspace/python/ext/exports.map,-z,nodelete"],
        py_limited_api=True)],
    cmdclass={"build_py": Modules, "build_ext": Extensions, "bdist_wheel": Wheel},
    options={"bdist_wheel": {"py_limited_api": "cp311"},
             "build": {"build_base": "build/setuptools"}},
)
