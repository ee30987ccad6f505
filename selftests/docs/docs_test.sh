#!/bin/bash
# SPDX-License-Identifier: MIT
# docs_test.sh [LIST]: every example in the README, the manual and the man pages runs twice and exits 0,
# or prints what the page shows.
# docs/extract says what an example is, and docs/build.mk compiles them.
# shellcheck disable=SC2317 # check() calls run()

set -u

# shellcheck source=selftests/harness/support/tap.sh
. selftests/harness/support/tap.sh
export PATH=$MONSYNC_BUILD:$PATH LD_LIBRARY_PATH=$MONSYNC_BUILD
export PYTHONPATH=$PWD/userspace/python PYTHONDONTWRITEBYTECODE=1
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Numbers such as PIDs and times may differ. A hold that is younger than a clock tick shows no time.
without_numbers() {
	sed -E 's/, for at least [0-9.]+ s//; s/[0-9]+/0/g'
}

prints_what_it_shows() (
	cd "$(mktemp -dp "$work")" || exit
	sed -n 's/^\$ //p' "$1" >script
	timeout 120 bash script 2>&1 | sed -E 's/^script: line [0-9]+: +[0-9]+ Killed.*/Killed/' | tee output
	diff <(sed '/^\$ /d' "$1" | without_numbers) <(without_numbers <output)
)

run() (
	cd "$(mktemp -dp "$work")" || exit
	[ ! -s "$1.errors" ] || cat "$1.errors"
	case $1 in
	*.sh) exec timeout 120 bash -e "$1" ;;
	*.py) exec timeout 120 python3 -W error "$1" ;;
	*) exec timeout 120 "${1%.*}" ;;
	esac
)

# An example need not tidy up, but must not meet what another has left.
before=(/dev/monsync/*)
remove_new_objects() {
	local node

	for node in /dev/monsync/*; do
		[[ " ${before[*]} " == *" $node "* ]] || monsync rm -f "$node"
	done
}

mapfile -t examples <"${1:-$MONSYNC_BUILD/selftests/docs/list}" || exit
for example in "${examples[@]}"; do
	name=${example##*/}
	case $name in
	*.console) check "the example at ${name%.*} prints what it shows" prints_what_it_shows "$example" ;;
	*:*)
		check "the example at ${name%.*} runs" run "$example"
		# A release's examples were not all written to be repeated.
		[ $# != 0 ] || check "the example at ${name%.*} runs again" run "$example"
		;;
	esac
	remove_new_objects
done
finish
