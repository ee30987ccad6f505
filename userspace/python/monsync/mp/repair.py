# SPDX-License-Identifier: MIT
"""What to do about a death: when to look for one, and the repair of a lock that was given none."""
from __future__ import annotations

import multiprocessing
from typing import Any, Callable

Repair = Callable[[Any], object]

LOOK_FOR_DEATHS = 0.2  # seconds, wherever the module does not tell of one

REMEDY = ("give it a `repair` function or, if nothing needs mending, run the program with "
          "`python -m monsync --keep-going`")


def nothing_to_repair(_: object) -> None:
    pass


def _settings() -> dict[object, Any]:
    """Every child gets a copy, once its __main__ is there to unpickle a function from."""
    config: dict[object, Any] = getattr(multiprocessing.current_process(), "_config")
    return config


def set_default(repair: Repair, manager: object = None) -> None:
    """For every lock, or for those of the manager at this address."""
    _settings()["monsync_repair", manager] = repair


def default(manager: object = None) -> Repair | None:
    settings = _settings()
    return settings.get(("monsync_repair", manager)) or settings.get(("monsync_repair", None))
