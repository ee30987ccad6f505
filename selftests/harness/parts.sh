# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2034,SC2154
# What test-all and .ci/run share: run parts, go on past a failure, and add up the
# cases. The caller sources vm/common.sh first. MONSYNC_SEED seeds the storms and
# the fuzzer.

cd "$top" || exit
export MONSYNC_SEED=${MONSYNC_SEED:-1}
log=$(mktemp)
trap 'rm -f "$log"' EXIT
passed=0
failed=0
results=()

# shellcheck source=selftests/harness/suites.sh
. selftests/harness/suites.sh

any_kernel=$(without "$every_suite" "$need_the_debug_kernel $need_an_idle_machine")

# Print how many cases passed and failed: from the log's last total, or else its TAP.
tally() {
	awk '
		/^ok /				{ good++ }
		/^not ok /			{ bad++ }
		/^[0-9]+ passed, [0-9]+ failed$/	{ good = $1; bad = $3 }
		END				{ print good + 0, bad + 0 }' "$log"
}

# part NAME COMMAND...: one that fails without saying so, or checks nothing, is a failure too.
part() {
	local name=$1 start=$SECONDS status=0 result=ok good bad

	shift
	echo "## $name"
	"$@" | tee "$log" || status=$?
	read -r good bad < <(tally)
	if [ "$bad" = 0 ] && [[ $status != 0 || $good = 0 ]]; then
		bad=1
	fi
	passed=$((passed + good))
	failed=$((failed + bad))
	[ "$bad" = 0 ] || result="not ok"
	results+=("$result $((${#results[@]} + 1)) $name # $((SECONDS - start)) s")
}

# one_case COMMAND...: for a command that has only its exit status to report.
one_case() {
	"$@" && echo "1 passed, 0 failed"
}

# suites KERNELS SUITES [VARIABLE=VALUE...]
suites() {
	env "${@:3}" make test KERNEL="$1" TESTS="$2" TIMEOUT="${TIMEOUT:-2700}"
}

# The debug kernel is built in the time that other parts leave. Its own part waits
# for that, and builds again, aloud, if it failed.
start_debug_kernel() {
	"$vm/install-deps" build guest debug-kernel
	nice -n 19 "$vm/fetch-kernel" debug &>/dev/null &
}

summarise() {
	printf '%s\n' "## summary, with MONSYNC_SEED=$MONSYNC_SEED" "1..${#results[@]}" "${results[@]}"
	echo "$passed passed, $failed failed"
	[ "$failed" = 0 ]
}
