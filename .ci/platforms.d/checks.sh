# shellcheck shell=bash
# How a check is stated, on this machine and in the guests.

ALL_PASSED='all checks passed'

fail() {
    echo "error: $*" >&2
    exit 1
}

# Runs functions whose names say what they check. The first command to fail ends the script.
run_checks() {
    local check
    for check in "$@"; do
        "$check"
        echo "ok: ${check//_/ }"
    done
}

finish_guest() {
    echo "$ALL_PASSED"
}

# Bash's own SECONDS stands still on armhf after 2038.
seconds_since_boot() {
    local uptime
    uptime=$(</proc/uptime)
    echo "${uptime%%.*}"
}

# The bound is generous, because an emulated machine may share a busy processor.
wait_until() {
    local deadline=$(($(seconds_since_boot) + 180))
    until "$@"; do
        (($(seconds_since_boot) < deadline)) || fail "waited in vain for: $*"
        sleep 0.3
    done
}

# usage: prints TEXT COMMAND...
prints() {
    local output
    output=$("${@:2}" 2>&1) && [[ $output == *"$1"* ]]
}

# usage: expect STATUS TEXT COMMAND...
expect() {
    local output status=0
    output=$("${@:3}" 2>&1) || status=$?
    [[ $status == "$1" && $output == *"$2"* ]] || fail "${*:3}: expected status $1 and '$2', got $status and:"$'\n'"$output"
}

# Whether the script's own `metrics` gives a line that matches each pattern.
has_metrics() {
    local text pattern
    text=$(metrics) || return
    for pattern in "$@"; do
        grep -qx "$pattern" <<<"$text" || return
    done
}

# usage: has_readings DEVICE
has_readings() {
    has_metrics "battery_voltage_volts{device=\"$1\"} 53\.21" "battery_current_amperes{device=\"$1\"} -12\.34" \
        "battery_cell_voltage_volts{device=\"$1\",cell=\"16\"} 3\.301"
}

# Prints the config of a bus with one battery, both called NAME.
# usage: battery_config NAME PORT [BUS_KEY...]
battery_config() {
    printf '%s\n' '[[bus]]' "name = '$1'" "port = '$2'" "timeout = '3s'" "${@:3}" \
        '[[device]]' "name = '$1'" "bus = '$1'" "map = 'seplos-v3'"
}
