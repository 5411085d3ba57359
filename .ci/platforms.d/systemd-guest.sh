#!/usr/bin/env bash
# Runs as root in the emulated PC, never on a real one. Each check starts where the one before it ended.
set -euo pipefail
shopt -s inherit_errexit
cd /checks
source ./checks.sh
trap '(($? == 0)) || journalctl --unit cellbus --lines 25 --no-pager --output cat' EXIT

export DEBIAN_FRONTEND=noninteractive SYSTEMD_PAGER='' SYSTEMD_COLORS=0
CONFIG=/etc/cellbus/cellbus.toml
UNIT_COPY=/etc/systemd/system/cellbus.service
ADAPTER=/dev/ttyUSB0
QEMU_MONITOR=/dev/ttyS1

metrics() {
    curl --silent --fail --max-time 20 ${token:+--oauth2-bearer "$token"} http://127.0.0.1:9742/metrics
}

daemon_id() {
    systemctl show --property MainPID --value cellbus
}

plug_adapter() {
    echo 'device_add usb-serial,id=adapter,chardev=usb_battery' >"$QEMU_MONITOR"
    wait_until test -c "$ADAPTER"
    udevadm settle
}

install_package() {
    # The default answer to dpkg's question about a changed config.
    apt-get install -y -qq -o DPkg::Use-Pty=false --allow-downgrades -o DPkg::Options::=--force-confdef -o DPkg::Options::=--force-confold "./$1"
    dpkg-deb --fsys-tarfile "$1" | tar --extract --to-stdout ./usr/bin/cellbus | cmp - "/proc/$(daemon_id)/exe"
    systemctl --quiet is-enabled cellbus
    systemctl --quiet is-active cellbus
}

# Writes the packaged config, followed by standard input.
configure() {
    cat /run/packaged.toml - >"$CONFIG"
}

# usage: expect_failed_reload CAUSE
expect_failed_reload() {
    local before
    before=$(daemon_id)
    expect 1 'failed' systemctl reload cellbus
    wait_until prints "$1" journalctl --unit cellbus --priority err
    wait_until has_metrics 'cellbus_config_last_reload_successful 0'
    wait_until has_readings usb
    [[ $(daemon_id) == "$before" ]] || fail "the daemon was restarted"
}

a_first_install_starts_the_service() {
    install_package new.deb
    cp "$CONFIG" /run/packaged.toml
    expect 0 cellbus_build_info metrics
}

a_reload_polls_an_adapter_that_came_after_the_start() {
    plug_adapter
    expect 0 ftdi_sio readlink /sys/class/tty/ttyUSB0/device/driver
    battery_config usb "$ADAPTER" | configure
    systemctl reload cellbus
    # No wait: the reload must be over when systemctl returns.
    expect 0 'cellbus_device_up{device="usb"}' metrics
    wait_until has_readings usb
    expect 0 1 grep -cx 1 /sys/class/tty/ttyUSB0/device/latency_timer
}

a_reload_fails_on_a_bad_file() {
    echo nonsense | configure
    expect_failed_reload cellbus.toml:
}

a_reload_fails_on_a_taken_address() {
    systemd-run --quiet --unit squatter cellbus demo --listen 127.0.0.1:9743
    wait_until curl --silent --output /dev/null http://127.0.0.1:9743/healthz
    battery_config usb "$ADAPTER" | configure
    sed -i s/:9742/:9743/ "$CONFIG"
    expect_failed_reload 'cannot listen on 127.0.0.1:9743'
    systemctl stop squatter
}

a_reload_fails_on_a_port_that_the_sandbox_forbids() {
    sed -i s/:9743/:80/ "$CONFIG"
    expect_failed_reload CAP_NET_BIND_SERVICE
    sed -i s/:80/:9742/ "$CONFIG"
}

another_user_cannot_reload() {
    expect 1 'only root' runuser -u nobody -- cellbus reload --pid "$(daemon_id)"
    expect 0 'cellbus_config_last_reload_successful 0' metrics
    systemctl reload cellbus
    expect 0 'cellbus_config_last_reload_successful 1' metrics
}

readings_go_with_the_adapter_and_come_back_with_it() {
    echo 'device_del adapter' >"$QEMU_MONITOR"
    wait_until has_metrics 'cellbus_device_up{device="usb"} 0'
    expect 1 '' has_metrics 'battery_voltage_volts{.*'
    plug_adapter
    wait_until has_readings usb
}

a_second_cellbus_as_root_leaves_the_port_exclusive() {
    local settings
    settings=$(stty -F "$ADAPTER" --save)
    expect 1 'cellbus status' cellbus read --port "$ADAPTER" --map seplos-v3 --baud 1200
    expect 1 'busy' runuser -u cellbus -g dialout -- stty -F "$ADAPTER"
    expect 0 "$settings" stty -F "$ADAPTER" --save
    wait_until has_readings usb
}

has_control_lines_low() {
    grep '^2: uart:16550A' /proc/tty/driver/serial | grep -qvE 'RTS|DTR'
}

a_second_cellbus_as_root_leaves_a_listeners_rts_low() {
    battery_config quiet /dev/ttyS2 "mode = 'listen'" | configure
    systemctl reload cellbus
    wait_until has_metrics 'cellbus_bus_connections_total{bus="quiet"} 1'
    has_control_lines_low || fail "the listener left RTS or DTR high"
    expect 1 'is in use' cellbus read --port /dev/ttyS2 --map seplos-v3
    has_control_lines_low || fail "the second cellbus raised RTS or DTR"
    # Any other opening does raise them, or the above would show nothing.
    stty -F /dev/ttyS2 >/dev/null
    expect 1 '' has_control_lines_low
}

the_advice_on_a_device_policy_cures_it() {
    local advice
    chgrp dialout /dev/hvc0
    chmod 660 /dev/hvc0
    battery_config hvc /dev/hvc0 | configure
    systemctl reload cellbus
    wait_until prints 'a device policy forbids' journalctl --unit cellbus
    advice=$(journalctl --unit cellbus | grep -o 'DeviceAllow=[^`]*' | tail -1)
    mkdir "$UNIT_COPY.d"
    printf '[Service]\n%s\n' "$advice" >"$UNIT_COPY.d/override.conf"
    systemctl daemon-reload
    systemctl restart cellbus
    wait_until has_readings hvc
    rm -r "$UNIT_COPY.d"
    systemctl daemon-reload
}

a_shared_bus_is_read_beside_the_service() {
    battery_config usb "$ADAPTER" "share = '127.0.0.1:5020'" | configure
    systemctl reload cellbus
    wait_until has_readings usb
    expect 0 '53.21 V' cellbus read --port tcp://127.0.0.1:5020 --map seplos-v3 --timeout 10s
    sed -i s/:5020/:5021/ "$CONFIG"
    systemctl reload cellbus
    expect 0 '53.21 V' cellbus read --port tcp://127.0.0.1:5021 --map seplos-v3 --timeout 10s
    expect 1 'cannot connect' cellbus read --port tcp://127.0.0.1:5020 --map seplos-v3
    has_metrics 'cellbus_bus_connections_total{bus="usb"} 1' || fail "moving the share reopened the port"
}

status_needs_no_flags() {
    battery_config usb "$ADAPTER" | configure
    systemctl reload cellbus
    wait_until has_readings usb
    expect 0 53.2 runuser -u nobody -- cellbus status
}

# Runs the first shell block under a heading of the installed manual.
# usage: follow_manual PAGE HEADING
follow_manual() {
    local recipe
    recipe=$(sed -n "/^## $2\$/,/^\`\`\`\$/p" "/usr/share/doc/cellbus/manual/$1" | sed '1,/^```sh$/d; $d')
    [[ -n $recipe ]] || fail "$1 has no recipe under $2"
    (cd /etc/cellbus && bash -euo pipefail -c "$recipe")
}

the_manuals_tokens_work_for_the_service() {
    local file
    follow_manual security.md Tokens
    follow_manual commands.md 'Allowing one'
    sed -i "/^listen/a token_file = 'read.token'\ncommand_token_file = 'cmd.token'" "$CONFIG"
    systemctl reload cellbus
    expect 22 '' metrics
    for file in /etc/cellbus/{read,cmd}.token; do
        token=$(<"$file") expect 0 cellbus_device_up metrics
        expect 1 'Permission denied' runuser -u nobody -- cat "$file"
    done
    expect 0 53.2 cellbus status
}

a_purge_leaves_only_the_operators_files() {
    systemctl restart cellbus
    compgen -G '/var/lib/cellbus/devices/usb-*' >/dev/null || fail "the service saved no state"
    apt-get purge -y -qq cellbus
    expect 1 '' pgrep -x cellbus
    expect 0 not-found systemctl show --property LoadState cellbus
    [[ ! -e $CONFIG && ! -e /var/lib/cellbus && -f /etc/cellbus/read.token ]] || fail "the purge took the wrong files"
    [[ -z $(find /etc/systemd -name 'cellbus*') ]] || fail "the purge left the unit enabled"
}

an_upgrade_from_the_release_keeps_the_config_and_the_readings() {
    install_package released.deb
    expect 2 'unrecognized subcommand' cellbus reload
    cp /lib/systemd/system/cellbus.service /run/released.service
    battery_config usb "$ADAPTER" >>"$CONFIG"
    cp "$CONFIG" /run/edited.toml
    systemctl reload cellbus
    wait_until has_readings usb
    install_package new.deb
    cmp "$CONFIG" /run/edited.toml
    wait_until has_readings usb
    systemctl reload cellbus
}

a_copy_of_the_released_unit_still_reloads() {
    cp /run/released.service "$UNIT_COPY"
    systemctl daemon-reload
    systemctl restart cellbus
    expect 0 /bin/kill systemctl show --property ExecReload cellbus
    sed -i "s/'usb'/'renamed'/" "$CONFIG"
    systemctl reload cellbus
    wait_until has_readings renamed
    echo nonsense >>"$CONFIG"
    expect 1 failed systemctl reload cellbus
}

run_checks \
    a_first_install_starts_the_service \
    a_reload_polls_an_adapter_that_came_after_the_start \
    a_reload_fails_on_a_bad_file \
    a_reload_fails_on_a_taken_address \
    a_reload_fails_on_a_port_that_the_sandbox_forbids \
    another_user_cannot_reload \
    readings_go_with_the_adapter_and_come_back_with_it \
    a_second_cellbus_as_root_leaves_the_port_exclusive \
    a_second_cellbus_as_root_leaves_a_listeners_rts_low \
    the_advice_on_a_device_policy_cures_it \
    a_shared_bus_is_read_beside_the_service \
    status_needs_no_flags \
    the_manuals_tokens_work_for_the_service \
    a_purge_leaves_only_the_operators_files \
    an_upgrade_from_the_release_keeps_the_config_and_the_readings \
    a_copy_of_the_released_unit_still_reloads
finish_guest
