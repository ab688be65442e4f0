#!/bin/sh
# The service on one machine, with a thread for each core. Its jobs are kept under .tutti in the working directory.
# Usage: DEMO_TOKEN=... ./machine.sh --root DIR
exec node "$(dirname "$0")/demo.mjs" serve "$@"
