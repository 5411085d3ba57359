#!/usr/bin/env bash
# Installs cellbus from the .deb, the crate and a git URL into a scratch folder, and runs each one's demo
# there. It needs no root and leaves the system alone.
# usage: check-installs.sh [deb] [crate] [git]    (all three by default)
# CELLBUS_BINARY names a stripped binary for the .deb, in place of a release build.
set -euo pipefail
shopt -s inherit_errexit

cd "$(dirname "$0")/.."
# One target folder for all, so that the dependencies are compiled once.
CARGO_TARGET_DIR=$(realpath -m "${CARGO_TARGET_DIR:-target}")
export CARGO_TARGET_DIR
scratch=$(mktemp -d)
demo=''
trap '[[ -z $demo ]] || kill "$demo" || true; rm -rf "$scratch"' EXIT

fail() {
    echo "error: $*" >&2
    exit 1
}

# Passes once every simulated device is up, cells are published and the page is served.
run_demo() {
    local log=$scratch/demo.log deadline=$((SECONDS + 60)) url metrics=''
    : >"$log"
    (cd "$scratch" && exec "$1" demo --listen 127.0.0.1:0) >>"$log" 2>&1 &
    demo=$!
    until [[ $metrics == *$'\nbattery_cell_voltage_volts{'* ]] && ! grep -q '^cellbus_device_up{.* 0$' <<<"$metrics"; do
        if ((SECONDS > deadline)) || ! kill -0 "$demo"; then fail "the demo of $1 did not come up: $(cat "$log")"; fi
        sleep 0.2
        url=$(grep -o -m1 'http://127.0.0.1:[0-9]*' "$log") || continue
        metrics=$(curl --silent --fail --noproxy '*' --max-time 10 "$url/metrics") || true
    done
    curl --silent --show-error --fail --noproxy '*' --max-time 10 --output /dev/null "$url/"
    kill "$demo"
    wait "$demo" || fail "the demo of $1 did not stop cleanly"
    demo=''
}

# The real dpkg and the package's real scripts. The scratch root holds no other package, so the
# dependencies are checked against this machine instead.
scratch_dpkg() {
    PATH=$PATH:/usr/sbin:/sbin fakeroot dpkg --root="$scratch/root" --log="$scratch/dpkg.log" \
        --force-script-chrootless --force-depends "$@" </dev/null >"$scratch/dpkg.out" 2>&1 ||
        fail "dpkg $*: $(cat "$scratch/dpkg.out")"
}

check_deb() {
    local package root=$scratch/root
    local config=$root/etc/cellbus/cellbus.toml link=$root/etc/systemd/system/multi-user.target.wants/cellbus.service
    package=$(packaging/build-deb.sh --out "$scratch" ${CELLBUS_BINARY:+--binary "$CELLBUS_BINARY"})
    lintian --allow-root --fail-on error "$package"
    dpkg-checkbuilddeps -I -d "$(dpkg-deb --field "$package" Depends)" /dev/null

    mkdir -p "$root/var/lib/dpkg"
    scratch_dpkg --install "$package"
    grep -q '^cellbus:' "$root/etc/passwd" || fail "the package made no user"
    [[ -L $link ]] || fail "the package did not enable the service"
    "$root/usr/bin/cellbus" check --config "$config"
    run_demo "$root/usr/bin/cellbus"

    dpkg-deb --raw-extract "$package" "$scratch/next"
    sed -i 's/^Version: .*/&+next/' "$scratch/next/DEBIAN/control"
    dpkg-deb --root-owner-group -Znone --build "$scratch/next" "$scratch/next.deb" >/dev/null
    echo '# edited' >>"$config"
    rm "$link"
    scratch_dpkg --install "$scratch/next.deb"
    grep -q '^Version: .*+next$' "$root/var/lib/dpkg/status" || fail "the upgrade did not happen"
    grep -q '^# edited$' "$config" || fail "the upgrade lost the edited config"
    [[ ! -L $link ]] || fail "the upgrade enabled a disabled service"

    # What systemd and the daemon would have made.
    mkdir -p "$root/var/lib/cellbus/devices"
    scratch_dpkg --remove cellbus
    [[ -d $root/var/lib/cellbus/devices ]] || fail "removal took the state"
    [[ -f $config && ! -e $root/usr/bin/cellbus ]] || fail "removal must take the binary and leave the config"
    scratch_dpkg --purge cellbus
    [[ ! -e $config ]] || fail "the purge left the config"
    [[ ! -e $root/var/lib/cellbus ]] || fail "the purge left the state"
}

# Unoptimised, which shows as well as a release build whether the sources are complete.
cargo_install() {
    local prefix=$scratch/$1
    shift
    cargo install --quiet --debug --locked --root "$prefix" "$@"
    run_demo "$prefix/bin/cellbus"
}

check_crate() {
    cargo package --quiet --locked --no-verify --allow-dirty --package cellbus --target-dir "$scratch/packed"
    mkdir "$scratch/crate"
    # With the archive's old dates, cargo could take the checkout's build for this one.
    tar --extract --touch --strip-components 1 --directory "$scratch/crate" --file "$scratch"/packed/package/cellbus-*.crate
    cargo_install from-crate --path "$scratch/crate"
}

check_git() {
    # A new repository of HEAD's files, because cargo cannot fetch from a shallow checkout.
    git init --quiet --initial-branch main "$scratch/repository"
    git archive HEAD | tar --extract --directory "$scratch/repository"
    git -C "$scratch/repository" add --all --force
    git -C "$scratch/repository" -c user.name=check -c user.email=check@example.org commit --quiet --message check
    cargo_install from-git --git "file://$scratch/repository" cellbus
}

(($#)) || set -- deb crate git
for way in "$@"; do
    started=$SECONDS
    case $way in
    deb) check_deb ;;
    crate) check_crate ;;
    git) check_git ;;
    *) fail "unknown way to install: $way; choose deb, crate or git" ;;
    esac
    echo "ok: $way ($((SECONDS - started)) s)"
done
