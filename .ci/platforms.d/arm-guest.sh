#!/bin/bash
# Process 1 of the emulated ARM board, never of a real one. When it ends, so does the emulator.
set -euo pipefail
shopt -s inherit_errexit
source ./checks.sh
trap '(($? == 0)) || cat /tmp/log; poweroff -f' EXIT

UART=/dev/ttyAMA0

start_system() {
    local module
    export PATH=/usr/bin:/bin:/busybox
    /bin/busybox mkdir /busybox
    /bin/busybox --install -s /busybox
    mount -t devtmpfs dev /dev
    mount -t proc proc /proc
    mount -t sysfs sys /sys
    ip link set lo up
    while read -r module; do insmod "/modules/$module"; done </modules/order
    wait_until test -c /dev/ttyUSB0
}

metrics() {
    wget -q -O - http://127.0.0.1:9742/metrics 2>/dev/null
}

# Runs the packaged config, followed by standard input.
start_daemon() {
    cat /etc/cellbus/cellbus.toml - >/tmp/cellbus.toml
    cellbus run --config /tmp/cellbus.toml 2>/tmp/log &
    daemon=$!
}

stop_daemon() {
    kill "$daemon"
    wait "$daemon"
}

an_ftdi_adapter_is_polled() {
    start_daemon <<<"$(battery_config usb /dev/ttyUSB0)"
    wait_until has_readings usb
    expect 0 'speed 19200 baud' stty -F /dev/ttyUSB0
    expect 0 1 grep -cx 1 /sys/class/tty/ttyUSB0/device/latency_timer
    expect 1 'is in use' cellbus read --port /dev/ttyUSB0 --map seplos-v3
    cellbus reload --pid "$daemon"
    stop_daemon
}

# usage: expect_rs485 TABLE SETTINGS
expect_rs485() {
    start_daemon <<<"$(battery_config uart "$UART" "rs485 = $1")"
    wait_until has_readings uart
    stop_daemon
    expect 0 "$2" show-rs485 <"$UART"
}

an_empty_rs485_table_keeps_the_boards_settings() {
    expect 0 'enabled=0 on_send=0 after_send=1 receive=1 delays=3,4' show-rs485 <"$UART"
    expect_rs485 '{}' 'enabled=1 on_send=0 after_send=1 receive=1 delays=3,4'
}

an_rs485_table_changes_what_it_states() {
    expect_rs485 "{ rts_on_send = true, delay_after_send = '7ms' }" 'enabled=1 on_send=1 after_send=0 receive=1 delays=3,7'
}

it_polls_and_saves_its_state_after_2038() {
    rm -r /var/lib/cellbus
    # On armhf, bash cannot find a program whose access time is after 2038.
    mount -o remount,noatime /
    set-clock
    start_daemon <<<"$(battery_config usb /dev/ttyUSB0)"
    wait_until has_readings usb
    wait_until has_metrics 'cellbus_device_last_success_timestamp_seconds{device="usb"} 22089[0-9]\{5\}\(\..*\)\?'
    stop_daemon
    expect 0 2040-01-01T cat /tmp/log
    expect 1 '' grep -E 'WARN|ERROR' /tmp/log
    compgen -G '/var/lib/cellbus/devices/usb-*' >/dev/null || fail "no state was saved"
}

start_system
run_checks \
    an_ftdi_adapter_is_polled \
    an_empty_rs485_table_keeps_the_boards_settings \
    an_rs485_table_changes_what_it_states \
    it_polls_and_saves_its_state_after_2038
finish_guest
