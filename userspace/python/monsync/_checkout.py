# SPDX-License-Identifier: MIT
"""Lets the package be imported from a checkout, where `make` builds the extension elsewhere."""
import os
import sys

_sources = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
if os.path.exists(os.path.join(_sources, "ext", "binding.h")):
    _build = os.environ.get("MONSYNC_BUILD") or os.path.join(_sources, "..", "..", "build")
    sys.modules[__package__].__path__.append(os.path.join(_build, "python", "monsync"))
