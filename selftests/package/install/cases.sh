# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# Run shell functions as test cases, and print TAP.

passed=0
failed=0

# run GROUP CASE...: a case stops at its first command that fails.
run() {
	local name start status log

	log=$(mktemp)
	for name in "${@:2}"; do
		start=$SECONDS
		(set -e; "$name") </dev/null &>"$log"
		status=$?
		name="$1: ${name//_/ } # $((SECONDS - start)) s"
		if [ $status = 0 ]; then
			echo "ok $((++passed + failed)) $name"
		else
			sed 's/^/# /' "$log"
			echo "not ok $((passed + ++failed)) $name"
		fi
	done
	rm "$log"
}

summarise() {
	echo "1..$((passed + failed))"
	echo "$passed passed, $failed failed"
	[ "$failed" = 0 ]
}
