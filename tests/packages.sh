# shellcheck shell=bash
# Sourced by the test scripts: gets their tools from Debian 12 and PyPI.
#
# apt runs with lists of its own here, so the machine's sources and architectures stay as they are.

cache=${FLIGHTD_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/flightd}
mkdir -p "$cache/apt/lists/partial" "$cache/apt/archives/partial"

debian_sources() {
    local suite
    for suite in bookworm bookworm-updates bookworm-backports; do
        echo "deb http://deb.debian.org/debian $suite main"
    done
    echo "deb http://deb.debian.org/debian-security bookworm-security main"
}

# own_apt apt-get|apt-cache ARG...
own_apt() (
    local options=(
        -o "Dir::Etc::SourceList=$cache/apt/sources.list" -o Dir::Etc::SourceParts=-
        -o "Dir::State::Lists=$cache/apt/lists" -o "Dir::Cache=$cache/apt"
        -o Dir::Cache::pkgcache=pkgcache.bin -o "APT::Sandbox::User=$(id -un)"
        -o APT::Architectures::=amd64 -o APT::Architectures::=arm64 -o APT::Architectures::=armhf
        -o Acquire::Retries=3 -o DPkg::Lock::Timeout=600 -qq
    )
    exec 9>"$cache/apt/flock"
    flock 9
    if [[ -z $(find "$cache/apt" -maxdepth 1 -name updated -mmin -60) ]]; then
        debian_sources >"$cache/apt/sources.list"
        apt-get "${options[@]}" --error-on=any update >&2 || exit
        touch "$cache/apt/updated"
    fi
    "$1" "${options[@]}" "${@:2}" 9>&-
)

# install_packages NAME[/SUITE]...: installs those that are missing, and never removes another.
install_packages() {
    local package missing=()
    for package; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "${package%/*}" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID)); then
        echo "$0: run as root, or install: ${missing[*]}" >&2
        return 1
    fi
    DEBIAN_FRONTEND=noninteractive own_apt apt-get install -y --no-remove --no-install-recommends \
        "${missing[@]}" >/dev/null
}

install_qemu() {
    install_packages {qemu-{system-{arm,common,data},user,utils},libbrlapi0.8}/bookworm-backports
}

# unpack_packages FOLDER NAME[:ARCH][=VERSION]...: their files, without installing them.
unpack_packages() {
    local debs deb
    debs=$(mktemp -d)
    mkdir -p "$1"
    (cd "$debs" && own_apt apt-get download "${@:2}")
    for deb in "$debs"/*.deb; do
        dpkg --fsys-tarfile "$deb" | tar -x --keep-directory-symlink -C "$1"
    done
    rm -r "$debs"
}

# python_tools NAME REQUIREMENT...: puts a virtual environment with these on the PATH.
python_tools() {
    local venv=$cache/venv/$1
    if [[ $(cat "$venv/requirements" 2>/dev/null) != "${*:2}" ]]; then
        python3 -m venv --clear "$venv"
        "$venv/bin/pip" install --quiet "${@:2}"
        echo "${*:2}" >"$venv/requirements"
    fi
    PATH=$venv/bin:$PATH
}
