#!/usr/bin/env bash
# Runs inside the root folder of trixie.sh: deploy.sh as a technician would use it, under real systemd.
# shellcheck disable=SC2016,SC2317 # Functions and quoted commands are run by `check`.
set -euo pipefail

source tests/deploy/checks.sh

logged() { [[ $(journalctl --unit "$1") == *"$2"* ]]; }
coils() { cat "$BOARD/coils"; }
safe_enough() { systemd-analyze security --threshold=30 --no-pager "$1"; }
exposure() { systemd-analyze security --no-pager "$1" | tail -n 1; }
publish() { mosquitto_pub -V 5 -q 1 -u "$1" -P "$(sed -n "s/^$1://p" /etc/laundry/broker-logins)" -t "$2" -m '{}' 2>&1; }
denied() { [[ $(publish "$@") == *"Not authorized"* ]]; }

photograph() {
    XDG_RUNTIME_DIR=/run/laundry-kiosk grim /root/kiosk.png && (($(stat -c %s /root/kiosk.png) > 20000))
}

load() {
    jq -n --arg machine "$1" --arg program "${2:-cotton}" \
        '{$machine, $program, earliest: (now + 36000 | todate), deadline: (now + 50000 | todate)}' |
        curl -fsS --json @- "$API/api/v1/jobs" | jq -r .id
}

everything() {
    find /opt/laundry /etc/laundry /etc/mosquitto /etc/systemd /usr/local/bin /etc/passwd /etc/group \
        /var/lib/dpkg/status -printf '%p %T@ %m %u %g\n' | sort
    systemctl show --property InvocationID laundry laundry-kiosk mosquitto
}

# Makes the next release: the first one, with this Python run before its controller.
next_release() {
    cp /root/app.py edge/app.py
    printf '\n_run = run\n\n\ndef run(*arguments):\n    import os, sqlite3, threading\n    %s\n    _run(*arguments)\n' "$1" >>edge/app.py
}
in_database() { echo "sqlite3.connect('/var/lib/laundry/laundry.db').executescript(\"$1\")"; }

cp edge/app.py /root/app.py
apt-get -qq update
apt-get -qq install --no-install-recommends curl grim jq mosquitto-clients >/dev/null 2>&1
systemctl --version | sed -n 1p

echo "A first install, with no site"
before=$(everything 2>&1 || true)
check "a dry run ends well" deploy --dry-run --kiosk
check "and changes nothing" prints "$before" eval 'everything 2>&1'
check "deploy.sh ends well" deploy
check "no example is installed" test ! -e /etc/laundry/site.toml
systemctl start laundry
check "so the service cannot start" not systemctl is-active laundry
check "laundry init writes a site that the service can read" eval 'laundry init < <(yes "") && laundry check && runuser -u laundry test -- -r /etc/laundry/site.toml'
rm /etc/laundry/site.toml

echo "A site, the broker and the kiosk"
start_board tests/deploy/site.toml
# There is no display here, so the compositor draws in memory.
mkdir /etc/systemd/system/laundry-kiosk.service.d
printf '[Service]\nEnvironment=WLR_BACKENDS=headless WLR_RENDERER=pixman\n' >/etc/systemd/system/laundry-kiosk.service.d/headless.conf
check "deploy.sh ends well" deploy --config tests/deploy/site.toml --broker --kiosk
check "the controller answers" healthy
check "it runs as laundry" prints laundry stat -c %U "/proc/$(show laundry MainPID)"
check "its temporary files are in RAM" prints tmpfs stat -fc %T "$(tr '\0' '\n' <"/proc/$(show laundry MainPID)/environ" | sed -n 's/^TMPDIR=//p')"
check "CBC passes its self-test in the sandbox" prints null eval "laundry status --json | jq '[.notices[] | select(.code == \"solver\")][0]'"
check "other users cannot read the site's file" not runuser -u nobody cat /etc/laundry/site.toml
check "the units are valid" prints '' eval 'systemd-analyze verify laundry{,-box@a,-backup,-kiosk}.service laundry-backup.timer 2>&1 --man=no'
for unit in laundry laundry-backup laundry-kiosk; do
    check "$(exposure $unit)" safe_enough $unit
done
check "the kiosk draws more than a plain screen" soon photograph
check "the controller has logged in to the broker" soon logged laundry "Connected to the broker"
check "a client with no login is refused" not mosquitto_pub -t laundry/elm/request -m '{}'
check "and so is a wrong password" not mosquitto_pub -u elm -P wrong -t laundry/elm/request -m '{}'
check "a box writes its own topics" prints '' publish elm-box-cellar laundry/elm/boxes/cellar/test
check "but cannot order a wash" denied elm-box-cellar laundry/elm/request

echo "A second run"
before=$(everything)
sed 's/price = 1.0/price = 2.0/' tests/deploy/site.toml >/root/other.toml
check "deploy.sh ends well, given another site's file" deploy --config /root/other.toml
check "no file has changed, and nothing has restarted" diff <(echo "$before") <(everything)
check "the kiosk has not had to restart" prints 0 show laundry-kiosk NRestarts

echo "An upgrade"
first=$(release) waiting=$(load waits) held=$(load held rinse)
laundry start held >/dev/null
soon prints 100 coils && touch "$BOARD/input-0"
check "a machine runs on a held line" soon prints running job "$held"
next_release pass
pid=$(show laundry MainPID)
deploy --forecast &
check "deploy.sh waits for it" soon said "Waiting for a machine"
sleep 7
check "and leaves the service and the line alone" prints "$pid 100" eval 'echo "$(show laundry MainPID) $(coils)"'
soon has_run_a_minute "$held" && rm "$BOARD/input-0"
check "it ends well once the machine has stopped" wait $!
check "the new release runs" eval "healthy && [[ $(release) != $first ]]"
check "the database was backed up" compgen -G '/var/lib/laundry/backups/*.db.gz'
check "the waiting job is kept" prints waiting job "$waiting"
check "--forecast has added scikit-learn" /opt/laundry/current/venv/bin/python -c 'import sklearn'
second=$(release)
check "a later run keeps it" eval "deploy && [[ \$(release) == $second ]]"

echo "Failed upgrades"
pid=$(show laundry MainPID)
sed -i.sound 's/"click>=[^"]*"/"click<1"/' pyproject.toml
check "one that pip cannot install is refused" fails_with "pip could not install"
check "and the service never stops" prints "$pid" show laundry MainPID
mv pyproject.toml.sound pyproject.toml
next_release "$(in_database 'ALTER TABLE events RENAME TO spoilt'); os._exit(1)"
check "one that spoils the database and crashes is rolled back" fails_with "the one before is running again"
check "the release before runs" eval "healthy && [[ $(release) == $second ]]"
check "the database is as it was" sql 'SELECT count(*) FROM events'
check "the waiting job is kept" prints waiting job "$waiting"
check "the failed release is removed" prints "$(printf '%s\n' "$first" "$second" | sort)" ls -d /opt/laundry/releases/*
next_release "threading.Timer(15, os._exit, [1]).start()"
deploy &
soon said "It is ready" >/dev/null
late=$(load held)
check "one that dies after it was ready is rolled back" not wait $!
check "a job that it took is kept" prints waiting job "$late"
laundry cancel held >/dev/null
next_release "$(in_database "UPDATE jobs SET state = 'starting' WHERE state = 'waiting'; INSERT INTO _sqlite_migrations (name) VALUES ('999')"); os._exit(1)"
check "one that migrates, starts a load and crashes is rolled back" fails_with "the one before is running again"
check "that load is not started again" prints cancelled job "$waiting"

echo "A rollback by hand"
waiting=$(load waits)
mv /etc/pip.conf /root
check "deploy.sh ends well, with no packages to be had" /opt/laundry/current/deploy.sh --rollback
check "the first release runs" eval "healthy && [[ $(release) == $first ]]"
mv /root/pip.conf /etc

echo "A loop that hangs"
load permitted >/dev/null && laundry start permitted >/dev/null
check "a relay is closed" soon prints 010 coils
pid=$(show laundry MainPID)
kill -STOP "$pid"
check "the relay is opened" soon prints 000 coils
check "before the service is back" not systemctl is-active laundry
check "it was the watchdog" logged laundry "Watchdog timeout"
check "the service comes back" soon healthy
check "the waiting job is kept" prints waiting job "$waiting"

echo "Backups, and the technician's commands"
rm /var/lib/laundry/backups/*
check "the timer is running" systemctl is-active laundry-backup.timer
check "its service makes a backup" eval 'systemctl start laundry-backup && gzip -t /var/lib/laundry/backups/*.db.gz'
check "a backup goes to a folder that only root can enter" env -C /root laundry backup copy.db.gz
systemctl stop laundry
check "the service can also be backed up while stopped" systemctl start laundry-backup
check "a backup is restored from that folder" env -C /root laundry restore --exact copy.db.gz
check "no file of the service's is root's" prints '' find /var/lib/laundry ! -user laundry
check "the service starts on it" eval "systemctl start laundry && prints waiting job $waiting"
check "laundry doctor runs from there" eval 'grep -i solver <<<"$(env -C /root laundry doctor | tee /root/doctor.out)"'

echo "A stick, and a bundle"
mkdir -p /media/stick
printf '\n[backup]\nfolder = "/media/stick"\nfull = true\n' >>/etc/laundry/site.toml
systemctl restart laundry
check "with no stick the nightly backup fails" not systemctl start laundry-backup
check "which is a notice" soon eval 'grep "no other disk is mounted" <<<"$(laundry status)"'
mount -t tmpfs -o "uid=$(id -u laundry),mode=700" stick /media/stick
check "with a stick it gets there from the sandbox" eval 'systemctl start laundry-backup && ls /media/stick/elm-*.zip'
check "a bundle is written, also from a closed folder" eval 'bundle=$(env -C /root laundry doctor --bundle)'
check "it has the journal" grep "is ready at" "${bundle-}"
check "and not the broker's password" not grep -F 'with $igns' "${bundle-}"
check "--restore refuses a Pi that has a room" fails_with "for a blank Pi" --restore /media/stick/elm-*.zip
logins=$(</etc/laundry/broker-logins)

echo "Uninstalling"
check "deploy.sh ends well" deploy --uninstall --now
check "nothing runs" not systemctl is-active laundry laundry-kiosk laundry-backup.timer mosquitto
check "no program or unit is left" prints '' find /opt /usr/local/bin /etc/systemd /etc/mosquitto -name 'laundry*'
check "the site and the database are kept" ls /etc/laundry/site.toml /var/lib/laundry/laundry.db
check "--purge removes them" eval 'deploy --uninstall --purge && [[ ! -e /etc/laundry && ! -e /var/lib/laundry ]] && ! id laundry'

echo "From a blank card back to the room"
next_release pass # The checkout still has the release that crashes.
check "deploy.sh ends well" deploy --restore /media/stick/elm-*.zip
check "the controller answers" healthy
check "the load that waited is cancelled" prints cancelled job "$waiting"
check "the broker is back" systemctl is-active mosquitto
check "with the same logins" prints "$logins" cat /etc/laundry/broker-logins
check "no file of the service's is root's" prints '' find /var/lib/laundry ! -user laundry
check "it is removed again" deploy --uninstall --purge --now

echo "A remote box"
next_release pass
check "a name that the site lacks is refused" fails_with 'wiring.box = "attic"' --box attic --config tests/deploy/site.toml
check "deploy.sh ends well" deploy --box cellar
check "the box runs, and no controller" eval 'systemctl is-active laundry-box@cellar && ! systemctl is-enabled laundry'
check "$(exposure laundry-box@cellar)" safe_enough laundry-box@cellar
next_release "pass  # again"
check "an upgrade will not drop a held line unasked" fails_with "a run of remote"
check "with --now it goes through" deploy --now
check "it is uninstalled" eval 'deploy --uninstall --purge --now && ! systemctl is-active laundry-box@cellar'

echo "$passed passed, 0 failed"
