#!/bin/sh
# Usage: install.sh POLICY-FILE PACKAGE...
#
# Installs Debian packages without leaving their services running or enabled.
# POLICY-FILE is the hook that Debian asks before it starts a service, normally
# /usr/sbin/policy-rc.d. One that exists belongs to the administrator and stays.
set -eu

policy=$1
shift

if [ ! -e "$policy" ]; then
    trap 'rm -f "$policy"' EXIT
    trap 'exit 1' HUP INT TERM
    printf '#!/bin/sh\nexit 101\n' >"$policy"
    chmod 755 "$policy"
fi

export DEBIAN_FRONTEND=noninteractive
apt-get update
apt-get install --yes --no-install-recommends "$@"

for package; do
    case $package in
    wrk | nghttp2-client) continue ;;
    varnish) services="varnishncsa varnish" ;;
    *) services=$package ;;
    esac
    # Either tool may be absent, or have nothing to do, in a container.
    for service in $services; do
        service "$service" stop 2>/dev/null || true
        systemctl disable "$service" 2>/dev/null || true
    done
done
