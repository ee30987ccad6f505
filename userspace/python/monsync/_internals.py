# SPDX-License-Identifier: MIT
"""Every private part of the standard library that the package leans on.

They can change in any version of Python, so they are looked for at import. Also private, but
beyond looking for, are the attributes of standard objects that the modules of mp/ name.
"""
from __future__ import annotations

import importlib
import sys
from typing import Any


def _find(module: str, path: str) -> Any:
    try:
        found: Any = importlib.import_module(module)
        for name in path.split("."):
            found = getattr(found, name)
    except (ImportError, AttributeError) as error:
        raise ImportError(f"this monsync does not work with Python {sys.version.split()[0]}, "
                          f"which has no {module}.{path}") from error
    return found


assert_spawning = _find("multiprocessing.context", "assert_spawning")
get_spawning_popen = _find("multiprocessing.context", "get_spawning_popen")
extra_reducers = _find("multiprocessing.reduction", "ForkingPickler._extra_reducers")
resource_sharer = _find("multiprocessing.resource_sharer", "_resource_sharer")
run_module_as_main = _find("runpy", "_run_module_as_main")
standard_map_async = _find("multiprocessing.pool", "Pool._map_async")
standard_help_finish = _find("multiprocessing.pool", "Pool._help_stuff_finish")

# Those that are replaced, and those that are looked up where they are used.
for _module, _paths in {
        "connection": "Connection._send_bytes Connection._recv_bytes Connection._close",
        "pool": "Pool._setup_queues Pool._get_sentinels Pool.Process",
        "process": "_current_process._config BaseProcess._bootstrap",
        "reduction": "DupFd send_handle recv_handle",
        "resource_sharer": "_resource_sharer.register _resource_sharer.get_connection",
        "spawn": "get_preparation_data",
        "util": "spawnv_passfds"}.items():
    for _path in _paths.split():
        _find(f"multiprocessing.{_module}", _path)
