# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2034,SC2154
# Packages from any Debian release, whichever this machine runs. apt gets lists of
# its own in the cache, and installs nothing. The caller sources common.sh first.

# The releases that the kernels come from. The newest is a backport to the second.
old_release=bookworm
new_release=trixie

# mirror Debian|Debian-Security: print where this machine gets that archive.
mirror() {
	# shellcheck disable=SC2016 # apt expands it
	apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' "Label: $1" |
		awk -v other="http://deb.debian.org/${1,,}" 'NR == 1 { print } END { if (!NR) print other }'
}

# Print the proxy that apt uses, for programs that do not read its settings.
apt_proxy() {
	local proxy=${http_proxy:-}

	eval "$(apt-config shell proxy Acquire::http::Proxy)"
	echo "$proxy"
}

list_sources() {
	local deb="deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]"
	local release=${1%-backports} main

	main=$(mirror Debian)
	echo "$deb $main $release main"
	if [ "$1" = "$release" ]; then
		echo "$deb $(mirror Debian-Security) $1-security main"
	else
		echo "$deb $main $1 main"
	fi
}

# The machine's own settings, such as a proxy, still apply; its hooks and pins do not.
list_apt_settings() {
	cat <<-EOF
	#clear APT::Update;
	#clear APT::Architectures;
	APT { Architecture "$2"; Architectures { "$2"; }; Sandbox::User "$(id -un)"; };
	APT::Default-Release "$([[ $1 != *-backports ]] || echo "$1")";
	Acquire::Languages "none";
	Dir::Etc { SourceList "$archive/sources.list"; SourceParts "$archive/empty"; };
	Dir::Etc { Preferences "$archive/status"; PreferencesParts "$archive/empty"; };
	Dir::State { Lists "$archive/lists"; Status "$archive/status"; };
	Dir::Cache "$archive" { pkgcache "pkgcache.bin"; srcpkgcache ""; };
	EOF
}

# use_archive SUITE [ARCHITECTURE]: choose where the functions below look, and
# fetch its lists unless they are fresh.
use_archive() {
	local architecture=${2:-$(dpkg --print-architecture)}

	archive=$cache/apt/$1-$architecture
	(
		lock "apt-$1-$architecture" "another update of the package lists"
		[ -z "$(find "$archive/updated" -mmin -360 2>/dev/null)" ] || exit 0
		mkdir -p "$archive"/{lists/partial,archives/partial,empty}
		touch "$archive/status"
		list_sources "$1" >"$archive/sources.list"
		list_apt_settings "$1" "$architecture" >"$archive/apt.conf"
		say "reading the package lists of Debian $1 for $architecture"
		archive_apt get -qq --error-on=any update >&2 || die "cannot reach Debian's archive"
		touch "$archive/updated"
	)
}

# archive_apt get|cache ARGUMENT...
archive_apt() {
	LC_ALL=C "apt-$1" -c "$archive/apt.conf" "${@:2}"
}

# depends PACKAGE PATTERN: print the matching dependencies of PACKAGE, if any.
depends() {
	archive_apt cache depends "$1" | sed -n 's/^ *Depends: //p' | { grep -E "$2" || true; }
}

# closure PACKAGE...: print these, and all that they need.
closure() {
	archive_apt get -s --no-install-recommends install "$@" | awk '$1 == "Inst" { print $2 }'
}

# releases FLAVOUR: print the kernel releases that have headers, oldest first.
releases() {
	archive_apt cache pkgnames linux-headers- |
		sed -En "s/^linux-headers-([0-9]+\.[0-9]+\.[0-9]+(-[0-9]+|\+[a-z0-9.]+)?-$1)$/\1/p" | sort -V
}

# unpack DIR PACKAGE...: extract packages into DIR.
unpack() {
	local dir=$1 deb

	shift
	say "downloading $*"
	mkdir -p "$dir"
	(cd "$dir" && archive_apt get -qq download "$@" >&2) ||
		die "the download failed; if the package lists are old, delete $archive"
	for deb in "$dir"/*.deb; do
		dpkg-deb -x "$deb" "$dir"
		rm "$deb"
	done
}
