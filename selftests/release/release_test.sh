#!/bin/bash
# SPDX-License-Identifier: MIT
# What was written against a release keeps working. Each release's own suites are
# those programs, in C, C++, Python and command lines. They run on today's module
# twice: with the library, the package and the command of that release, and with
# today's. MONSYNC_USER_SPACE, "own" or "today", chooses one of the two. "left-out"
# says what does not run, and why.

set -u

# shellcheck source=selftests/harness/support/tap.sh
. selftests/harness/support/tap.sh

mapfile -t releases < <(grep '^[^#]' selftests/release/releases)
for release in "${releases[@]}"; do
	while read -r name _; do
		[ "${MONSYNC_USER_SPACE:-}" = today ] ||
			check "$release's $name suite passes with its own user space" \
				selftests/release/run "$release" "$name"
		[ "${MONSYNC_USER_SPACE:-}" = own ] ||
			check "$release's $name suite passes with today's user space" \
				selftests/release/run "$release" "$name" "$MONSYNC_BUILD"
	done <"$MONSYNC_BUILD/selftests/release/$release/suites" || exit
done
finish
