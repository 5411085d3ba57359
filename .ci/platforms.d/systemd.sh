# shellcheck shell=bash
# The amd64 package under a live systemd. The checks are in systemd-guest.sh.

RELEASED_COMMIT=534f742

make_image() {
    local packages=systemd-sysv,udev,dbus,linux-image-amd64,procps,curl,openssl,sudo
    # shellcheck disable=SC2016 # mmdebstrap gives its hooks the new root as $1.
    debian_sources | "${as_root[@]}" mmdebstrap --quiet --variant=apt --include="$packages" \
        --dpkgopt='path-exclude=/lib/modules/*/kernel/drivers/gpu/*' \
        --dpkgopt='path-exclude=/lib/modules/*/kernel/drivers/net/*' \
        --customize-hook='mkdir "$1/checks"' \
        --customize-hook='cp -L "$1/vmlinuz" "$1/initrd.img" "$1/.."' \
        bookworm "$1/root" -
    "${as_root[@]}" mke2fs -q -t ext4 -d "$1/root" "$1/disk.img" 2G
    "${as_root[@]}" rm -r "$1/root"
    "${as_root[@]}" chown -R "$EUID" "$1"
}

# In a folder of its own, or cargo would take what it built for parts of the present cellbus.
build_released_package() {
    mkdir "$1/source"
    git archive "$2" | tar --extract --directory "$1/source"
    mv "$(CARGO_TARGET_DIR=$1/source/target "$1/source/packaging/build-deb.sh" --out "$1")" "$1/cellbus.deb"
    rm -r "$1/source"
}

# /dev/kvm can exist and not work, so a kernel has to boot on it, up to its search for a disk.
has_working_kvm() {
    local log=$scratch/kvm.log
    [[ -w /dev/kvm ]] || return
    QEMU_TIME_LIMIT=15 qemu_system x86_64 -accel kvm -m 256 -kernel "$work/image/vmlinuz" \
        -append 'console=ttyS0 panic=-1' -serial "file:$log" 2>/dev/null
    grep -qs 'Unable to mount root' "$log"
}

make_checks_disk() {
    local files=$scratch/checks package
    package=$(packaging/build-deb.sh --out "$work" ${CELLBUS_BINARY:+--binary "$CELLBUS_BINARY"})
    mkdir "$files"
    cp "$package" "$files/new.deb"
    cp "$work/released/cellbus.deb" "$files/released.deb"
    cp .ci/platforms.d/{checks,systemd-guest}.sh "$files"
    mke2fs -q -t ext4 -d "$files" "$scratch/checks.img" 200M >/dev/null
    dpkg-deb --extract "$package" "$scratch/package"
}

run_systemd() {
    local accelerator=tcg cellbus=$scratch/package/usr/bin/cellbus devices=() battery
    local command='mount /dev/vdb /checks && bash /checks/systemd-guest.sh >/dev/console 2>&1'
    install_packages binutils e2fsprogs mmdebstrap
    keep qemu unpack_qemu
    keep image make_image
    keep released build_released_package "$RELEASED_COMMIT"
    make_checks_disk
    if has_working_kvm; then accelerator=kvm; fi

    for battery in usb_battery hvc_battery; do
        start_battery "$cellbus"
        devices+=(-chardev "socket,id=$battery,host=127.0.0.1,port=$simulator_port,nodelay=on")
    done
    devices+=(-device qemu-xhci -device virtio-serial -device 'virtconsole,chardev=hvc_battery')
    # ttyS1 leads to QEMU's monitor, through which the guest plugs its adapter in. ttyS2 leads nowhere.
    mkfifo "$scratch/monitor.in"
    touch "$scratch/monitor.out"
    devices+=(-chardev "pipe,id=monitor,path=$scratch/monitor" -mon monitor)
    devices+=(-serial chardev:console -serial "file:$scratch/monitor.in" -serial null)

    echo "booting with $accelerator"
    TMPDIR=$scratch run_guest systemd x86_64 -accel "$accelerator" -m 1024 "${devices[@]}" \
        -drive "file=$work/image/disk.img,format=raw,if=virtio,snapshot=on" \
        -drive "file=$scratch/checks.img,format=raw,if=virtio" \
        -kernel "$work/image/vmlinuz" -initrd "$work/image/initrd.img" \
        -append "root=/dev/vda rw console=ttyS0 quiet mitigations=off panic=-1 systemd.run=\"sh -c '$command'\" \
            systemd.run_success_action=poweroff-force systemd.run_failure_action=poweroff-force"
}
