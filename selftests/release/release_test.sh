#!/bin/bash
# SPDX-License-Identifier: MIT
# The last release's own suites, built with its headers and its static library,
# pass on today's module. release/suites says which.

set -u

old=$MONSYNC_BUILD/selftests/release
log=$(mktemp)
trap 'rm -f "$log"' EXIT
number=0

# check NAME COMMAND...: the command is a suite, of which every case must pass.
check() {
	if (cd "$old" && "${@:2}") &>"$log" && grep -q '^ok ' "$log" && ! grep -qi '^not ok\|# SKIP' "$log"; then
		echo "ok $((++number)) $1"
	else
		grep -v '^ok \|^#  *\(RUN\|OK\) ' "$log" | sed 's/^/# /'
		echo "not ok $((++number)) $1"
	fi
}

mapfile -t suites < <(grep '^[a-z]' selftests/release/suites)
mapfile -t left_out < <(sed -n 's/^\t/-T/p' selftests/release/suites)
echo "1..$((${#suites[@]} + 2))"
for suite in "${suites[@]}"; do
	check "its $suite suite passes" "build/selftests/${suite}_test" "${left_out[@]}"
done
check "it shares objects with today's library" \
	env MONSYNC_BUILD="$old/today" build/selftests/extra/foreign_test -v i386_library
check "its Python module works with today's shared library" \
	env LD_LIBRARY_PATH="$MONSYNC_BUILD" python3 -B selftests/python_test.py
