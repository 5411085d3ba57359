# shellcheck shell=bash
# What the parts share on this machine: kept downloads, QEMU, and simulated batteries.

scratch=$(mktemp -d)
background=()
qemu_libraries=$work/qemu/usr/lib/x86_64-linux-gnu:$work/qemu/lib/x86_64-linux-gnu

stop_background() {
    ((${#background[@]})) || return 0
    kill "${background[@]}" 2>/dev/null || true
    wait "${background[@]}" || true
    background=()
}
trap 'stop_background; rm -rf "$scratch"' EXIT

# Has FUNCTION fill the folder $work/NAME, unless the same code has already done so.
# usage: keep NAME FUNCTION [ARGUMENT...]
keep() {
    local folder=$work/$1 recipe
    recipe=$(declare -f "$2" && echo "${@:3}")
    [[ -f $folder/recipe && $(<"$folder/recipe") == "$recipe" ]] && return
    echo "making $folder"
    # A run that was stopped may have left root's files, or a mount.
    "${as_root[@]}" rm -rf --one-file-system "$folder"
    mkdir -p "$folder"
    "$2" "$folder" "${@:3}"
    echo "$recipe" >"$folder/recipe"
}

# Not installed, because it conflicts with the qemu-utils of Debian's backports.
unpack_qemu() {
    unpack_with_dependencies "$1" qemu-system-x86 qemu-system-arm qemu-system-common qemu-system-data qemu-user seabios
}

# usage: qemu_system ARCHITECTURE ARGUMENT...
qemu_system() {
    local usr=$work/qemu/usr
    LD_LIBRARY_PATH=$qemu_libraries QEMU_MODULE_DIR=$usr/lib/x86_64-linux-gnu/qemu \
        timeout --foreground "${QEMU_TIME_LIMIT:-30m}" "$usr/bin/qemu-system-$1" -L "$usr/share/qemu" -L "$usr/share/seabios" \
        -nodefaults -display none -nic none -no-reboot "${@:2}" </dev/null
}

# Shows what a guest's checks print, and passes if they ran to their end.
# usage: run_guest NAME ARCHITECTURE ARGUMENT...
run_guest() {
    local log=$work/$1.log
    qemu_system "${@:2}" -chardev stdio,id=console,signal=off | tee "$log" | grep --line-buffered -a '^ok: ' || true
    grep -aq "^$ALL_PASSED" "$log" || fail "the guest's checks did not pass; $log ends:"$'\n'"$(tail -n 60 "$log")"
}

# Has COMMAND, a `cellbus simulate`, listen on loopback, and sets `simulator_port`.
# usage: start_simulator SCHEME COMMAND...
start_simulator() {
    local log
    log=$(mktemp -p "$scratch")
    "${@:2}" --port "$1://127.0.0.1:0" >"$log" &
    background+=($!)
    wait_until grep -q "^$1://" "$log"
    simulator_port=$(sed -n '1s/.*://p' "$log")
}

# The other end of a guest's serial port, with the values that `has_readings` expects.
# usage: start_battery CELLBUS...
start_battery() {
    start_simulator rtu+tcp "$@" simulate --map seplos-v3 \
        --set voltage=53.21 --set current=-12.34 --set 'cell_voltage{cell=16}=3.301'
}
