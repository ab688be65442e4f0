# The queue behind the stand-ins for LSF and PBS. A job is a directory that holds its script, and for each
# element a file with the element's state: queued, held, running or an exit code.
# The queue's name decides a job's fate: "busy" never runs it, "held" holds it, and "normal" runs it at once.
shopt -s nullglob
command=${0##*/}
state=$STAND_IN_DIR
echo "$command $*" >>"$state/calls"

# Sets $id to a new job's number.
new_job() {
  id=100
  until mkdir "$state/$id" 2>/dev/null; do id=$((id + 1)); done
}

# enqueue QUEUE ELEMENT COMMAND...
enqueue() {
  local queue=$1 file=$state/$id/$2
  shift 2
  case $queue in
    held) echo held >"$file.state" ;;
    normal)
      echo running >"$file.state"
      (
        setsid "$@" &
        echo $! >"$file.pid"
        wait $!
        echo $? >"$file.new" && mv "$file.new" "$file.state"
      ) </dev/null >/dev/null 2>&1 &
      ;;
    *) echo queued >"$file.state" ;;
  esac
}

# elements ID [ELEMENT]: lines of "element state".
elements() {
  local file standing
  for file in "$state/$1/"${2:-*}.state; do
    read -r standing <"$file" && file=${file##*/} && echo "${file%.state} $standing"
  done 2>/dev/null
}

# cancel ID [ELEMENT]: fails if nothing was left to cancel.
cancel() {
  local element standing status=1
  while read -r element standing; do
    case $standing in
      running) kill -TERM "$(<"$state/$1/$element.pid")" 2>/dev/null ;;
      queued | held) echo 143 >"$state/$1/$element.state" ;;
      *) continue ;;
    esac
    status=0
  done < <(elements "$@")
  return $status
}
