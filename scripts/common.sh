# shellcheck shell=bash
# What the other scripts share. Sourced from the repository's root.

fail() {
    echo "error: $*" >&2
    exit 1
}

# Installs those of the named Debian or Ubuntu packages that are missing.
install_packages() {
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian or Ubuntu. If the build fails, install your system's form of: $*" >&2
        return
    fi
    local package missing=() as_root=()
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    if [ "$(id -u)" != 0 ]; then
        command -v sudo >/dev/null || fail "packages are missing; as root, run: apt-get install ${missing[*]}"
        as_root=(sudo)
    fi
    echo "Installing ${missing[*]}" >&2
    # One broken source need not stop us: the installation says whether the others were enough.
    "${as_root[@]}" apt-get update -qq </dev/null >&2 || true
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq -y --no-install-recommends -o DPkg::Lock::Timeout=300 "${missing[@]}" </dev/null >&2
}

# Whether the cargo on PATH is this version or later.
has_cargo() {
    local version
    version=$(cargo --version 2>/dev/null | cut -d' ' -f2) || true
    [ -n "$version" ] && printf '%s\n' "$1" "$version" | sort -CV
}

# Makes `cargo build` work, with no ROS.
install_build_tools() {
    local needed
    needed=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
    has_cargo "$needed" || export PATH="${CARGO_HOME:-$HOME/.cargo}/bin:$PATH"
    has_cargo "$needed" ||
        fail "Rust $needed or later is needed; get it from https://rustup.rs, or run \`rustup update\`, and run this again"
    install_packages build-essential pkg-config libopenblas-dev libapriltag-dev
}

# Installs a requirements file into .ros/venv, unless that was done since the file last changed.
install_requirements() {
    local installed=".ros/venv/installed-${1//\//-}"
    cmp -s "$1" "$installed" && return
    .ros/venv/bin/pip install --quiet --no-input --disable-pip-version-check -r "$1"
    cp "$1" "$installed"
}

# Builds the ROS package in this folder into .ros/venv. Debug selects cargo's dev profile, which is optimised.
colcon_build() {
    CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target} colcon --log-level error --log-base .ros/log build \
        --paths "$1" --build-base .ros/build --install-base .ros/venv --merge-install \
        --cmake-args --no-warn-unused-cli -Wno-dev -DCMAKE_BUILD_TYPE=Debug \
        -DPython3_EXECUTABLE="$PWD/.ros/venv/bin/python" </dev/null
}

# Builds our stand-in for this message package, unless the package is there.
provide_messages() {
    ament_index packages "$1" >/dev/null 2>&1 || colcon_build "scripts/ros/$1"
}
