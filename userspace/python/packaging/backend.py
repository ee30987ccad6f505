# SPDX-License-Identifier: MIT
"""The build backend (PEP 517) that pyproject.toml names.

It needs only a C compiler, so pip can build the package with no network. The extension has
its own copy of the library. CC, CFLAGS and LDFLAGS are honoured.
"""
from __future__ import annotations

import base64
import hashlib
import io
import os
import re
import shlex
import subprocess
import sysconfig
import tarfile
import tempfile
import tomllib
import zipfile
from pathlib import Path

PYTHON = Path("userspace/python")
INCLUDES = ["userspace/include", "uapi"]
LICENCE = "LICENSES/MIT.txt"
SDIST = ["pyproject.toml", "COPYING", "LICENSES", "docs/python.md", "userspace/lib", str(PYTHON),
         *INCLUDES]


def _version() -> str:
    header = Path("userspace/include/monsync.h").read_text()
    return str(re.findall(r'#define MONSYNC_VERSION "(.*)"', header)[0])


def _metadata() -> bytes:
    project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
    fields = [("Metadata-Version", "2.1"), ("Name", project["name"]), ("Version", _version()),
              ("Summary", project["description"]), ("License", project["license"]["text"]),
              ("Requires-Python", project["requires-python"]),
              *[("Classifier", classifier) for classifier in project["classifiers"]],
              ("Description-Content-Type", "text/markdown")]
    head = "".join(f"{name}: {value}\n" for name, value in fields)
    return head.encode() + b"\n" + Path(project["readme"]).read_bytes()


def _setting(name: str, default: str = "") -> list[str]:
    return shlex.split(os.environ.get(name, default))


def _extension() -> bytes:
    headers = sysconfig.get_path("include")
    if not Path(headers, "Python.h").exists():
        raise SystemExit(f"monsync needs Python.h in {headers} (on Debian, python3-dev)")
    sources = sorted([*PYTHON.glob("ext/*.c"), *Path("userspace/lib").glob("*.c")])
    with tempfile.TemporaryDirectory() as directory:
        output = Path(directory, "extension.so")
        command = [*_setting("CC", "cc"), "-O2", "-shared", "-fPIC", "-pthread", "-D_GNU_SOURCE=",
                   "-fvisibility=hidden", "-fno-semantic-interposition",
                   *[f"-I{path}" for path in [*INCLUDES, headers]], *_setting("CFLAGS"),
                   f"-Wl,--version-script,{PYTHON}/ext/exports.map,-z,nodelete",
                   *_setting("LDFLAGS"), "-o", str(output), *map(str, sources)]
        try:
            subprocess.run(command, check=True)
        except FileNotFoundError:
            raise SystemExit(f"monsync needs a C compiler, and there is no {command[0]}") from None
        return output.read_bytes()


def _record(name: str, content: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
    return f"{name},sha256={digest},{len(content)}\n"


def build_wheel(wheel_directory: str, config_settings: object = None,
                metadata_directory: object = None) -> str:
    tag = "cp311-abi3-" + re.sub(r"[-.]", "_", sysconfig.get_platform())
    stem = f"monsync-{_version()}"
    files = {str(path.relative_to(PYTHON)): path.read_bytes()
             for path in sorted(PYTHON.glob("monsync/**/*"))
             if path.suffix in (".py", ".pyi", ".typed")}
    files["monsync/_core.abi3.so"] = _extension()
    files[f"{stem}.dist-info/LICENSE"] = Path(LICENCE).read_bytes()
    files[f"{stem}.dist-info/METADATA"] = _metadata()
    files[f"{stem}.dist-info/WHEEL"] = (
        f"Wheel-Version: 1.0\nGenerator: monsync\nRoot-Is-Purelib: false\nTag: {tag}\n").encode()
    record = f"{stem}.dist-info/RECORD"
    files[record] = ("".join(_record(*file) for file in files.items()) + f"{record},,\n").encode()

    name = f"{stem}-{tag}.whl"
    with zipfile.ZipFile(Path(wheel_directory, name), "w") as wheel:
        for path, content in files.items():
            entry = zipfile.ZipInfo(path)
            entry.external_attr = 0o100644 << 16
            wheel.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return name


def build_sdist(sdist_directory: str, config_settings: object = None) -> str:
    stem, metadata = f"monsync-{_version()}", _metadata()
    with tarfile.open(Path(sdist_directory, f"{stem}.tar.gz"), "w:gz") as archive:
        for path in SDIST:
            archive.add(path, f"{stem}/{path}",
                        filter=lambda entry: None if "__pycache__" in entry.name else entry)
        entry = tarfile.TarInfo(f"{stem}/PKG-INFO")
        entry.size = len(metadata)
        archive.addfile(entry, io.BytesIO(metadata))
    return f"{stem}.tar.gz"
