#!/bin/bash
# SPDX-License-Identifier: MIT
# The C++ header. The cases are in cpp/.

exec "$MONSYNC_BUILD/selftests/library/cpp/cases"
