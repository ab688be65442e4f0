#!/bin/bash
# Stands in for qsub, qstat and qdel, by the name under which it is called: those of Torque if $STAND_IN_PBS is
# "torque", and otherwise those of PBS Pro with no job history, where a job may not be run again by default.
# The queue "small" has no node that fits a job.
. "$(dirname "$(readlink -f "$0")")/queue.sh"
torque=
[[ $STAND_IN_PBS == torque ]] && torque=1

refuse() { echo "qsub: $1" >&2; exit "$2"; }

qsub() {
  local queue=normal shell=/bin/csh range= walltime= rerun=n named= index
  local array=-J variable=PBS_ARRAY_INDEX known='select|ncpus|mem|walltime'
  [[ $torque ]] && array=-t variable=PBS_ARRAYID known='nodes|mem|walltime'
  while (($#)); do
    case $1 in
      "$array") range=$2 ;;
      -q) queue=$2 ;;
      -S) shell=$2 ;;
      -l)
        [[ $2 =~ ^($known)= ]] || refuse "Unknown resource: ${2%%=*}" 188
        named+=" ${2%%=*}"
        [[ $2 == walltime=* ]] && walltime=${2#*=} ;;
      -r) rerun=$2 ;;
      -N | -j | -o | -m) ;;
      *) refuse "invalid option -- '${1#-}'" 2 ;;
    esac
    shift 2
  done
  [[ $queue =~ ^(normal|busy|held|small)$ ]] || refuse 'Unknown queue' 173
  [[ -z $torque && $range && ${range%-*} == "${range#*-}" ]] && refuse 'illegal -J value' 2
  [[ -z $torque && $range && $rerun == n ]] && refuse 'cannot submit non-rerunable Array Job' 1
  [[ $named == *select* && $named == *mem* ]] &&
    refuse '"-lresource=" cannot be used with "select" or "place", resource is: mem' 1
  new_job
  cat >"$state/$id/script"
  echo "$queue $walltime" >"$state/$id/request"
  cd "$HOME" || cd /
  if [[ -z $range ]]; then
    enqueue "$queue" plain env PBS_JOBID=$id.server "$shell" "$state/$id/script"
    echo "$id.server"
    return
  fi
  for ((index = ${range%-*}; index <= ${range#*-}; index++)); do
    enqueue "$queue" $index env "PBS_JOBID=$id[$index].server" $variable=$index "$shell" "$state/$id/script"
  done
  echo "$id[].server"
}

unknown() { echo "$command: Unknown Job Id${torque:+ Error} $1" >&2; status=153; }

# Like the real one, it folds a long value with a line break and a tab.
comment() {
  [[ $1 == small ]] && printf '    comment = Can Never Run: Insufficient amount of resource: ncpus (R: 64 A: 4\n\t T: 4)\n'
  [[ $1 == busy ]] && echo '    comment = Not Running: Insufficient amount of resource: ncpus'
}

qstat() {
  if [[ $1 == --version ]]; then
    if [[ $torque ]]; then echo 'Version: 6.1.3' >&2; else echo 'pbs_version = 23.06.06'; fi
    return
  fi
  [[ "$1 $2" == '-f -t' ]] || exit 2
  local job id index standing queue walltime status=0
  for job in "${@:3}"; do
    id=${job%%[!0-9]*}
    if [[ ! -d $state/$id ]] || { [[ -z $torque ]] && ! elements "$id" | grep -q ' [a-z]'; }; then
      unknown "$job"
      continue
    fi
    read -r queue walltime <"$state/$id/request"
    if [[ -z $torque && $job == *'[]'* ]]; then
      printf 'Job Id: %s\n    job_state = %s\n' "$job" "$([[ $queue == normal ]] && echo B || echo Q)"
      comment "$queue"
      echo
    fi
    elements "$id" | while read -r index standing; do
      [[ $torque && $PBS_QSTAT_NO_COMPLETE && $standing == [0-9]* ]] && continue
      [[ $index == plain ]] && echo "Job Id: $job" || echo "Job Id: $id[$index].server"
      case $standing in
        queued) echo '    job_state = Q'; [[ $torque || $index == plain ]] && comment "$queue" ;;
        held) echo '    job_state = H' ;;
        running) printf '    job_state = R\n    resources_used.walltime = 00:00:02\n' ;;
        *) [[ $torque ]] && printf '    job_state = C\n    exit_status = %s\n' "$standing" || echo '    job_state = X' ;;
      esac
      [[ $walltime ]] &&
        printf '    Resource_List.walltime = %02d:%02d:%02d\n' $((walltime / 3600)) $((walltime / 60 % 60)) $((walltime % 60))
      echo
    done
  done
  exit $status
}

qdel() {
  local job status=0
  for job; do
    [[ $job =~ ^([0-9]+)(\[([0-9]*)\])?(\.server)?$ ]] || { echo "qdel: illegally formed job identifier: $job" >&2; exit 1; }
    cancel "${BASH_REMATCH[1]}" "${BASH_REMATCH[3]}" && continue
    if [[ $torque ]]; then
      echo "qdel: Request invalid for state of job MSG=invalid state for job - COMPLETE $job" >&2
      status=170
    else
      unknown "$job"
    fi
  done
  exit $status
}

$command "$@"
