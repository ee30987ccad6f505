# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154
# Boot one guest and judge it. The caller supplies the kernel and the root, and
# sources common.sh first. Whatever its root, a guest has three channels:
#
#   serial  the kernel's console, searched for reports
#   hvc0    the command's output, or the terminal of a shell
#   hvc1    "exit STATUS", written last, and only if all else went well

# The caller may change these, and add to kernel_args.
machine=$(uname -m)
timeout=300
memory=2048
cpus=2
interactive=false

# A private directory for this run.
work=$(mktemp -d)
qemu_pid=
trap '[ -z "$qemu_pid" ] || kill "$qemu_pid" 2>/dev/null; wait; rm -rf "$work"' EXIT
trap 'exit 130' INT
trap 'exit 143' TERM HUP

kernel_args=(
	loglevel=5 printk.time=1 no_timer_check tsc=reliable
	panic=-1 oops=panic panic_on_warn=1 sysctl.kernel.panic_on_rcu_stall=1
	sysctl.kernel.hung_task_panic=1 sysctl.kernel.softlockup_panic=1
)

# The default x86 board routes interrupts with ACPI loops that take a minute under
# KASAN. Five-level paging, "fast" string instructions and, on arm64, pointer
# authentication and page-table isolation are slow to emulate.
# Linux 6.1 does not boot with fsrm but no erms.
declare -A boards=([x86_64]=q35 [aarch64]="virt,gic-version=max")
declare -A emulated_cpus=([x86_64]="max,la57=off,erms=off,fsrm=off" [aarch64]=cortex-a76)
declare -A board_args=([x86_64]="console=ttyS0" [aarch64]="console=ttyAMA0 kpti=0")

# Not every report panics: lockdep's, for one.
reports='\] +(WARNING:|BUG:|kernel BUG|Oops|UBSAN:|ODEBUG:|Kernel panic|watchdog: BUG|'
reports+='INFO: (task|trying)|rcu: INFO:|kmemleak: .*(leak|Cannot|disabled))'

# deprecations LOG: print the deprecation notices since the module was loaded, and
# fail if there are none. access_test calls remap_file_pages() on purpose.
deprecations() {
	sed -n '/\] monsync: /,$p' "$1" | grep -aiE 'deprecat|obsolete' | grep -av remap_file_pages
}

# Print kvm or tcg. MONSYNC_ACCEL overrides the choice, and can also be icount: one
# emulated CPU, whose clock goes on a nanosecond with each instruction.
accelerator() {
	if [ "$machine" != "$(uname -m)" ]; then
		echo tcg
	elif [ -n "${MONSYNC_ACCEL:-}" ]; then
		echo "$MONSYNC_ACCEL"
	elif [ -w /dev/kvm ] && { [ "$machine" != x86_64 ] || grep -qwE 'vmx|svm' /proc/cpuinfo; } &&
		"qemu-system-$machine" -machine "${boards[$machine]}" -accel kvm -cpu host \
			-nodefaults -display none -S -monitor stdio <<<quit &>/dev/null; then
		echo kvm
	else
		echo tcg
	fi
}

# run_qemu QEMU-ARG...: return 124 if the guest ran out of time.
run_qemu() {
	local args=(
		-nodefaults -no-user-config -display none -nic none -no-reboot
		-machine "${boards[$machine]}" -m "$memory" -smp "$cpus"
		-append "${board_args[$machine]} ${kernel_args[*]}"
		-serial "file:$work/console" -chardev "file,id=result,path=$work/result"
		-device virtio-serial-pci
		-device "virtconsole,chardev=output" -device "virtconsole,chardev=result"
	)
	local input=/dev/null status=0

	case $(accelerator) in
	kvm) args+=(-accel kvm -cpu host) ;;
	icount) args+=(-accel "tcg,thread=single" -icount "shift=0,sleep=off" -smp 1
		       -cpu "${emulated_cpus[$machine]}") ;;
	*) args+=(-accel "tcg,thread=multi" -cpu "${emulated_cpus[$machine]}") ;;
	esac
	if $interactive; then
		args+=(-chardev "stdio,id=output,signal=off")
		input=/dev/stdin
	else
		# A file, because QEMU drops what a full pipe does not take.
		args+=(-chardev "file,id=output,path=$work/output")
	fi

	touch "$work"/{console,result,output}
	timeout --foreground -k 5 "$timeout" "qemu-system-$machine" "${args[@]}" "$@" <"$input" &
	qemu_pid=$!
	tail -c +1 -f -s 0.05 --pid="$qemu_pid" "$work/output" &
	wait "$qemu_pid" || status=$?
	qemu_pid=
	wait
	return "$status"
}

# boot LOG QEMU-ARG...: run the guest, keep its console in LOG, and
# return its command's status; or 124 if it hung, or 125 if it failed otherwise.
boot() {
	local log=$1 status=0 result

	shift
	lock guest "another guest to finish"
	run_qemu "$@" || status=$?
	tr -d '\r' <"$work/console" >"$log"
	result=$(tr -d '\r' <"$work/result")

	if grep -aqE "$reports" "$log"; then
		grep -aE -m1 -B3 -A100 "$reports" "$log" >&2
		die "FAILED: the kernel reported a problem (console in $log)"
	elif deprecations "$log" >&2; then
		die "FAILED: the kernel says that something is deprecated (console in $log)"
	elif [ "$status" = 0 ] && [[ $result =~ ^exit\ ([0-9]+)$ ]]; then
		return "${BASH_REMATCH[1]}"
	fi
	tail -n 40 "$log" >&2
	if [ "$status" = 124 ]; then
		say "FAILED: the guest timed out after $timeout s (console in $log)"
		exit 124
	fi
	die "FAILED: the guest did not boot, or did not end cleanly (console in $log)"
}
