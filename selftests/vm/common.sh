# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2034
# Paths and helpers for the scripts in this directory, which source it.

set -euo pipefail

vm=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
top=$(realpath "$vm/../..")
build=$(realpath -m "${BUILD:-$top/build}")
cache=$(realpath -m "${XDG_CACHE_HOME:-$HOME/.cache}/monsync")
PATH=$PATH:/usr/sbin:/sbin

# A calling make's variables and jobserver are not meant for kbuild.
unset MAKEFLAGS MFLAGS MAKELEVEL

say() {
	echo "monsync: $*" >&2
}

die() {
	say "$@"
	exit 125
}

as_root() {
	if [ "$EUID" = 0 ]; then "$@"; else sudo "$@"; fi
}

# isolated [UNSHARE-OPTION...] COMMAND...: run it as root, so that its mounts and
# its processes end with it.
isolated() {
	as_root unshare --mount --pid --kill-child --mount-proc "$@"
}

# lock NAME WHAT: hold the machine-wide lock NAME until this shell exits.
lock() {
	local fd

	mkdir -p "$cache/locks"
	exec {fd}>"$cache/locks/$1"
	flock -n "$fd" && return
	say "waiting for $2"
	flock "$fd"
}

# staging DIR: print an empty directory to fill and then rename to DIR, so that
# DIR is either whole or absent. The caller holds DIR's lock.
staging() {
	rm -rf "$1.partial"
	mkdir -p "$1.partial"
	echo "$1.partial"
}

# unpack DIR PACKAGE...: extract Debian packages into DIR, installing nothing.
unpack() {
	local dir=$1 deb

	shift
	say "downloading $*"
	mkdir -p "$dir"
	(cd "$dir" && apt-get -o APT::Sandbox::User="$(id -un)" download "$@" >&2) ||
		die "the download failed; if the package lists are old, run apt-get update"
	for deb in "$dir"/*.deb; do
		dpkg-deb -x "$deb" "$dir"
		rm "$deb"
	done
}
