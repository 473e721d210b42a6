#!/bin/sh
# Run Suricata inline as a VNF in bridge mode. Its alerts go to fast.log, in a folder beside the VNF's log.
# SURICATA_YAML names its configuration, if that is not where Debian puts it.
set -eu
here=$(dirname "$0")
stock=${SURICATA_YAML:-/etc/suricata/suricata.yaml}
logs=$(dirname "$NSDP_READY_FILE")/$NSDP_ID.suricata
mkdir -p "$logs"

if [ -f "$stock" ]; then
    set -- -c "$stock" --include "$(realpath "$here/inline.yaml")"
else
    echo "There is no $stock, so Suricata runs with its built-in defaults."
    set -- -c "$here/inline.yaml"
fi

# Loading a large rule set takes a while, and traffic must wait for it.
echo starting >>"$NSDP_READY_FILE"
# Instances on one machine would all want the same control socket.
suricata "$@" --af-packet -S "$here/local.rules" -l "$logs" --set unix-command.enabled=no 2>&1 |
    while IFS= read -r line; do
        printf '%s\n' "$line"
        case $line in *"Engine started"* | *"engine started"*) echo ready >>"$NSDP_READY_FILE" ;; esac
    done
