# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# What the suites in shell share.

number=0
failed=0

# check NAME COMMAND...: one case, whose output is shown only if it fails.
check() {
	local log

	log=$(mktemp)
	if "${@:2}" &>"$log"; then
		echo "ok $((++number)) $1"
	else
		echo "# exit status $?"
		sed 's/^/# /' "$log"
		echo "not ok $((++number)) $1"
		failed=1
	fi
	rm "$log"
}

finish() {
	echo "1..$number"
	exit "$failed"
}
