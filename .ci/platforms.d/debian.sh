# shellcheck shell=bash
# Debian's packages, from the machine's own apt sources.

as_root=(env DEBIAN_FRONTEND=noninteractive)
((EUID == 0)) || as_root=(sudo "${as_root[@]}")

# The lines of a sources.list that has only Debian's own archives.
debian_sources() {
    # shellcheck disable=SC2016 # apt fills these in.
    apt-get indextargets --format 'deb $(REPO_URI) $(RELEASE) $(COMPONENT)' 'Origin: Debian' 'Component: main' | sort -u
}

# usage: install_packages PACKAGE...
install_packages() {
    local package missing=()
    for package in "$@"; do
        [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2>&1) == installed ]] || missing+=("$package")
    done
    [[ ${#missing[@]} == 0 && -n $(debian_sources) ]] && return
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" apt-get install -y -qq --no-install-recommends --no-remove -o DPkg::Lock::Timeout=600 "${missing[@]}"
}

# Runs an apt program with package lists of its own, so that the machine needs no foreign architecture.
# usage: private_apt ARCHITECTURE PROGRAM ARGUMENT...
private_apt() {
    local state=$work/apt/$1
    local options=(-o "APT::Architecture=$1" -o "APT::Architectures=$1" -o "Dir::State::Lists=$state/lists"
        -o "Dir::Cache=$state" -o "Dir::Etc::SourceList=$state/sources.list" -o Dir::Etc::SourceParts=-
        -o "APT::Sandbox::User=$(id -un)" -o Debug::NoLocking=true)
    [[ $1 == amd64 ]] || options+=(-o Dir::State::Status=/dev/null)
    mkdir -p "$state/lists/partial" "$state/archives/partial"
    debian_sources >"$state/sources.list"
    "$2" "${options[@]}" "${@:3}"
}

# Unpacks these packages and no others, and installs nothing.
# usage: unpack_packages FOLDER ARCHITECTURE PACKAGE...
unpack_packages() {
    local downloads=$1.downloads package
    mkdir -p "$1" "$downloads"
    (cd "$downloads" && private_apt "$2" apt-get download -qq "${@:3}")
    for package in "$downloads"/*.deb; do
        dpkg-deb --extract "$package" "$1"
    done
    rm -r "$downloads"
}

# Unpacks packages for this machine, with those of their dependencies that it lacks.
# usage: unpack_with_dependencies FOLDER PACKAGE...
unpack_with_dependencies() {
    local lacking
    private_apt amd64 apt-get update -qq
    lacking=$(private_apt amd64 apt-get install --simulate --no-install-recommends "${@:2}" | awk '$1 == "Inst" { print $2 }')
    # shellcheck disable=SC2086 # One word for each package.
    unpack_packages "$1" amd64 "${@:2}" $lacking
}
