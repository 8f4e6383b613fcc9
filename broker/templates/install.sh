#!/bin/sh
set -eu

role=@ROLE@
name=peakshave-$role
bundle=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd)

usage() {
    cat <<END
sudo sh install.sh               install or update the service $name, and start it
sudo sh install.sh --settings    only copy changed settings and logins, with no restart
sh install.sh --into FOLDER      only make a Python environment in FOLDER, as any user

PYTHON names the interpreter. Wheels in a folder called wheels replace the package index.
END
}

fail() {
    echo "error: $1" >&2
    exit "${2:-1}"
}

install_code() {
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "$python is not Python 3.11 or later; install one and name it in PYTHON"
    "$python" -m venv "$1" >&2 ||
        fail "$1: no Python environment could be made; on Debian, apt install python3-venv"
    if [ -d "$bundle/wheels" ]; then
        pip_install "$1" --no-index --find-links "$bundle/wheels" -r "$bundle/requirements.txt"
    else
        pip_install "$1" -r "$bundle/requirements.txt"
    fi
    pip_install "$1" --no-index --no-deps --force-reinstall "$bundle/@WHEEL@"
}

pip_install() {
    environment=$1
    shift
    "$environment/bin/python" -I -m pip install --quiet --disable-pip-version-check \
        --prefer-binary --no-warn-conflicts "$@" >&2 ||
        fail "pip failed; check the network, or put the wheels in $bundle/wheels"
}

install_settings() {
    install -d -m 750 -g "$name" "/etc/$name"
    for file in "$bundle"/*; do
        case $file in *.whl | *.service | */install.sh | */requirements.txt) continue ;; esac
        [ -f "$file" ] || continue
        # Renamed into place, because a running broker may read it at any moment.
        install -m 640 -g "$name" "$file" "/etc/$name/.new"
        mv -f "/etc/$name/.new" "/etc/$name/${file##*/}"
    done
}

need_root() {
    [ "$(id -u)" = 0 ] || fail "a service needs root; use sudo, or try --into FOLDER" 2
}

case $#:${1:-} in
0:)
    need_root
    command -v systemctl >/dev/null || fail "this machine has no systemd; use --into FOLDER"
    if [ $role = broker ] && ! command -v mosquitto >/dev/null; then
        fail "Mosquitto is missing; apt install mosquitto"
    fi
    # The system's own Python, since the service may not look inside home folders.
    python=${PYTHON:-/usr/bin/python3}
    umask 022
    install_code "/opt/$name"
    id "$name" >/dev/null 2>&1 ||
        useradd --system --user-group --home-dir "/var/lib/$name" --shell /usr/sbin/nologin "$name"
    install_settings
    install -m 644 "$bundle/$name.service" /etc/systemd/system/
    systemctl --quiet enable "$name"
    if [ -d /run/systemd/system ]; then
        systemctl daemon-reload
        systemctl restart "$name"
        echo "Started $name. Follow it with: journalctl -fu $name"
    else
        echo "Installed $name. systemd is not running, so it starts at the next boot."
    fi
    ;;
1:--settings)
    need_root
    [ -d "/etc/$name" ] || fail "$name is not installed yet; leave out --settings" 2
    install_settings
    echo "Updated /etc/$name."
    ;;
2:--into)
    python=${PYTHON:-python3}
    install_code "$2"
    echo "Installed. In $bundle, run: $(CDPATH='' cd -- "$2" && pwd)/bin/peakshave @ARGUMENTS@"
    ;;
1:-h | 1:--help) usage ;;
*)
    usage >&2
    exit 2
    ;;
esac
