# Bash completion for slotctl. It learns commands and options from --help, so it keeps up with them.

# The first column of a section of the help: _slotctl_help PROGRAM SECTION [COMMAND...]
_slotctl_help() {
	"$1" "${@:3}" --help 2>/dev/null | sed -En "/^$2:\$/,/^\$/ s/^  ([^ ]+( [^ ]+)?).*/\\1/p"
}

# The values of some keys in a command's answer: _slotctl_values PROGRAM KEY|KEY... COMMAND...
_slotctl_values() {
	"$1" --json --timeout 1 "${@:3}" 2>/dev/null |
		grep -Eo "\"($2)\": ?\"[[:alnum:]_./-]+\"" | cut -d '"' -f 4
}

_slotctl_candidates() {
	local program=$1 current=$2 previous=$3 commands command='' word

	commands=$'\n'$(_slotctl_help "$program" Commands)$'\n'
	for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
		[[ $commands == *$'\n'"$command$word"[$' \n']* ]] && command+="$word "
	done

	# shellcheck disable=SC2086 # a command can be two words
	case $previous,$current,$command in
	--slot,*) _slotctl_values "$program" 'slot|alias' list ;;
	--chip,* | chips,[!-]*,'memory chips ' | chips,,'memory chips ')
		_slotctl_values "$program" chip memory chips
		;;
	--protocol,*) echo T=0 T=1 ;;
	--timeout,* | --expect,*) ;;
	*,-*,*) _slotctl_help "$program" Options $command | cut -d ' ' -f 1 ;;
	reset,*,'reset ') echo warm cold off ;;
	pin,*,'pin ') echo verify change set ;;
	--format,*,'pin ') echo emv ascii bcd ;;
	led,*,'reader led ') echo green red blue off ;;
	button,*,'reader button ') echo events removal off ;;
	voltage,*,'reader voltage ') echo rising falling 5V 3V 1.8V ;;
	*) sed -n "s/^$command\\([^ ]\\+\\).*/\\1/p" <<<"$commands" | uniq ;;
	esac
}

_slotctl() {
	mapfile -t COMPREPLY < <(compgen -W "$(_slotctl_candidates "$@")" -- "$2")
}

# Where there is no candidate, file names are offered.
complete -o default -F _slotctl slotctl
