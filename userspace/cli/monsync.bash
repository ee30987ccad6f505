# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# Bash completion for monsync(1).

_monsync_offer() {
	mapfile -t COMPREPLY < <(compgen "$@" -- "${COMP_WORDS[COMP_CWORD]}")
}

# _monsync_options SUBCOMMAND [KIND]
_monsync_options() {
	echo --help
	case $1 in
	create) echo --fifo --mode --data-size --exist-ok ;;
	ls | show) echo --json ;;
	down | jobserver) echo --timeout ;;
	run) echo --read --tokens --timeout ;;
	esac
	case $1:${2-} in
	create:monitor) echo --hoare --recursive ;;
	create:sem) echo --value --max ;;
	create:rwlock) echo --prefer-readers --prefer-writers ;;
	esac
}

# compgen expands its words, so only valid names may reach it.
_monsync_names() {
	local node

	for node in /dev/monsync/*; do
		node=${node##*/}
		[[ $node == control || $node == *[^A-Za-z0-9._-]* ]] || echo "$node"
	done
}

# _monsync_command INDEX: complete the command that starts at that word.
_monsync_command() {
	if declare -F _command_offset >/dev/null; then
		_command_offset "$1"
	elif ((COMP_CWORD == $1)); then
		_monsync_offer -c
	else
		_monsync_offer -f
	fi
}

_monsync() {
	local sub=${COMP_WORDS[1]} operands=() i

	COMPREPLY=()
	if ((COMP_CWORD == 1)); then
		_monsync_offer -W 'create rm up down ls show run jobserver --help --version'
		return
	fi
	for ((i = 2; i < COMP_CWORD; i++)); do
		case $sub:${COMP_WORDS[i]} in
		run:-- | jobserver:--)
			_monsync_command $((i + 1))
			return
			;;
		*:--value | *:--max | *:--mode | *:--data-size | *:--tokens | *:--timeout)
			# Bash makes three words of --name=VALUE.
			[[ ${COMP_WORDS[++i]} != = ]] || ((++i))
			((i < COMP_CWORD)) || return 0
			;;
		*:-*) ;;
		*) operands+=("${COMP_WORDS[i]}") ;;
		esac
	done

	case $sub:${#operands[@]}:${COMP_WORDS[COMP_CWORD]} in
	run:1: | jobserver:1:) _monsync_offer -W -- ;;
	*:*:-* | ls:*) _monsync_offer -W "$(_monsync_options "$sub" "${operands[0]-}")" ;;
	create:0:*) _monsync_offer -W 'monitor sem rwlock' ;;
	rm:* | *:0:*) _monsync_offer -W "$(_monsync_names)" ;;
	esac
}

complete -F _monsync monsync
