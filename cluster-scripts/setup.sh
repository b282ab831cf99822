# shellcheck shell=bash
# What the demo, tests/run and .ci/ share: installing packages, and timing stages.
# It needs only what a minimal Debian has.

# Debian's python3-* packages are seen by this interpreter alone, and another may be first on PATH.
# shellcheck disable=SC2034
python=/usr/bin/python3

say() {
    printf '%s\n' "$*" >&2
}

# listed_packages FILE...: the package names in these lists, without the comments.
listed_packages() {
    sed -e 's/#.*//' -e 's/[[:space:]]//g' -e '/^$/d' "$@"
}

# install_missing: reads package names, and installs those that are not there yet.
install_missing() {
    local package missing=() as_root=()
    if ! command -v apt-get >/dev/null; then
        say "There is no apt-get here. Going on in the hope that you have the equivalents of:"
        say "  $(xargs)"
        return
    fi
    while read -r package; do
        if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed* ]]; then
            missing+=("$package")
        fi
    done < <(sort -u)
    if ((${#missing[@]} == 0)); then
        return
    fi

    if ((EUID != 0)); then
        if ! command -v sudo >/dev/null; then
            say "Some Debian packages are missing, and there is no sudo. As root, run:"
            say "  apt-get update && apt-get install --no-install-recommends ${missing[*]}"
            return 3
        fi
        as_root=(sudo)
    fi
    say "Installing the missing Debian packages with ${as_root[*]:+sudo }apt-get: ${missing[*]}"
    local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive
        apt-get -q -o DPkg::Lock::Timeout=300 -o Acquire::Retries=3)
    # One source that cannot be reached need not matter; if it does, the next command says so.
    "${apt[@]}" update >&2 </dev/null || say "apt-get update failed; trying the lists at hand."
    if ! "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >&2 </dev/null; then
        say "apt-get could not install the packages; the reason is above."
        return 3
    fi
}

# quietly COMMAND...: shows the command's output only if it fails.
quietly() {
    local output status=0
    output=$("$@" 2>&1) || status=$?
    if ((status != 0)); then
        say "$output"
    fi
    return "$status"
}

# stage NAME COMMAND...: runs the command, and says how it went and how long it took.
stage() {
    local name=$1 began=$SECONDS status=0 outcome=ok
    shift
    say "== $name"
    "$@" || { status=$? outcome=FAILED; }
    say "== $name: $outcome, $((SECONDS - began)) s"
    return "$status"
}

# build_programs ROOT: builds ringkv-node and ringkv in ROOT/build, unless RINGKV_BIN names others.
build_programs() {
    [[ -z ${RINGKV_BIN-} ]] || return 0
    say "Building ringkv in $1/build"
    if ! quietly cmake -S "$1" -B "$1/build" ||
        ! quietly cmake --build "$1/build" --parallel "$(nproc)" --target ringkv-node ringkv-cli; then
        say "The build failed; the reason is above."
        return 3
    fi
}
