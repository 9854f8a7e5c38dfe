#!/usr/bin/env bash
# Boots a fresh Debian Trixie under systemd-nspawn, with no network, and runs a script of this folder in it.
# Usage, as root: trixie.sh [proof] [upgrade] [suite]. Downloads are kept in $TRIXIE_DIR for the next run.
set -euo pipefail

checkout=$(cd "$(dirname "$0")/../.." && pwd)
folder=${TRIXIE_DIR:-/var/tmp/laundry-trixie}
base=$folder/base
first_release=94b4e91
# They wait in a local archive, so that it is deploy.sh and the Makefile that install them.
packages=(python3-venv coinor-cbc mosquitto mosquitto-clients cage seatd chromium fonts-dejavu-core
    libnss-systemd curl grim jq make shellcheck)

download() {
    mkdir -p "$folder/archive"
    if [[ ! -e $folder/base.done ]]; then
        rm -rf "$base"
        debootstrap --variant=minbase --include=systemd,systemd-sysv,dbus trixie "$base" >"$folder/base.log"
        touch "$folder/base.done"
    fi
    if [[ $(cat "$folder/archive/wanted" 2>/dev/null) != "${packages[*]}" ]]; then
        chroot "$base" apt-get -qq update
        chroot "$base" apt-get -qq install --download-only --no-install-recommends "${packages[@]}"
        mv "$base"/var/cache/apt/archives/*.deb "$folder/archive"
        (cd "$folder/archive" && dpkg-scanpackages . >Packages 2>/dev/null)
        echo "${packages[*]}" >"$folder/archive/wanted"
    fi
    download_wheels wanted <"$checkout/constraints.txt"
}

# Usage: download_wheels NAME <constraints. The list is kept under that name, so that it is fetched once.
download_wheels() {
    cat >"$folder/constraints.txt"
    if ! cmp -s "$folder/constraints.txt" "$folder/wheels/$1"; then
        "$checkout/.venv/bin/pip" download --quiet --dest "$folder/wheels" --python-version 3.13 \
            --only-binary :all: --requirement "$folder/constraints.txt" editables
        cp "$folder/constraints.txt" "$folder/wheels/$1"
    fi
}

# The suite takes the last commit. The other parts take the files as they are, so that a change can be tried.
export_checkout() {
    if [[ $1 == suite ]]; then
        git -C "$checkout" archive HEAD
    else
        git -C "$checkout" ls-files -z --cached --others --exclude-standard |
            tar -C "$checkout" --null --ignore-failed-read -cT -
    fi
}

boot() {
    local root=$folder/$1
    rm -rf --one-file-system "$root"
    cp -a "$base" "$root"
    mkdir "$root/root/checkout"
    export_checkout "$1" | tar -xC "$root/root/checkout"
    if [[ $1 == upgrade ]]; then
        mkdir "$root/root/first"
        git -C "$checkout" archive $first_release | tar -xC "$root/root/first"
        download_wheels $first_release <"$root/root/first/constraints.txt"
    fi
    echo "deb [trusted=yes] file:/srv/archive ./" >"$root/etc/apt/sources.list"
    printf '[global]\nno-index = true\nfind-links = /srv/wheels\n' >"$root/etc/pip.conf"
    printf '127.0.0.1 localhost trixie\n::1 localhost\n' >"$root/etc/hosts"
    : >"$root/etc/resolv.conf"
    cat >"$root/etc/systemd/system/trial.service" <<UNIT
[Unit]
Requires=multi-user.target
After=multi-user.target
SuccessAction=poweroff
FailureAction=poweroff

[Service]
Type=oneshot
User=root
Environment=LANG=C.UTF-8
WorkingDirectory=/root/checkout
ExecStart=bash tests/deploy/$1.sh
ExecStartPost=touch /passed
TimeoutStartSec=90min
StandardOutput=append:/trial.log
UNIT
    touch "$root/trial.log"
    systemd-nspawn --quiet --boot --directory "$root" --hostname trixie --register=no --keep-unit \
        --private-network --resolv-conf=off --link-journal=no --console=pipe \
        --bind-ro "$folder/archive:/srv/archive" --bind-ro "$folder/wheels:/srv/wheels" \
        -- systemd.unit=trial.service </dev/null >"$folder/$1.console" 2>&1 &
    tail --pid $! --lines +1 --follow "$root/trial.log"
    [[ -e $root/passed ]] || { echo "The $1 failed. Its root folder is $root." >&2 && exit 1; }
}

((EUID == 0)) || { echo "A root folder can only be made and booted as root." >&2 && exit 2; }
# Two containers at once would share their control groups, and remove those of each other's services.
exec 9>/run/lock/laundry-trixie
flock --nonblock 9 || { echo "Another run is under way." >&2 && exit 2; }
download
for part in "$@"; do
    [[ $part =~ ^(proof|upgrade|suite)$ ]] || { echo "$part: the parts are proof, upgrade and suite." >&2 && exit 2; }
    boot "$part"
done
