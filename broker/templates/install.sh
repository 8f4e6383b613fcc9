#!/bin/sh
set -eu

role=@ROLE@
name=peakshave-$role
settings=@SETTINGS@
bundle=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd)

usage() {
    cat <<END
sudo sh install.sh               install or update the service $name, and start it
sudo sh install.sh --settings    only copy changed settings and logins, with no restart
sh install.sh --into FOLDER      only make a Python environment in FOLDER, as any user
sh install.sh --download [3.N]...
                                 add the wheels that a 64-bit Pi with no network needs, for these
                                 Pythons: by default 3.11 (Bookworm) and 3.13 (Trixie)

PYTHON names the interpreter, and ARCH the machine to download for (aarch64).
Wheels in a folder called wheels replace the package index.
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
        pip_install "$1" --no-index --find-links "$bundle/wheels" -r "$bundle/requirements.txt" ||
            fail "$bundle/wheels lacks a wheel; where there is a network, run: $(download_line)"
    else
        pip_install "$1" -r "$bundle/requirements.txt" ||
            fail "pip failed; check the network, or where there is one, run: $(download_line)"
    fi
    pip_install "$1" --no-index --no-deps --force-reinstall "$bundle/@WHEEL@" ||
        fail "$bundle/@WHEEL@ could not be installed; copy the bundle again"
}

download_line() {
    version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
    echo "ARCH=$(uname -m) sh install.sh --download $version"
}

download() {
    arch=${ARCH:-aarch64}
    for version in "$@"; do
        "$python" -m pip download --quiet --disable-pip-version-check --only-binary :all: \
            --python-version "$version" --platform "manylinux_2_28_$arch" \
            --platform "manylinux2014_$arch" -r "$bundle/requirements.txt" -d "$bundle/wheels" >&2 ||
            fail "pip could not download the wheels for Python $version on $arch"
    done
    echo "$bundle/wheels now serves Python $* on $arch."
}

pip_install() {
    environment=$1
    shift
    "$environment/bin/python" -I -m pip install --quiet --disable-pip-version-check \
        --prefer-binary --no-warn-conflicts "$@" >&2
}

install_settings() {
    install -d -m 750 -g "$name" "$settings"
    for path in "$bundle"/*; do
        file=${path##*/} owner=root mode=640
        case $role:$file in
        *.whl | *.service | *:install.sh | *:requirements.txt | *:@TRANSLATED@) continue ;;
        # Mosquitto 2.1 warns that it will refuse these unless its own user owns them.
        broker:passwords | broker:acl) owner=$name mode=600 ;;
        esac
        [ -f "$path" ] || continue
        if [ -e "$settings/$file" ] && is_price_file "$file"; then
            echo "Kept $settings/$file: each day's prices are read from it, so keep it up to date."
            continue
        fi
        # Renamed into place, because a running broker may read it at any moment.
        install -m $mode -o "$owner" -g "$name" "$path" "$settings/.new"
        mv -f "$settings/.new" "$settings/$file"
    done
}

is_price_file() {
    [ $role = retailer ] && grep -qF "\"file\": \"$1\"" "$bundle/scenario.json"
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
    if [ $role = broker ]; then
        install -m 600 -o "$name" -g "$name" /dev/null "$settings/@TRANSLATED@"
        [ ! -d "/etc/$name" ] || echo "The settings are now in $settings; delete /etc/$name."
    fi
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
    [ -d "$settings" ] || fail "$settings is not installed yet; leave out --settings" 2
    install_settings
    echo "Updated $settings."
    ;;
2:--into)
    python=${PYTHON:-python3}
    install_code "$2"
    echo "Installed. In $bundle, run: $(CDPATH='' cd -- "$2" && pwd)/bin/peakshave @ARGUMENTS@"
    ;;
*:--download)
    python=${PYTHON:-python3}
    shift
    [ $# != 0 ] || set -- 3.11 3.13
    download "$@"
    ;;
1:-h | 1:--help) usage ;;
*)
    usage >&2
    exit 2
    ;;
esac
