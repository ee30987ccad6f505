# SPDX-License-Identifier: MIT
"""usage: python -m monsync [--keep-going] SCRIPT [ARG...]
       python -m monsync [--keep-going] -m MODULE [ARG...]

Run a program after monsync.install(), so that its pools, queues and locks survive a killed worker.

  --keep-going  If a process dies with a lock held, mark the lock consistent and go on, instead of
                raising OwnerDied. Whatever the lock guards may then be half-written.
"""
from __future__ import annotations

import builtins
import importlib.machinery
import io
import os
import pkgutil
import sys
import types
from typing import NoReturn

from . import install
from ._internals import run_module_as_main
from .mp.repair import nothing_to_repair


def _fail(text: str, status: int) -> NoReturn:
    print(text, file=sys.stderr)
    sys.exit(status)


def _search_first(directory: str) -> None:
    if not sys.flags.safe_path:
        sys.path[0] = directory


def _run_file(main: types.ModuleType, path: str) -> None:
    try:
        with io.open_code(path) as file:
            content = file.read()
    except OSError as error:
        _fail(f"{sys.executable}: can't open file {path!r}: [Errno {error.errno}] "
              f"{error.strerror}", 2)
    _search_first(os.path.dirname(os.path.realpath(path)))
    vars(main).update(__file__=path, __cached__=None,
                      __loader__=importlib.machinery.SourceFileLoader("__main__", path))
    code = pkgutil.read_code(io.BytesIO(content))
    exec(code or compile(content, path, "exec", dont_inherit=True), vars(main))


def _run(args: list[str]) -> None:
    if args[:1] in (["-h"], ["--help"]):
        return print(__doc__, end="")
    keeps_going = args[:1] == ["--keep-going"]
    args = args[keeps_going:]
    is_module = args[:1] == ["-m"]
    if len(args) <= is_module or args[is_module].startswith("-"):
        _fail(__doc__.partition("\n\n")[0], 2)
    try:
        install(repair=nothing_to_repair if keeps_going else None)
    except OSError as error:
        _fail(f"monsync: {error.strerror}", 1)

    # Not runpy.run_path(), which puts the old __main__ back before threads and children end.
    main = sys.modules["__main__"] = types.ModuleType("__main__")
    vars(main).update(__builtins__=builtins)
    sys.argv[:] = ["-m", *args[2:]] if is_module else args
    path = os.path.join(os.getcwd(), args[0])
    if is_module:
        run_module_as_main(args[1])
    elif pkgutil.get_importer(path) is None:
        _run_file(main, path)
    else:
        sys.path[:not sys.flags.safe_path] = [path]
        run_module_as_main("__main__", False)


if __name__ == "__main__":
    _run(sys.argv[1:])
