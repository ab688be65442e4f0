#!/bin/sh
# Installs the optional peers of `npm run bench`: Erlang from Debian (as root), Julia, Dask and pandas from
# conda-forge (with micromamba), and Restate from npm.
# Usage: tools/bench/install-peers.sh [erlang] [julia] [dask] [pandas] [restate]
set -eu
peers="${XDG_CACHE_HOME:-$HOME/.cache}/tutti/peers"
[ $# -gt 0 ] || set -- erlang julia dask pandas restate

from_conda_forge() {
  folder="$peers/$1"
  shift
  [ -d "$folder/bin" ] || micromamba create --yes --quiet --prefix "$folder" --channel conda-forge "$@"
}

for peer in "$@"; do
  case "$peer" in
    erlang)
      command -v erl >/dev/null && continue
      apt-get -o DPkg::Lock::Timeout=600 update -qq
      DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=600 install -y -qq --no-install-recommends erlang-base
      ;;
    julia) from_conda_forge julia julia=1.12.5 ;;
    # Read the note at the top of peers/bench_dask.py before changing this version.
    dask) from_conda_forge dask python=3.12 distributed=2026.8.0 numpy msgpack-python ;;
    pandas) from_conda_forge pandas python=3.12 pandas ;;
    # Its install script would send telemetry.
    restate)
      npm install --prefix "$peers/restate" --ignore-scripts --no-audit --no-fund --save-exact \
        @restatedev/restate-server@1.8.1 @restatedev/restate-sdk@1.17.2
      ;;
    *)
      echo "There is no peer \"$peer\". The choices are: erlang, julia, dask, pandas, restate." >&2
      exit 2
      ;;
  esac
done
