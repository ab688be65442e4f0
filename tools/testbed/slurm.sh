#!/bin/bash
# A Slurm cluster on loopback: nodes n1-n3 with 4 CPUs and 2 make-believe GPUs each. The partition main takes any job,
# and each of the others has one limit.
# Usage: slurm.sh up; eval "$(slurm.sh env)"; ...; slurm.sh down
name=slurm
. "$(dirname "$0")/daemons.sh"
port=${TESTBED_SLURM_PORT:-16817} # and the next three
export SLURM_CONF=$dir/slurm.conf

configure() {
  mkdir -p state spool/n{1,2,3}
  [ -e munge.key ] || mungekey --create --keyfile="$dir/munge.key"
  # Slurm hands out any device file as a GPU, and names it to the task in CUDA_VISIBLE_DEVICES.
  printf 'Name=gpu File=/dev/%s\n' null zero >gres.conf
  cat >slurm.conf <<CONF
ClusterName=tutti
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=$port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$dir/munge.sock
MailProg=/bin/true
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool/%n
SlurmctldPidFile=$dir/state/slurmctld.lock
SlurmdPidFile=$dir/spool/%n.lock
PlugStackConfig=/dev/null
ProctrackType=proctrack/pgid
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=512
GresTypes=gpu
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0,sched_min_interval=0,bf_interval=2
ReturnToService=2
KillWait=5
NodeName=n[1-3] NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 Port=[$((port + 1))-$((port + 3))] CPUs=4 RealMemory=4096 Gres=gpu:2
PartitionName=main Nodes=ALL Default=YES
PartitionName=short Nodes=ALL MaxTime=1
PartitionName=small Nodes=ALL MaxMemPerNode=1024
PartitionName=wide Nodes=ALL MinNodes=3
PartitionName=private Nodes=ALL AllowAccounts=lab
PartitionName=closed Nodes=ALL State=DOWN
CONF
}

nodes_ready() { [ "$(sinfo -hN -p main -r -t idle,mixed,allocated | wc -l)" = 3 ]; }
queue_empty() { [ -z "$(squeue -h)" ]; }

up() {
  # Slurm has no listen-address option: it binds to whatever the host name resolves to.
  [[ $(getent ahostsv4 "$(hostname)") = 127.0.0.1\ * ]] || die "$(hostname) must resolve to 127.0.0.1"
  apt_install slurm-wlm munge
  running slurmctld || configure
  start munged munged --foreground --socket="$dir/munge.sock" --key-file="$dir/munge.key" \
    --pid-file="$dir/munge.lock" --seed-file="$dir/munge.seed" --origin=127.0.0.1
  retry 10 munge -n -S "$dir/munge.sock" || die "see $dir/munged.log"
  start slurmctld SLURM_CONF="$SLURM_CONF" slurmctld -D
  for node in n1 n2 n3; do start $node SLURM_CONF="$SLURM_CONF" slurmd -D -N $node; done
  retry 60 nodes_ready && timeout 60 srun -Q -N3 true || die "no job ran; see $dir/*.log"
}

client_env() { printf 'export SLURM_CONF=%q\n' "$SLURM_CONF"; }

down() {
  if running slurmctld; then
    squeue -h -o %F | sort -u | xargs -r scancel || true
    retry 20 queue_empty || true
  fi
  stop n1 n2 n3 slurmctld munged
}

main "$@"
