# SPDX-License-Identifier: MIT
"""Monitors, semaphores and reader/writer locks that survive a kill.

Objects are held with `with`. Timeouts are in seconds, and None is for ever.
Errors are OSError and its subclasses, but for OwnerDied.
"""
from ._hold import Hold, OwnerDied
from ._objects import Monitor, RWLock, Semaphore, unlink

__all__ = ["Hold", "Monitor", "OwnerDied", "RWLock", "Semaphore", "unlink"]
