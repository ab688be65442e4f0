#!/bin/bash
# Stands in for Scyld's beomap and bpsh, by the name under which it is called. Nodes 0 and 1 are up.
echo "${0##*/} $*" >>"$STAND_IN_DIR/calls"

beomap() {
  local nodes=(-1 0 1) count=1 map=() index
  while (($#)); do
    case $1 in
      --no-local) nodes=(${nodes[@]/-1/}) ;;
      --np) count=$2; shift ;;
      --exclude) for index in ${2//:/ }; do nodes=(${nodes[@]/#$index/}); done; shift ;;
      *) echo "beomap: unrecognized option '$1'" >&2; exit 1 ;;
    esac
    shift
  done
  ((${#nodes[@]} > 0)) || exit 1
  for ((index = 0; index < count; index++)); do map+=("${nodes[index % ${#nodes[@]}]}"); done
  (IFS=:; echo "${map[*]}")
}

bpsh() {
  [[ $1 == [01] ]] || { echo "bpsh: Node $1 is down." >&2; exit 1; }
  NODE=$1 exec "${@:2}"
}

"${0##*/}" "$@"
