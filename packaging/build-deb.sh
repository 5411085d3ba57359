#!/usr/bin/env bash
# Builds the Debian package and prints its path.
set -euo pipefail
shopt -s inherit_errexit nullglob
umask 022

usage="usage: $0 [--target RUST_TARGET [--emulator PROGRAM]] [--binary FILE] [--out FOLDER]
  --target    build for another machine, such as aarch64-unknown-linux-gnu
  --emulator  what runs that machine's binary here, such as qemu-aarch64; it saves a second build
  --binary    package this binary instead of building one
  --out       where the package goes; target/debian by default"

fail() {
    echo "error: $*" >&2
    exit 2
}

target='' emulator='' binary='' out=''
while (($#)); do
    case $1 in
    --target) target=${2:?$usage} ;;
    --emulator) emulator=${2:?$usage} ;;
    --binary) binary=$(realpath -e "${2:?$usage}") ;;
    --out) out=$(realpath -m "${2:?$usage}") ;;
    -h | --help) echo "$usage" && exit ;;
    *) fail "unknown option $1"$'\n'"$usage" ;;
    esac
    shift 2
done

cd "$(dirname "$0")/.."
target_dir=$(realpath -m "${CARGO_TARGET_DIR:-target}")
out=${out:-$target_dir/debian}
maintainer="${DEBFULLNAME:-The cellbus authors} <${DEBEMAIL:-cellbus@example.org}>"
# Not exported: cargo would rebuild ring, and all above it, whenever it changed.
epoch=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}

case $target in
'') architecture=$(dpkg --print-architecture) ;;
x86_64-*) architecture=amd64 ;;
aarch64-*) architecture=arm64 ;;
arm*hf) architecture=armhf ;;
*) fail "no Debian architecture is known for the target $target" ;;
esac

if [[ -z $binary ]]; then
    cargo build --release --locked --bin cellbus --target-dir "$target_dir" ${target:+--target "$target"}
    binary=$target_dir/$target/release/cellbus
fi

# Man pages and completions come from the program, so they need one that runs on this machine.
cellbus() {
    if [[ -z $target || -n $emulator ]]; then
        ${emulator:+"$emulator"} "$binary" "$@"
    else
        cargo run --quiet --locked --bin cellbus -- "$@"
    fi
}

# Read from the binary itself, because dpkg-shlibdeps needs the other machine's libraries installed.
library_packages() {
    local library glibc
    glibc=$(readelf --version-info "$binary" | sed -n 's/.*Name: GLIBC_\([0-9.]\+\).*/\1/p' | sort -V | tail -1)
    for library in $(readelf --dynamic "$binary" | sed -n 's/.*(NEEDED).*\[\(.*\)\]/\1/p'); do
        case $library in
        libc.so.*) printf 'libc6 (>= %s), ' "$glibc" ;;
        libgcc_s.so.*) printf 'libgcc-s1 (>= 4.2), ' ;;
        libm.so.* | libdl.so.* | libpthread.so.* | librt.so.* | ld-linux*) ;;
        *) fail "no package is known for the library $library" ;;
        esac
    done
}

# One line for each crate that is linked in: name vVERSION|licence|repository.
linked_crates() {
    cargo tree --quiet --locked --package cellbus ${target:+--target "$target"} --edges normal,no-proc-macro \
        --prefix none --format '{p}|{l}|{r}' | sed '1d; s/ (\*)$//' | sort -u
}

copyright() {
    cat LICENSE
    cat <<END

The binary also holds the Rust standard library (MIT OR Apache-2.0) and the
unmodified crates below. The notices they ship are in third-party-notices.gz.
Where a crate offers a choice, it is used under a licence other than the GPL.
Full texts: /usr/share/common-licenses/Apache-2.0 and
/usr/share/common-licenses/MPL-2.0.

END
    sed 's/|/: /; s/|$//; s/|/, source at /' <<<"$crates"
}

third_party_notices() {
    local name version folders file
    while read -r name version; do
        folders=("${CARGO_HOME:-$HOME/.cargo}"/registry/src/*/"$name-${version#v}"/)
        ((${#folders[@]})) || fail "the source of $name $version is not in cargo's cache; run cargo fetch"
        for file in "${folders[0]}"{LICEN[CS]E,LICENSES/,[Ll]icen[cs]e,COPYING,COPYRIGHT,NOTICE}*; do
            [[ -f $file ]] || continue
            printf '\n===== %s %s: %s =====\n\n' "$name" "$version" "${file##*/}"
            cat "$file"
        done
    done < <(cut -d'|' -f1 <<<"$crates")
}

# Writes standard input to a path in the package.
put() {
    install -D -m 644 /dev/stdin "$root/$1"
}

root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
chmod 755 "$root"
doc=usr/share/doc/cellbus
# In Debian's order, 1.0.0~rc1 comes before 1.0.0.
version=$(cellbus --version | sed 's/^cellbus //; s/-/~/g')
crates=$(linked_crates)
libraries=$(library_packages)

install -D -m 755 "$binary" "$root/usr/bin/cellbus"
put etc/cellbus/cellbus.toml <packaging/cellbus.toml
put lib/systemd/system/cellbus.service <packaging/cellbus.service
put usr/lib/sysusers.d/cellbus.conf <packaging/cellbus.sysusers
cellbus generate completions bash | put usr/share/bash-completion/completions/cellbus
cellbus generate completions zsh | put usr/share/zsh/vendor-completions/_cellbus
cellbus generate completions fish | put usr/share/fish/vendor_completions.d/cellbus.fish
mkdir -p "$root/usr/share/man/man1" "$root/$doc/examples"
cellbus generate man "$root/usr/share/man/man1"
gzip -9n "$root"/usr/share/man/man1/*
cp -r --no-preserve=mode docs "$root/$doc/manual"
cp -r --no-preserve=mode config.example.toml device-maps monitoring "$root/$doc/examples"
copyright | put $doc/copyright
third_party_notices | gzip -9n | put $doc/third-party-notices.gz
gzip -9n <<END | put $doc/changelog.gz
cellbus ($version) unstable; urgency=medium

  * Package cellbus $version; the source repository's history lists the changes.

 -- $maintainer  $(date --utc --rfc-email --date "@$epoch")
END

size=$(du -sk --apparent-size "$root" | cut -f1)
(cd "$root" && find lib usr -type f -print0 | sort -z | xargs -0 md5sum) | put DEBIAN/md5sums
put DEBIAN/conffiles <<</etc/cellbus/cellbus.toml
install -m 755 packaging/debian/{postinst,prerm,postrm} "$root/DEBIAN"
# procps has the /bin/kill that a copy of an earlier unit reloads with.
put DEBIAN/control <<END
Package: cellbus
Version: $version
Architecture: $architecture
Maintainer: $maintainer
Installed-Size: $size
Depends: ${libraries}init-system-helpers (>= 1.54), procps, systemd | systemd-sysusers
Suggests: prometheus
Section: net
Priority: optional
Description: gateway from battery monitors and chargers to Prometheus
 cellbus polls battery monitors, battery management systems and chargers over
 RS-485 and Ethernet, decodes them from TOML device maps, and publishes their
 readings as Prometheus metrics and through a REST API.
END

package=$out/cellbus_${version}_$architecture.deb
mkdir -p "$out"
SOURCE_DATE_EPOCH=$epoch dpkg-deb --root-owner-group -Zgzip --build "$root" "$package" >&2
echo "$package"
