#!/bin/bash
# A Grid Engine cell on loopback: queue all.q with 8 slots, parallel environments smp and threads.
# Grid Engine does not authenticate clients and this cell runs root jobs: use a disposable machine.
# Usage: sge.sh up; eval "$(sge.sh env)"; ...; sge.sh down
name=sge
. "$(dirname "$0")/daemons.sh"
port=${TESTBED_SGE_PORT:-16444} # and the next one
lib=/usr/lib/gridengine share=/usr/share/gridengine
cell=(SGE_ROOT="$dir" SGE_CELL=default SGE_QMASTER_PORT="$port" SGE_EXECD_PORT=$((port + 1)))
export "${cell[@]}"

# Grid Engine has no listen-address option, so its daemons and qrsh get a bind() that picks loopback.
build_loopback() {
  cc -shared -fPIC -o loopback.so -x c - <<'C'
#include <netinet/in.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>
__attribute__((constructor)) static void keep_out_of_jobs(void) { unsetenv("LD_PRELOAD"); }
int bind(int fd, const struct sockaddr *addr, socklen_t len) {
  if (addr->sa_family != AF_INET) return syscall(SYS_bind, fd, addr, len);
  struct sockaddr_in in = *(const struct sockaddr_in *)addr;
  in.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  return syscall(SYS_bind, fd, &in, sizeof in);
}
C
  printf '#!/bin/sh\nLD_PRELOAD=%q exec %s/qrsh "$@"\n' "$dir/loopback.so" $lib >bin/qrsh
  chmod +x bin/qrsh
}

# with KEY VALUE...: copies a Grid Engine configuration from stdin, changing those keys.
with() {
  local edits=()
  while [ $# -gt 0 ]; do edits+=(-e "s|^$1[[:space:]].*|$1 $2|"); shift 2; done
  sed "${edits[@]}"
}

create_cell() {
  mkdir -p default/common spool/{db,qmaster/job_scripts,execd} bin utilbin
  ln -sfn $share/util util
  ln -sfn $lib "utilbin/$($share/util/arch)"
  build_loopback
  echo localhost >default/common/act_qmaster
  # As at some sites, a bare qstat shows only running jobs.
  echo '-s r' >default/common/sge_qstat
  echo "localhost $(hostname)" >default/common/host_aliases
  with admin_user none ignore_fqdn true spooling_params "$dir/spool/db" \
    qmaster_spool_dir "$dir/spool/qmaster" <$share/default-bootstrap >default/common/bootstrap
  with execd_spool_dir "$dir/spool/execd" mailer /bin/true administrator_mail none min_uid 0 min_gid 0 \
    load_report_time 00:00:05 reporting_params 'accounting=true reporting=false flush_time=00:00:01' \
    <$share/default-configuration >global
  $lib/spoolinit berkeleydb libspoolb "$dir/spool/db" init
  $lib/spooldefaults configuration global
  $lib/spooldefaults complexes $share/util/resources/centry
  $lib/spooldefaults usersets $share/util/resources/usersets
  $lib/spooldefaults managers root
}

create_queue() {
  qconf -as localhost
  qconf -ssconf | with schedule_interval 0:0:1 flush_submit_sec 1 flush_finish_sec 1 \
    job_load_adjustments NONE schedd_job_info true >scheduler
  qconf -Msconf scheduler
  for pe in smp threads; do
    printf '%s\n' "pe_name $pe" 'slots 8' 'user_lists NONE' 'xuser_lists NONE' 'start_proc_args NONE' \
      'stop_proc_args NONE' 'allocation_rule $pe_slots' 'control_slaves TRUE' 'job_is_first_task FALSE' \
      'urgency_slots min' 'accounting_summary FALSE' 'qsort_args NONE' >pe
    qconf -sp $pe || qconf -Ap pe
  done
  qconf -sq | with qname all.q hostlist localhost slots 8 load_thresholds NONE pe_list 'smp threads' notify 00:00:05 >queue
  qconf -Aq queue
}

queue_empty() { [ -z "$(qstat -u '*' -s prs)" ]; }

up() {
  local debconf='gridengine-common shared/gridengineconfig boolean false'
  apt_install gridengine-master gridengine-exec gridengine-client gcc libc6-dev
  [ -e spool/db/sge ] || create_cell >>setup.log
  local daemon=("${cell[@]}" SGE_ND=1 LD_PRELOAD="$dir/loopback.so")
  start qmaster "${daemon[@]}" $lib/sge_qmaster
  retry 30 qconf -sh || die "see $dir/qmaster.log"
  qconf -sq all.q >/dev/null 2>&1 || create_queue >>setup.log 2>&1
  start execd "${daemon[@]}" $lib/sge_execd
  timeout 60 qsub -sync y -b y -j y -o /dev/null true >/dev/null &&
    timeout 60 bin/qrsh -now n true </dev/null || die "no job ran; see $dir/*.log and $dir/spool"
}

client_env() {
  printf 'export %q\n' "${cell[@]}"
  printf 'export PATH=%q:"$PATH"\n' "$dir/bin"
}

down() {
  if running qmaster; then
    qdel -u '*' >/dev/null 2>&1 || true
    retry 20 queue_empty || true
  fi
  stop execd qmaster
}

main "$@"
