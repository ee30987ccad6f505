#!/bin/bash
# SPDX-License-Identifier: MIT
# A program that follows the manual of the last release keeps working. Every example in
# that manual runs on today's module, library, Python package and command. Those in C
# and C++ are compiled with the release's headers, and linked dynamically.

exec bash selftests/docs/docs_test.sh "$MONSYNC_BUILD/selftests/release/list"
