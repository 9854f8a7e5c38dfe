#!/usr/bin/env bash
# Installs, upgrades or removes laundry-edge on Raspberry Pi OS. docs/install.md is its manual.
set -euo pipefail

usage() {
    cat <<'TEXT'
Usage: sudo ./deploy.sh [OPTIONS]      on the Pi
       ./deploy.sh [OPTIONS] USER@HOST over SSH

Installs this checkout, or upgrades to it. The kiosk, the broker, --forecast and --box are remembered.

  --config FILE  The site's file, if the Pi has none yet
  --restore FILE On a blank Pi: become the room in this full backup
  --kiosk        Show the room's page on the Pi's screen
  --broker       Run Mosquitto, with a password and an ACL for each box and device
  --forecast     Add scikit-learn, for the neural network among a building's forecasts
  --box NAME     Make this Pi a remote box, in place of a controller
  --now          Do not wait for machines that need a line held
  --rollback     Go back to the release before this one
  --uninstall    Remove the program. The site's file, the database and the backups stay
  --purge        With --uninstall: remove those too
  --dry-run      List the steps, and change nothing
TEXT
}

readonly HOME_DIR=/opt/laundry ETC=/etc/laundry STATE=/var/lib/laundry UNITS=/etc/systemd/system
readonly CURRENT=$HOME_DIR/current PREVIOUS=$HOME_DIR/previous SITE=$ETC/site.toml
readonly LOGINS=$ETC/broker-logins BROKER_CONF=/etc/mosquitto/conf.d/laundry.conf
readonly SOURCES=(deploy.sh pyproject.toml constraints.txt README.md config docs edge firmware_bridge systemd)
readonly TRIAL_S=35 # Longer than WatchdogSec, so that a loop that hangs is caught.
readonly MOST_WAIT_S=$((4 * 3600))

checkout=$(cd "$(dirname "$0")" && pwd -P)
action=install host='' config='' restore='' box='' kiosk='' broker='' forecast='' now='' purge='' dry_run=''
unit=laundry.service release='' changed=''

# The terminal may be gone in mid-upgrade, which must not end it.
say() { echo "$*" || true; }
fail() { say "Error: $*" >&2 && exit 1; }
refuse() { say "Error: $* See --help." >&2 && exit 2; }

# Every change goes through here, so that a dry run can make none.
step() {
    if [[ $dry_run ]]; then
        say "Would: $1"
    else
        say "== $1"
        "${@:2}"
    fi
}

parse() {
    while (($#)); do
        case $1 in
        --config | --restore | --box)
            [[ ${2-} && $2 != -* ]] || refuse "$1 needs a value."
            printf -v "${1#--}" %s "$2"
            shift
            ;;
        --rollback | --uninstall)
            [[ $action == install ]] || refuse "Give one of --rollback and --uninstall."
            action=${1#--}
            ;;
        --kiosk) kiosk=1 ;;
        --broker) broker=1 ;;
        --forecast) forecast=1 ;;
        --now) now=1 ;;
        --purge) purge=1 ;;
        --dry-run) dry_run=1 ;;
        -h | --help) usage && exit ;;
        -*) refuse "$1 is not an option." ;;
        *)
            [[ $1 =~ ^[A-Za-z0-9_.-]+@[A-Za-z0-9][A-Za-z0-9_.:-]*$ ]] || refuse "$1 is not like pi@laundry.local."
            [[ ! $host ]] || refuse "Give one host at a time."
            host=$1
            ;;
        esac
        shift
    done
    [[ ! $config || (-f $config && -r $config) ]] || refuse "$config is not a file that can be read."
    [[ ! $restore || (-f $restore && -r $restore) ]] || refuse "$restore is not a file that can be read."
    [[ ! $restore || ($action == install && ! $config$box) ]] ||
        refuse "--restore takes none of --config, --box, --rollback and --uninstall."
    [[ ! $box || $box =~ ^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$ ]] || refuse "$box is not a box's name."
    [[ ! $purge || $action == uninstall ]] || refuse "--purge goes with --uninstall."
    [[ $action == install || ! $config$box$kiosk$broker$forecast ]] ||
        refuse "--$action takes none of --config, --box, --kiosk, --broker and --forecast."
}

pack() { tar -C "$checkout" --exclude __pycache__ -cf - "$@" "${SOURCES[@]}"; }

# shellcheck disable=SC2016,SC2029 # What is quoted is for the Pi's shell, and the rest for this one.
over_ssh() {
    local options='' folder
    [[ $action == install ]] || options=--$action
    options+="${config:+ --config site.toml}${box:+ --box $box}${kiosk:+ --kiosk}${broker:+ --broker}"
    options+="${forecast:+ --forecast}${now:+ --now}${restore:+ --restore room.zip}${purge:+ --purge}${dry_run:+ --dry-run}"
    folder=$(COPYFILE_DISABLE=1 pack -z | ssh "$host" 'd=$(mktemp -d) && tar -xzf - -C "$d" && echo "$d"' | tail -n 1) ||
        fail "The files could not be copied to $host."
    [[ $folder =~ ^/[A-Za-z0-9_./-]+$ ]] || fail "$host did not name the folder that it put the files in."
    [[ ! $config ]] || ssh "$host" "cat >$folder/site.toml" <"$config"
    [[ ! $restore ]] || ssh "$host" "cat >$folder/room.zip" <"$restore"
    ssh -t "$host" "trap 'rm -rf $folder' EXIT; cd $folder &&
        \$([ \$(id -u) = 0 ] || echo sudo) bash deploy.sh $options"
}

# What is installed already

recall_choices() {
    local link known=''
    for link in "$UNITS"/multi-user.target.wants/laundry-box@*.service; do
        [[ -L $link ]] && known=${link##*@} && known=${known%.service}
    done
    [[ ! $box || $box == "$known" || ! -L $CURRENT ]] ||
        fail "This Pi is already ${known:+the box }${known:-a controller}. Run --uninstall first."
    box=${box:-$known}
    [[ ! $box ]] || unit=laundry-box@$box.service
    [[ ! $box || ! $kiosk$broker$forecast ]] || refuse "A box has no screen, broker or forecasts of its own."
    [[ ! -L $UNITS/multi-user.target.wants/laundry-kiosk.service ]] || kiosk=1
    [[ ! -e $BROKER_CONF ]] || broker=1
    ! compgen -G "$CURRENT/venv/lib/*/site-packages/sklearn" >/dev/null || forecast=1
}

# The comment at the end of a full backup names the options that the room was installed with.
recall_choices_of_backup() {
    local comment
    [[ ! -e $SITE && ! $box ]] ||
        fail "--restore is for a blank Pi, and this one has a room. See Restoring in docs/backups.md."
    comment=$(tail -c 60 -- "$restore" | tr -cd 'a-z. -')
    [[ $comment == *deploy.sh* ]] || fail "$restore is not a full backup, or is cut short."
    [[ $comment != *--kiosk* ]] || kiosk=1
    [[ $comment != *--broker* ]] || broker=1
    [[ $comment != *--forecast* ]] || forecast=1
}

require_fit_system() {
    ((EUID == 0)) || fail "Run it with sudo, or name a host."
    [[ -d /run/systemd/system && -e /etc/debian_version ]] || fail "It needs Raspberry Pi OS or Debian, with systemd."
    [[ $(getconf LONG_BIT) == 64 ]] || fail "It needs a 64-bit system."
    exec 9>/run/laundry-deploy.lock
    flock --nonblock 9 || fail "Another deploy.sh is running."
}

# With the service's own rights, so that what passes here passes there.
as_service() { (cd / && HOME=/nonexistent timeout 900 setpriv --reuid laundry --regid laundry --init-groups "$@"); }
laundry() { as_service "$1/venv/bin/laundry" "$2" --config "$SITE" "${@:3}"; }
fact() { as_service "$1/venv/bin/python" -P "$1/systemd/facts.py" "$SITE" "${@:2}"; }

# Usage: put FILE MODE [OWNER:GROUP] <content. Sets `changed` if it had to write.
put() {
    local content
    content=$(cat)
    [[ -e $1 && $(<"$1") == "$content" ]] && return
    mkdir -p "$(dirname "$1")"
    (umask 077 && printf '%s\n' "$content" >"$1.new")
    chown "${3:-root:root}" "$1.new"
    chmod "$2" "$1.new"
    sync "$1.new"
    mv "$1.new" "$1"
    changed=1
}

point() { ln -sfn "$2" "$1.new" && mv -T "$1.new" "$1"; }

# Installing

apt_install() {
    local package missing=()
    for package in "$@"; do
        [[ $(dpkg-query --show --showformat '${Status}' "$package" 2>/dev/null) == *"ok installed" ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    apt-get -qq update || true # One unreachable source fails the update, but the install may still work.
    DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 -o Dpkg::Use-Pty=0 \
        install --no-install-recommends "${missing[@]}" >/dev/null || fail "apt could not install ${missing[*]}."
}

install_packages() {
    apt_install "$@"
    if [[ -e /etc/rpi-issue || $(apt-cache show python3-lgpio 2>/dev/null) ]]; then
        apt_install python3-lgpio
    else
        say "This system has no python3-lgpio, so GPIO pins cannot be used. Plugs and Modbus boards can."
    fi
}

make_user() {
    getent group gpio >/dev/null || groupadd --system gpio
    getent passwd laundry >/dev/null ||
        useradd --system --user-group --groups gpio,dialout --home-dir /nonexistent --shell /usr/sbin/nologin laundry
    install -d -m 750 -g laundry "$ETC"
    install -d -m 750 -o laundry -g laundry "$STATE"
}

# A release is named for its files, its Python and its extra, so the same checkout is built once.
build_release() {
    local digest
    digest=$({ pack --sort name --mtime @0 --owner 0 --group 0 --numeric-owner --mode a=r --format gnu &&
        python3 -c 'import sys; print(sys.version_info[:2])' && echo "$forecast"; } | sha256sum)
    release=$HOME_DIR/releases/${digest::12}
    [[ ! -e $release/built ]] || return 0
    rm -rf "$release"
    mkdir -p "$release"
    pack | tar -xC "$release" --no-same-owner
    chmod -R u=rwX,go=rX "$release"
    chmod 755 "$release"/deploy.sh "$release"/systemd/*.sh
    # lgpio comes from the system. The variable, unlike pip's option, also binds the build's own tools.
    python3 -m venv --system-site-packages "$release/venv"
    PIP_CONSTRAINT=$release/constraints.txt "$release/venv/bin/pip" install --quiet --disable-pip-version-check \
        --no-cache-dir --ignore-installed --prefer-binary "$release${forecast:+[forecast]}" ||
        give_up "pip could not install the release."
    sync --file-system "$release"
    touch "$release/built"
}

restore_room() {
    TMPDIR=/dev/shm "$release/venv/bin/laundry" restore --full --config "$SITE" --state-dir "$STATE" "$restore" ||
        fail "$restore is not restored."
    # A second --restore would be refused, and only the backup knows these options.
    say "If a later step fails, go on with: sudo ./deploy.sh${kiosk:+ --kiosk}${broker:+ --broker}${forecast:+ --forecast}"
}

place_config() {
    if [[ $config && ! -e $SITE ]]; then
        "$release/venv/bin/laundry" check --config "$config" >/dev/null || fail "$config is not installed."
        put "$SITE" 640 root:laundry <"$config"
    elif [[ $config && $(<"$config") != "$(<"$SITE")" ]]; then
        say "$SITE is kept as it is, and $config is not used."
    fi
    [[ -e $SITE ]] || return 0
    [[ $(stat -Lc '%U:%G %a' "$SITE") == "root:laundry 640" ]] || { chown root:laundry "$SITE" && chmod 640 "$SITE"; }
    check_config
}

# `laundry check` also refuses a database that a later release has migrated.
check_config() {
    local hint=''
    [[ $action != rollback ]] || hint=' Comment out any key that it does not know.'
    laundry "$release" check >/dev/null ||
        give_up "The release cannot run on $SITE or on its database.$hint See Upgrading in docs/install.md."
    if [[ $box ]]; then
        grep -qxF "$box" <<<"$(fact "$release" boxes)" || give_up "No machine in $SITE has wiring.box = \"$box\"."
    else
        [[ $(fact "$release" state-dir) == "$STATE" ]] || give_up "site.state_dir must be $STATE: the service can write nowhere else."
        [[ $(fact "$release" port) != 0 ]] || give_up "web.port must not be 0: the service's health is checked there."
    fi
}

give_up() {
    [[ ! -L $CURRENT ]] || prune
    fail "$* What was running is left as it was."
}

prune() {
    local one
    for one in "$HOME_DIR"/releases/*; do
        [[ $one -ef $CURRENT || $one -ef $PREVIOUS ]] || rm -rf "$one"
    done
}

activate() {
    local file
    [[ $1 -ef $CURRENT ]] || point "$CURRENT" "$1"
    changed=''
    for file in "$1"/systemd/*.{service,timer} "$1"/systemd/*.d/*.conf; do
        put "$UNITS/${file#"$1/systemd/"}" 644 <"$file"
    done
    [[ ! $changed ]] || systemctl daemon-reload
    put /usr/local/bin/laundry 755 <"$1/systemd/laundry.sh"
    enable_unit "$unit"
    [[ $box ]] || { enable_unit laundry-backup.timer && systemctl start laundry-backup.timer; }
}

enable_unit() { systemctl --quiet is-enabled "$1" || systemctl --quiet enable "$1"; }

# Upgrading

# Usage: by_either_release FUNCTION ARGUMENTS. The installed release is asked first, and then the new one.
# The installed one fails if the site's file has gained a key that it lacks, or if the system has a new Python.
by_either_release() { "$1" "$CURRENT" "${@:2}" 2>/dev/null || "$1" "${release:-$CURRENT}" "${@:2}"; }

wait_for_machines() {
    local state machines began=$SECONDS told=''
    [[ ! $now ]] && systemctl --quiet is-active "$unit" || return 0
    if [[ $box ]]; then
        machines=$(by_either_release fact lines-needed "$box")
        [[ ! $machines ]] || fail "A restart could disturb a run of $machines. When none is running, add --now."
        return
    fi
    # A controller that does not answer cannot be waited for, and the upgrade may be its cure.
    while state=$(by_either_release laundry status --json) && ! grep -Eq '"safe_to_restart": ?true' <<<"$state"; do
        ((SECONDS - began < MOST_WAIT_S)) || fail "The machines were never at rest. Try later, or add --now."
        [[ $told ]] || say "Waiting for a machine that is starting, or needs its line held. Ctrl-C is safe."
        told=1
        sleep 5
    done
}

start_and_watch() {
    local run began
    timeout 120 systemctl start "$unit" || return 1
    run=$(systemctl show --value --property InvocationID "$unit") began=$SECONDS
    say "It is ready. Watching it for $TRIAL_S s."
    while ((SECONDS - began < TRIAL_S)); do
        sleep 1
        systemctl --quiet is-active "$unit" || return 1
    done
    [[ $(systemctl show --value --property InvocationID "$unit") == "$run" ]] && answers
}

# A controller that runs with buttons alone tells systemd that it is ready, but fails this.
answers() { [[ $box ]] || laundry "$CURRENT" status >/dev/null; }
runs() { if systemctl --quiet is-active "$unit"; then answers; else start_and_watch; fi; }
show_log() { journalctl --unit "$unit" --lines 20 --no-pager --output cat >&2 || true; }

switch_release() {
    if [[ -L $CURRENT && ! $release -ef $CURRENT && -e $SITE ]]; then
        upgrade
    else
        activate "$release"
        [[ ! -e $SITE ]] || runs || { show_log && fail "$unit does not run well. Try: sudo laundry doctor"; }
    fi
    prune
}

# --state-dir skips the site's backup.folder, so a stick that hangs cannot keep the room stopped.
back_up_on_card() { as_service "$1/venv/bin/laundry" backup --state-dir "$STATE"; }

upgrade() {
    local old backup='' jobs='' migrations=''
    old=$(readlink "$CURRENT")
    laundry "$old" check &>/dev/null ||
        say "Warning: the installed release fails \`laundry check\`. If the new one fails too, the old could not start again."
    wait_for_machines
    # From here it must reach one release or the other, also if the SSH session drops.
    trap '' HUP INT PIPE
    systemctl stop "$unit"
    if [[ ! $box ]] && compgen -G "$STATE/*.db" >/dev/null; then
        backup=$(by_either_release back_up_on_card) ||
            { systemctl start "$unit" || true; give_up "The database could not be backed up."; }
        say "The database is backed up to $backup."
        jobs=$(fact "$release" jobs) && migrations=$(fact "$release" migrations) || jobs=unknown
    fi
    if activate "$release" && start_and_watch; then
        point "$PREVIOUS" "$old"
        return
    fi
    show_log
    say "The release failed. Going back to ${old##*/}."
    systemctl stop "$unit" || true
    activate "$old"
    [[ ! $backup ]] || put_back_database "$backup" "$jobs" "$migrations" || say "The backup could not be restored."
    prune
    start_and_watch || { show_log && fail "The release failed, and so did the one before. Try: sudo laundry doctor"; }
    fail "The release failed, and the one before is running again."
}

# The failed release may have started a load, which the backup would start a second time.
put_back_database() {
    local jobs
    if jobs=$(fact "$CURRENT" jobs) && [[ $jobs == "$2" ]]; then
        laundry "$CURRENT" restore --exact "$1"
    elif [[ $jobs && $(fact "$CURRENT" migrations) == "$3" ]]; then
        say "Jobs have changed since the backup and the tables have not, so the database is kept."
    else
        laundry "$CURRENT" restore "$1"
    fi
}

# The broker and the kiosk

# Passwords go in on standard input: every user can read a command line, and -U cuts one at a colon.
hash_logins() {
    local login
    install -m 600 /dev/null "$LOGINS.hashed"
    while IFS= read -r login; do
        mosquitto_passwd "$LOGINS.hashed" "${login%%:*}" <<<"${login#*:}"$'\n'"${login#*:}" >/dev/null
    done <"$LOGINS"
    put /etc/mosquitto/laundry.passwords 600 mosquitto:mosquitto <"$LOGINS.hashed"
    rm "$LOGINS.hashed"
}

set_up_broker() {
    local own acl user known logins
    [[ -e $SITE ]] || fail "The broker needs the site's file. Run sudo laundry init, and then this again."
    own=$(fact "$release" login) || fail "The broker is not set up."
    acl=$(fact "$release" acl && { [[ ! -e $ETC/broker-acl ]] || cat "$ETC/broker-acl"; })
    apt_install mosquitto
    logins=$own
    while read -r user; do
        [[ $user != "${own%%:*}" ]] || continue
        known=$(awk -F: -v user="$user" '$1 == user' "$LOGINS" 2>/dev/null) || true
        logins+=$'\n'${known:-$user:$(python3 -c 'import secrets; print(secrets.token_hex(12))')}
    done < <(sed -n 's/^user  *//p' <<<"$acl" | sort -u)
    changed=''
    put "$LOGINS" 600 <<<"$logins"
    [[ ! $changed && ! $LOGINS -nt /etc/mosquitto/laundry.passwords ]] || hash_logins
    put /etc/mosquitto/laundry.acl 600 mosquitto:mosquitto <<<"$acl"
    if [[ $(cat "$BROKER_CONF" 2>/dev/null) != "$(<"$release/systemd/mosquitto.conf")" ]]; then
        put "$BROKER_CONF" 644 <"$release/systemd/mosquitto.conf"
        systemctl restart mosquitto
    elif [[ $changed ]]; then
        systemctl reload-or-restart mosquitto
    fi
    enable_unit mosquitto
    systemctl start mosquitto
    say "The logins of the boxes and devices are in $LOGINS."
}

set_up_kiosk() {
    local port=8080
    [[ ! -e $SITE ]] || port=$(fact "$CURRENT" port)
    changed=''
    put "$ETC/kiosk.env" 644 <<<"PORT=$port"
    getent group render >/dev/null || groupadd --system render
    enable_unit laundry-kiosk.service
    # A new release may have a new page.
    if [[ $changed || ! $1 -ef $CURRENT ]]; then systemctl restart laundry-kiosk; else systemctl start laundry-kiosk; fi
    ! systemctl --quiet is-enabled display-manager.service 2>/dev/null ||
        say "A desktop has the screen. Turn it off: sudo systemctl set-default multi-user.target, and reboot."
}

# Raspberry Pi OS may have one already, and a shorter one has caused reboot loops.
set_hardware_watchdog() {
    [[ -e /dev/watchdog && $(systemctl show --value --property RuntimeWatchdogUSec) == 0 ]] || return 0
    put /etc/systemd/system.conf.d/laundry.conf 644 <<<$'[Manager]\nRuntimeWatchdogSec=1min'
    say "It is on from the next boot."
}

# The three things to do

install_all() {
    local before packages=(python3-venv coinor-cbc)
    before=$(readlink "$CURRENT") || true
    [[ ! $kiosk ]] || packages+=(cage seatd chromium fonts-dejavu-core libnss-systemd)
    step "Install the packages ${packages[*]} python3-lgpio" install_packages "${packages[@]}"
    step "Make the user laundry, $ETC and $STATE" make_user
    step "Build the release in $HOME_DIR/releases${forecast:+, with scikit-learn}" build_release
    [[ ! $restore ]] || step "Put back the room from $restore" restore_room
    step "Check $SITE${config:+, from $config if there is none}" place_config
    step "Run $unit on it. An upgrade waits for the machines, backs up, and goes back if it fails" switch_release
    step "Turn on the hardware watchdog, if it is off" set_hardware_watchdog
    [[ ! $broker ]] || step "Set up Mosquitto, with passwords and an ACL" set_up_broker
    [[ ! $kiosk ]] || step "Run the kiosk" set_up_kiosk "$before"
    if [[ $dry_run ]]; then
        return
    elif [[ -e $SITE ]]; then
        say "Release ${release##*/} is running. To test the site: sudo laundry doctor"
    else
        say "Nothing runs until there is a $SITE. Next: sudo laundry init && sudo systemctl start $unit"
    fi
}

roll_back() {
    [[ -e $PREVIOUS/built && -e $SITE ]] || fail "There is no earlier release to go back to."
    release=$(readlink "$PREVIOUS")
    step "Check $SITE and the database with release ${release##*/}" check_config
    step "Wait for the machines, back up, and run $unit on it" switch_release
    [[ ! $kiosk ]] || step "Restart the kiosk" systemctl restart laundry-kiosk
}

remove_program() {
    local one
    wait_for_machines
    for one in laundry-kiosk.service laundry-backup.timer laundry-backup.service "$unit"; do
        systemctl --quiet disable --now "$one" 2>/dev/null || true
    done
    rm -rf "$UNITS"/laundry{,-box@,-backup,-kiosk}.service{,.d} "$UNITS/laundry-backup.timer" "$HOME_DIR" \
        /usr/local/bin/laundry /etc/systemd/system.conf.d/laundry.conf "$ETC/kiosk.env" /run/laundry /run/laundry-box-*
    systemctl daemon-reload
}

# Mosquitto is stopped too: without these settings it would accept any client on this Pi.
remove_broker() {
    systemctl --quiet disable --now mosquitto
    rm -f "$BROKER_CONF" /etc/mosquitto/laundry.{passwords,acl}
}

remove_data() {
    rm -rf "$ETC" "$STATE"
    ! getent passwd laundry >/dev/null || userdel laundry
}

uninstall() {
    step "Wait for the machines, and remove the units and $HOME_DIR" remove_program
    [[ ! $broker ]] || step "Stop Mosquitto, and remove its laundry settings" remove_broker
    if [[ $purge ]]; then
        step "Remove $ETC, $STATE and the user laundry" remove_data
    else
        say "$ETC and $STATE are kept."
    fi
}

main() {
    parse "$@"
    if [[ $host ]]; then
        over_ssh
        return
    fi
    umask 022
    PATH+=:/usr/sbin
    recall_choices
    [[ ! $restore ]] || recall_choices_of_backup
    [[ $dry_run ]] || require_fit_system
    case $action in
    install) install_all ;;
    rollback) roll_back ;;
    uninstall) uninstall ;;
    esac
}

main "$@"
