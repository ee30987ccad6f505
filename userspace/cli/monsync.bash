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
	run | jobserver | down | put | get | move | peek | mark-consistent)
		echo --nonblock --wait --conflict-exit-code --verbose --timeout ;;&
	run | jobserver | create) echo --mode --group --temporary ;;&
	run | jobserver) echo --create --slots --command --grace ;;&
	run) echo --read --shared --exclusive --tokens --index --close --repair --refuse-if-died ;;
	jobserver) echo --fifo-style ;;
	work) echo --jobs --attempts --failed --null --grace ;;
	mark-consistent) echo --index ;;
	create) echo --fifo --priority --data-size --populate --exist-ok ;;
	rm) echo --force --if-idle --if-empty ;;
	put) echo --null ;;
	get) echo --null --all --follow ;;
	ls) echo --json ;;
	show) echo --json --pid ;;
	esac
	case $1:${2-} in
	create:monitor | create:mutex) echo --hoare --recursive --undo-size --peekable ;;
	create:sem | create:semaphore) echo --value --max ;;
	create:rwlock | create:lock) echo --prefer-readers --prefer-writers --undo-size --peekable ;;
	create:queue) echo --count --message-size ;;
	create:set) echo --prefer-readers --prefer-writers --count --undo-size ;;
	create:barrier) echo --count ;;
	esac
}

_monsync_takes_value() {
	case $1 in
	--value | --max | --count | --mode | --group | --data-size | --undo-size | --slots) ;;
	--tokens | --index | --timeout | --wait | --conflict-exit-code | --grace) ;;
	--message-size | --attempts | --failed | --jobs | -j | --pid) ;;
	--command | --repair | -[wEc] | -[nsxeo]*[wEc]) ;;
	*) false ;;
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
	local sub=${COMP_WORDS[1]} operands=() word i

	COMPREPLY=()
	if ((COMP_CWORD == 1)); then
		_monsync_offer -W 'run work jobserver create rm mark-consistent up down reduce put get move shutdown
			peek ls show help --help --version'
		return
	fi
	for ((i = 2; i < COMP_CWORD; i++)); do
		word=${COMP_WORDS[i]}
		if _monsync_takes_value "$word"; then
			# Bash makes three words of --name=VALUE.
			[[ ${COMP_WORDS[++i]} != = ]] || ((++i))
			((i < COMP_CWORD)) && continue
			[[ $word != --group ]] || _monsync_offer -g
			[[ $word != --failed ]] || _monsync_offer -W "$(_monsync_names)"
			return 0
		fi
		case $sub:${#operands[@]}:$word in
		run:*:-- | jobserver:*:-- | work:*:--) _monsync_command $((i + 1)); return ;;
		work:0:-) operands+=(-) ;;
		*:*:-*) ;;
		run:1:* | jobserver:1:* | work:1:*) _monsync_command "$i"; return ;;
		*) operands+=("$word") ;;
		esac
	done

	case $sub:${#operands[@]}:${COMP_WORDS[COMP_CWORD]} in
	run:1: | jobserver:1: | work:1:) _monsync_offer -W -- ;;
	*:*:-* | ls:*) _monsync_offer -W "$(_monsync_options "$sub" "${operands[0]-}")" ;;
	create:0:*) _monsync_offer -W 'rwlock monitor sem set queue barrier' ;;
	run:1:* | jobserver:1:* | work:1:*) _monsync_command "$COMP_CWORD" ;;
	rm:* | move:1:* | *:0:*) _monsync_offer -W "$(_monsync_names)" ;;
	esac
}

complete -F _monsync monsync
