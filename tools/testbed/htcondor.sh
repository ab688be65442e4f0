#!/bin/bash
# A personal HTCondor pool on loopback with 8 slots. HTCondor does not run jobs as root, so the pool,
# its jobs and the commands on PATH run as the user tutti-condor, who must be able to reach job files.
# Usage: htcondor.sh up; eval "$(htcondor.sh env)"; ...; htcondor.sh down
name=htcondor
. "$(dirname "$0")/daemons.sh"
port=${TESTBED_CONDOR_PORT:-19618}
user=tutti-condor sys=$dir/sys
as_user=(setpriv --reuid $user --regid $user --clear-groups)
export CONDOR_CONFIG=$dir/condor_config

# Debian 12 has no HTCondor and conda-forge's has no daemons. This unpacks Debian 13's, with its
# libraries, under the state directory; the system's packages and apt sources stay as they are.
unpack() {
  local mirror apt loader file
  mkdir -p apt/{lists,archives}/partial bin
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
  echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie main" >apt/sources.list
  apt=(apt-get -qq -o Dir::Etc::SourceList="$dir/apt/sources.list" -o Dir::Etc::SourceParts=-
    -o Dir::State="$dir/apt" -o Dir::State::status=/dev/null -o Dir::Cache="$dir/apt")
  "${apt[@]}" update
  "${apt[@]}" install -y --download-only --no-install-recommends condor
  for file in apt/archives/*.deb; do dpkg -x "$file" "$sys"; done
  loader=$(echo "$sys"/usr/lib/*-linux-gnu/ld-linux*)
  for file in "$sys"/usr/{bin,sbin,libexec/condor}/condor_*; do
    patchelf --print-interpreter "$file" >/dev/null 2>&1 || continue
    patchelf --set-interpreter "$loader" "$file"
    patchelf --force-rpath --set-rpath "${loader%/*}:$sys/usr/lib:$sys/usr/lib/condor" "$file"
    cat >"bin/${file##*/}" <<SH
#!/bin/sh
[ "\$(id -u)" = 0 ] && exec ${as_user[*]} "$file" "\$@"
exec "$file" "\$@"
SH
  done
  chmod +x bin/*
  rm -r apt
}

configure() {
  install -d -o $user -g $user local local/{log,spool,execute,lock,run}
  cat >condor_config <<CONF
RELEASE_DIR = $sys/usr
LIBEXEC = $sys/usr/libexec/condor
LOCAL_DIR = $dir/local
LOCK = $dir/local/lock
RUN = $dir/local/run
DAEMON_LIST = MASTER COLLECTOR NEGOTIATOR SCHEDD STARTD
CONDOR_HOST = 127.0.0.1
COLLECTOR_HOST = 127.0.0.1:$port
NETWORK_INTERFACE = 127.0.0.1
BIND_ALL_INTERFACES = false
ENABLE_IPV6 = false
USE_SHARED_PORT = false
CONDOR_DEVELOPERS = NONE
CONDOR_DEVELOPERS_COLLECTOR = NONE
MAIL = /bin/true
SENDMAIL = /bin/true
SEC_DEFAULT_AUTHENTICATION = REQUIRED
SEC_DEFAULT_AUTHENTICATION_METHODS = FS
ALLOW_READ = *
ALLOW_WRITE = $user@*
ALLOW_DAEMON = $user@* condor@*
ALLOW_NEGOTIATOR = \$(ALLOW_DAEMON)
ALLOW_ADMINISTRATOR = \$(ALLOW_DAEMON)
NUM_CPUS = 8
MEMORY = 8192
RUNBENCHMARKS = false
ENABLE_URL_TRANSFERS = false
STARTD_DETECT_GPUS =
SINGULARITY =
DOCKER =
JAVA =
MachineMaxVacateTime = 5
UPDATE_INTERVAL = 2
SCHEDD_INTERVAL = 2
SCHEDD_MIN_INTERVAL = 1
PERIODIC_EXPR_INTERVAL = 2
NEGOTIATOR_INTERVAL = 2
NEGOTIATOR_MIN_INTERVAL = 1
NEGOTIATOR_CYCLE_DELAY = 1
CONF
}

queue_empty() { [ -z "$("$dir/bin/condor_q" -allusers -af ClusterId)" ]; }

up() {
  apt_install patchelf
  id $user >/dev/null 2>&1 || useradd --system --user-group --home-dir /nonexistent $user
  [ -x bin/condor_submit ] || unpack
  running master || configure
  start master CONDOR_CONFIG="$CONDOR_CONFIG" "${as_user[@]}" "$sys/usr/sbin/condor_master" -f
  rm -f local/probe.log
  retry 30 bin/condor_q &&
    echo queue | bin/condor_submit executable=/bin/true log=local/probe.log - >/dev/null &&
    bin/condor_wait -wait 60 local/probe.log >/dev/null &&
    grep -q 'return value 0' local/probe.log || die "no job ran; see $dir/master.log and $dir/local/log"
}

client_env() {
  printf 'export CONDOR_CONFIG=%q\nexport PATH=%q:"$PATH"\n' "$CONDOR_CONFIG" "$dir/bin"
}

down() {
  if running master; then
    "$dir/bin/condor_rm" -all >/dev/null 2>&1 || true
    retry 20 queue_empty || true
  fi
  stop master
}

main "$@"
