# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2034
# Paths and helpers for the scripts in this directory, which source it.

set -euo pipefail
shopt -s inherit_errexit

vm=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
top=$(realpath "$vm/../../..")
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

# Whether Debian's own packages can be had. Its derivatives have other kernels.
is_debian() {
	command -v apt-get >/dev/null && grep -qsx 'ID=debian' /etc/os-release
}

# Print the kernel of a guest for which none was chosen.
default_kernel() {
	if is_debian || [ -d "$cache/kernels/6.12" ]; then
		echo 6.12
	else
		say "Debian's kernels cannot be fetched here, so the guest runs this machine's own"
		echo host
	fi
}

# machine_of KERNEL: print what "uname -m" says in its guest.
machine_of() {
	case $1 in
	arm64 | arm64-16k) echo aarch64 ;;
	debug) echo x86_64 ;;
	*) uname -m ;;
	esac
}

# is_foreign KERNEL: whether its guest cannot run this machine's programs.
is_foreign() {
	[ "$(machine_of "$1")" != "$(uname -m)" ]
}

# programs_of KERNEL: print where the programs for its guest are built.
programs_of() {
	if is_foreign "$1"; then echo "$build/$(machine_of "$1")"; else echo "$build"; fi
}

# release_of KDIR: print what "uname -r" says on the kernel of these headers.
release_of() {
	cut -d'"' -f2 "$1/include/generated/utsrelease.h"
}

# copy_drivers MODULES DIR: copy the drivers that a guest needs from a kernel's
# MODULES directory to DIR, unpacked, and named in the order to load them.
copy_drivers() {
	local name

	mkdir "$2"
	for name in virtio_pci virtio_console 9pnet_virtio 9p; do
		copy_driver "$1" "$2" $name
	done
}

# Not through modprobe, since depmod would first unpack thousands of modules.
copy_driver() {
	local file=${3//[-_]/[-_]}.ko path other cat=(xz -dcf)

	if compgen -G "$2/??-$file" >/dev/null || grep -qs "/$file$" "$1/modules.builtin"; then
		return
	fi
	path=$(find "$1/" \( -name "$file" -o -name "$file.*" \) -print -quit)
	[ -n "$path" ] || die "a guest needs the driver $3, which is not in $1"
	for other in $(modinfo -F depends "$path" | tr , ' '); do
		copy_driver "$1" "$2" "$other"
	done
	case $path in
	*.zst) cat=(zstd -dc) ;;
	*.gz) cat=(gzip -dc) ;;
	esac
	other=$(find "$2" -type f | wc -l)
	"${cat[@]}" "$path" >"$2/$((other + 10))-$3.ko" || die "cannot unpack $path with ${cat[0]}"
}
