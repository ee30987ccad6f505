#!/bin/bash
# SPDX-License-Identifier: MIT
# The demos check their own results. This runs them all, and gives jobs and pipeline
# the files that people will.

set -u

demos=$MONSYNC_BUILD/demos
PATH=$MONSYNC_BUILD:$PATH
dir=$(mktemp -d)
trap 'rm -rf "$dir"' EXIT

# check NAME COMMAND...
check() {
	if "${@:2}"; then
		echo "ok $1"
	else
		tail -n 60 "$out" | cat -v | sed 's/^/# /'
		echo "not ok $1"
	fi
}

# says REGEX...: the last demo's output has a match for each, in this order.
says() {
	local text regex

	IFS= read -rd '' text <"$out"
	printf -v regex '%s.*' "$@"
	[[ $text =~ $regex ]]
}

passes() {
	"$demos/$1" "${@:2}" &>"$out" && says $'\nOK: '
}

# moves LINES BYTES [KILLS]: the lines and bytes of $dir/in all arrive.
moves() {
	passes pipeline "$dir/in" "${@:3}" && says "Arrived: lines $1, bytes $2\\."
}

# moves_text FORMAT LINES BYTES
moves_text() {
	# shellcheck disable=SC2059
	printf "$1" >"$dir/in" && moves "$2" "$3" 3
}

# refuses MESSAGE ARGUMENT...
refuses() {
	"$demos/pipeline" "${@:2}" &>"$out"
	[ $? = 1 ] && says "$1"
}

repairs_half_written_lines() {
	printf 'this is line %03d\n' {1..100} >"$dir/in"
	moves 100 1700 &&
		says 'kill 1: ' 'half-written in the [a-z]+: "this is "' 'rolls the update back' \
			'kill 11: ' 'Updates rolled back: ([6-9]|1[01])\.'
}

keeps_control_bytes_off_the_terminal() {
	moves_text '\033[2J\377\a\b\r and the rest\n' 1 22 && ! LC_ALL=C grep -q '[^ -~]' "$out"
}

moves_a_large_file() {
	seq 30000 >"$dir/in" && moves 30000 168894 "$1"
}

# does_jobs LINES KILLS REGEX...
does_jobs() {
	seq "$1" >"$dir/in" && passes jobs "$dir/in" "$2" && says "${@:3}"
}

shows_the_deadlock() {
	says 'show mutex' producer consumer 'show empty' producer 'Each waits'
}

shows_repairs() {
	says 'in mid-update inside a bucket' 'half-written' 'rolls bucket [0-9]+ back' \
		'Buckets repaired: [1-9]'
}

shows_inheritance() {
	says 'Without MONSYNC_PRIORITY' 'has finished' 'leaves, at priority 1' RESET \
		'With MONSYNC_PRIORITY' 'leaves, at priority 3' 'has finished'
}

leaves_nothing() {
	ls /dev/monsync >"$out" && [ "$(<"$out")" = "$nodes" ] &&
		! find /proc/[0-9]*/exe -lname "$demos/*" 2>/dev/null | grep . >"$out"
}

is_documented() {
	local name

	for name in "${names[@]}"; do
		echo "docs/demos.md lacks $name" >"$out"
		[[ $(<docs/demos.md) == *"| \`$name\` |"* ]] || return
	done
}

classics() {
	local name

	for name in "${names[@]}"; do
		[[ $name = jobs || $name = pipeline ]] || check "$name passes its own checks" passes "$name"
		case $name in
		flipped-p) check "monsync show names the stuck pair" shows_the_deadlock ;;
		hash-table) check "hash-table repairs torn buckets" shows_repairs ;;
		solver) check "solver's survivors hear of the loss" says 'is killed' 'hears that' 'exactly' ;;
		conditional-sections) check "conditional-sections compares three ways" says 'busy waiting' split monitor ;;
		pathfinder) check "pathfinder's holder inherits only with the flag" shows_inheritance ;;
		esac
	done
}

pipeline() {
	check "jobs redoes the jobs of killed workers" does_jobs 100 11 'in mid-update with an unfinished job' \
		'gets job [0-9]+ again' 'Jobs: 100\. Kills: 11\. .* over: ([6-9]|1[01])\.'
	check "jobs copies an empty file" does_jobs 0 3 'Jobs: 0\.'
	check "jobs does one job through several kills" does_jobs 1 3 'Jobs: 1\.'
	check "jobs copies a large file through many kills" does_jobs 30000 40 'Kills: 40\.'
	check "pipeline repairs half-written lines" repairs_half_written_lines
	check "pipeline moves an empty file" moves_text '' 0 0
	check "pipeline moves one line" moves_text 'one line\n' 1 9
	check "pipeline moves one byte" moves_text '\n' 1 1
	check "pipeline moves a last line with no newline" moves_text 'one\ntwo' 2 7
	check "pipeline moves CRLF lines" moves_text 'one\r\n\r\ntwo\r\n' 3 12
	check "pipeline moves NUL bytes" moves_text '\0a\0\n\0\0\n' 2 7
	check "pipeline moves repeated lines" moves_text 'same\nsame\nsame\n\n\nsame\n' 6 22
	check "pipeline moves lines as long as a slot, and longer" \
		moves_text '%4095s\n%4096s\n%200000s\nend\n' 4 208198
	check "pipeline prints no control bytes" keeps_control_bytes_off_the_terminal
	check "pipeline moves a large file through many kills" moves_a_large_file 40
	check "pipeline names a missing file" refuses "$dir/none: No such file" "$dir/none"
	check "pipeline refuses a directory" refuses "$dir is a directory" "$dir"
	check "pipeline refuses an endless device" refuses "not a regular file" /dev/zero
	check "pipeline refuses a bad number of kills" refuses "KILLS must be a number" "$dir/in" 3x
	check "pipeline with no file says how to use it" refuses "usage: pipeline FILE"
}

afterwards() {
	check "the demos leave no object and no process behind" leaves_nothing
	check "the manual lists every demo" is_documented
}

# group NAME: run the cases, with their results in a file.
group() {
	local out=$dir/$1.out

	"$1" >"$dir/$1.tap"
}

names=(userspace/demos/*.c)
names=("${names[@]##*/}")
names=("${names[@]%.c}")
nodes=$(ls /dev/monsync)

# Two at once, since a demo mostly uses one CPU.
group classics &
group pipeline
wait $! || exit
group afterwards

echo "TAP version 13"
awk '/^(not )?ok / { failed += /^not/; sub(/ok/, "ok " ++n) }
	{ print }
	END { print "1.." n; exit failed > 0 }' "$dir"/{classics,pipeline,afterwards}.tap
