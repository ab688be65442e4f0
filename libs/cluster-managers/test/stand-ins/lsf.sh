#!/bin/bash
# Stands in for LSF's bsub, bjobs and bkill, by the name under which it is called.
. "$(dirname "$(readlink -f "$0")")/queue.sh"

refuse() { echo "$1. Job not submitted." >&2; exit 255; }

bsub() {
  local queue=normal where='default queue' name= minutes= interactive= index
  while [[ $1 == -* ]]; do
    case $1 in
      -I) interactive=1; shift; continue ;;
      -q) queue=$2 where=queue ;;
      -J) name=$2 ;;
      -W) minutes=$2 ;;
      -P) printf %s "$2" >"$state/project" ;;
      -n | -R | -o) ;;
      *) refuse "bsub: illegal option -- ${1#-}" ;;
    esac
    shift 2
  done
  [[ $queue =~ ^(normal|busy|held)$ ]] || refuse "$queue: No such queue"
  [[ $name =~ ^[[:alnum:]._-]+(\[([1-9][0-9]*)-([0-9]+)\])?$ ]] || refuse 'Bad job name'
  local first=${BASH_REMATCH[2]:-0} last=${BASH_REMATCH[3]:-0}
  ((last <= 1000)) || refuse 'Job array index too large'
  # A file named "quota" allows one more submission.
  [[ -e $state/full ]] && rm "$state/full" && refuse 'User <me>: Pending job threshold reached'
  [[ -e $state/quota ]] && mv "$state/quota" "$state/full"
  [[ $BSUB_CHK_RESREQ ]] && { echo 'Resource requirement string is valid.'; exit; }
  new_job
  echo "$minutes" >"$state/$id/minutes"
  [[ $BSUB_QUIET ]] || echo "Job <$id> is submitted to $where <$queue>." >&$((${#BSUB_STDERR} ? 2 : 1))
  if [[ $interactive ]]; then
    echo '<<Waiting for dispatch ...>>' >&2
    [[ $queue == normal ]] || { enqueue "$queue" 0; exec sleep 600; }
    echo '<<Starting on localhost>>' >&2
    LSB_JOBID=$id LSB_JOBINDEX=0 exec sh -c "$*"
  fi
  cat >"$state/$id/script"
  chmod +x "$state/$id/script"
  for ((index = first; index <= last; index++)); do
    enqueue "$queue" $index env LSB_JOBID=$id LSB_JOBINDEX=$index "$state/$id/script"
  done
}

bjobs() {
  [[ "$1 $2 $3" == "-noheader -o jobid jobindex stat exit_code time_left pend_reason delimiter='|'" ]] || exit 255
  local id index standing minutes left status=0
  for id in "${@:4}"; do
    [[ -d $state/$id ]] || { echo "Job <$id> is not found" >&2; status=255; continue; }
    minutes=$(<"$state/$id/minutes") left=-
    [[ $minutes ]] && left="$(((minutes - 1) / 60)):$(((minutes - 1) % 60)) L"
    elements "$id" | while read -r index standing; do
      case $standing in
        queued) echo "$id|$index|PEND|-|-|Not enough job slot(s): 4 hosts;" ;;
        held) echo "$id|$index|PSUSP|-|-|The job was suspended by the user while pending;" ;;
        running) echo "$id|$index|RUN|-|$left|-" ;;
        0) echo "$id|$index|DONE|-|-|-" ;;
        *) echo "$id|$index|EXIT|$standing|-|-" ;;
      esac
    done
  done
  exit $status
}

bkill() {
  local job status=0
  [[ $STAND_IN_DOWN ]] && { echo 'LSF is down. Please wait ...' >&2; exit 255; }
  for job; do
    [[ $job =~ ^([0-9]+)(\[([0-9]+)\])?$ ]] || { echo "$job: Illegal job ID." >&2; exit 255; }
    if cancel "${BASH_REMATCH[1]}" "${BASH_REMATCH[3]}"; then
      echo "Job <$job> is being terminated"
    else
      echo "Job <$job>: Job has already finished" >&2
      status=255
    fi
  done
  exit $status
}

$command "$@"
