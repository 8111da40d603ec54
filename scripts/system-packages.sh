#!/bin/sh
# Usage: system-packages.sh GROUP...   (venv, qt, xvfb)
# Installs the Debian packages of each group where that needs no password; otherwise names them.
set -eu
[ "$(uname)" = Linux ] || exit 0

wanted=""
for group in "$@"; do
    case $group in
        venv) wanted="$wanted python3-venv" ;;
        xvfb) wanted="$wanted xvfb xauth" ;;
        qt) wanted="$wanted libgl1 libegl1 libgl1-mesa-dri libglib2.0-0 libdbus-1-3 libfontconfig1
            fonts-dejavu-core libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1
            libxcb-shape0 libxcb-randr0 libxcb-xinerama0" ;;
    esac
done

if ! command -v dpkg-query >/dev/null; then
    case " $* " in *" xvfb "*) command -v Xvfb >/dev/null || {
        echo "Xvfb is missing. Install this system's equivalents of:" $wanted >&2
        exit 1
    } ;; esac
    exit 0
fi

is_installed() {
    dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null | grep -qx installed
}
missing=""
for package in $wanted; do
    # Newer releases add t64 to some library names.
    is_installed "$package" || is_installed "${package}t64" || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

if [ "$(id -u)" = 0 ]; then
    as_root=""
elif sudo -n true 2>/dev/null; then
    as_root="sudo -n"
else
    echo "Some system packages are missing. Install them, then run make again:" >&2
    echo "    sudo apt-get install$missing" >&2
    exit 1
fi
echo "Installing system packages:$missing"
$as_root apt-get update -qq
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null
