# shellcheck shell=bash
# An ARM package: built with Debian's Rust, then run under qemu-user and on Debian's kernel.
# The checks on the kernel are in arm-guest.sh.

# Unpacked, so that it does not take the place of the machine's own Rust.
unpack_rust() {
    local architecture
    unpack_with_dependencies "$1" rustc-web libstd-rust-web-dev
    for architecture in arm64 armhf; do
        private_apt "$architecture" apt-get update -qq
        unpack_packages "$1" "$architecture" libstd-rust-web-dev
    done
    cat >"$1/rustc" <<END
#!/bin/sh
LD_LIBRARY_PATH='$1/usr/lib/x86_64-linux-gnu' exec '$1/usr/bin/rustc' --sysroot '$1/usr' "\$@"
END
    chmod +x "$1/rustc"
}

# Prints the package's path.
build_arm_package() {
    local linker=CARGO_TARGET_${rust_target^^}_LINKER
    env RUSTC="$work/rust/rustc" "${linker//-/_}=$triplet-gcc" CARGO_TARGET_DIR="$work/build-arm" \
        packaging/build-deb.sh --target "$rust_target" --emulator "$emulator" --out "$work"
}

describe_architecture() {
    case $1 in
    arm64) rust_target=aarch64-unknown-linux-gnu triplet=aarch64-linux-gnu qemu=aarch64 cpu=cortex-a53 kernel=arm64 ;;
    armhf) rust_target=armv7-unknown-linux-gnueabihf triplet=arm-linux-gnueabihf qemu=arm cpu=cortex-a7 kernel=armmp ;;
    esac
    emulator=$scratch/qemu-$qemu
    cat >"$emulator" <<END
#!/bin/sh
LD_LIBRARY_PATH='$qemu_libraries' exec '$work/qemu/usr/bin/qemu-$qemu' -cpu $cpu -L /usr/$triplet "\$@"
END
    chmod +x "$emulator"
}

# The expected readings were made on amd64.
# usage: expect_replay RECORDING SCHEME [SIMULATOR_FLAG...]
expect_replay() {
    local files=$PWD/tests/released wrong
    start_simulator "$2" "${cellbus[@]}" simulate --replay "$files/$1.recording.txt" "${@:3}"
    sed "s|PORT\"|$2://127.0.0.1:$simulator_port\"\ntimeout = '3s'|; s|^map = \"|&$files/|" "$files/$1.config.toml" >"$scratch/replay.toml"
    "${cellbus[@]}" read --json --config "$scratch/replay.toml" >"$scratch/read.json"
    wrong=$(jq --compact-output --slurpfile expected "$files/$1.readings.jsonl" \
        '$expected - [.[0].points[] | [.metric, .labels, .value, .text]]' "$scratch/read.json")
    [[ $wrong == '[]' ]] || fail "$1 did not give $wrong"
    stop_background
}

under_qemu_user_recordings_give_the_released_readings_over_tcp() {
    expect_replay repey-tcp tcp
    expect_replay seplos-ascii rtu+tcp --framing ascii
    expect_replay ea rtu+tcp
    expect_replay jk-frames rtu+tcp
}

# A kernel, and a root with a shell and the drivers for an FTDI adapter.
make_arm_system() {
    local image
    private_apt "$2" apt-get update -qq
    image=$(private_apt "$2" apt-cache depends "linux-image-$3" | awk '$1 == "Depends:" { print $2 }')
    unpack_packages "$1/kernel" "$2" "$image"
    unpack_packages "$1/root" "$2" bash busybox libc6 libgcc-s1 libtinfo6
    mv "$1"/kernel/boot/vmlinuz-* "$1/vmlinuz"
    depmod --basedir "$1/kernel" "${image#linux-image-}"
    modprobe --dirname "$1/kernel" --set-version "${image#linux-image-}" --show-depends --all xhci_pci ftdi_sio |
        awk '$1 == "insmod" && !seen[$2]++ { print $2 }' >"$1/modules"
    mkdir "$1"/root/{dev,proc,sys,tmp,modules}
    xargs cp --target-directory "$1/root/modules" <"$1/modules"
    sed 's|.*/||' "$1/modules" >"$1/root/modules/order"
    rm -r "$1/kernel" "$1/modules" "$1/root/usr/share"
}

# Adds the checks to the package's files.
make_initramfs() {
    local root=$scratch/$1 program
    cp -a "$work/$1/root/." "$root"
    cp .ci/platforms.d/checks.sh "$root"
    install -m 755 .ci/platforms.d/arm-guest.sh "$root/init"
    for program in show-rs485 set-clock; do
        "$triplet-gcc" -Wall -Werror -o "$root/bin/$program" ".ci/platforms.d/$program.c"
    done
    (cd "$root" && find . | cpio --quiet --create --format newc --owner 0:0) >"$scratch/initramfs"
}

# Makes the PL011, which is a Raspberry Pi's UART too, a board's RS-485 port with settings of its own.
# usage: make_device_tree QEMU_ARGUMENT...
make_device_tree() {
    local tree=$scratch/board.dtb uart=/pl011@9000000
    qemu_system "$qemu" "$@" -machine "dumpdtb=$tree" 2>/dev/null
    fdtput --delete "$tree" /chosen stdout-path
    fdtput "$tree" "$uart" rs485-rts-active-low
    fdtput "$tree" "$uart" rs485-rx-during-tx
    fdtput --type u "$tree" "$uart" rs485-rts-delay 3 4
}

run_arm() {
    local rust_target triplet qemu cpu kernel emulator package cellbus machine devices=() battery
    describe_architecture "$1"
    install_packages binutils cpio device-tree-compiler jq kmod "gcc-$triplet" "libc6-dev-$1-cross"
    keep qemu unpack_qemu
    keep rust unpack_rust
    keep "$1" make_arm_system "$1" "$kernel"
    package=$(build_arm_package)
    expect 0 "$1" dpkg-deb --field "$package" Architecture
    dpkg-deb --extract "$package" "$scratch/$1"
    cellbus=("$emulator" "$scratch/$1/usr/bin/cellbus")
    run_checks under_qemu_user_recordings_give_the_released_readings_over_tcp

    machine=(-machine 'virt,highmem=off' -cpu "$cpu" -m 512)
    make_initramfs "$1"
    make_device_tree "${machine[@]}"
    for battery in usb_battery uart_battery; do
        start_battery "${cellbus[@]}"
        devices+=(-chardev "socket,id=$battery,host=127.0.0.1,port=$simulator_port,nodelay=on")
    done
    run_guest "$1" "$qemu" "${machine[@]}" "${devices[@]}" -serial chardev:uart_battery \
        -device qemu-xhci -device usb-serial,chardev=usb_battery -device pci-serial,chardev=console \
        -dtb "$scratch/board.dtb" -kernel "$work/$1/vmlinuz" -initrd "$scratch/initramfs" \
        -append 'console=ttyS0 quiet panic=-1'
    echo "the package is $package"
}
