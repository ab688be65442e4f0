#!/bin/bash
# An OpenSSH server on loopback with its own keys, reachable as node1, node2 and node3.
# Usage: sshd.sh up; eval "$(sshd.sh env)"; ssh -F "$TESTBED_SSH_CONFIG" node1 true; sshd.sh down
name=sshd
. "$(dirname "$0")/daemons.sh"
port=${TESTBED_SSH_PORT:-22022}

configure() {
  for key in host_key client_key; do
    [ -e $key ] || ssh-keygen -q -t ed25519 -N '' -C tutti-testbed -f $key
  done
  echo "tutti-testbed,[127.0.0.1]:$port $(cat host_key.pub)" >known_hosts
  cat >sshd_config <<CONF
ListenAddress 127.0.0.1:$port
HostKey $dir/host_key
AuthorizedKeysFile $dir/client_key.pub
AuthenticationMethods publickey
AllowUsers root
PidFile none
# The state directory may lie under a world-writable one.
StrictModes no
UseDNS no
MaxStartups 100
CONF
  cat >ssh_config <<CONF
Host node1 node2 node3 localhost 127.0.0.1
  HostName 127.0.0.1
  Port $port
  User root
  IdentityFile $dir/client_key
  IdentitiesOnly yes
  IdentityAgent none
  HostKeyAlias tutti-testbed
  UserKnownHostsFile $dir/known_hosts
  StrictHostKeyChecking yes
  BatchMode yes
CONF
}

up() {
  apt_install openssh-server openssh-client
  mkdir -p /run/sshd
  running sshd || configure
  start sshd /usr/sbin/sshd -D -e -f "$dir/sshd_config"
  retry 15 ssh -n -F ssh_config node1 true || die "no login succeeded; see $dir/sshd.log"
}

client_env() {
  printf 'export %s=%q\n' TESTBED_SSH_CONFIG "$dir/ssh_config" TESTBED_SSH_PORT "$port" \
    TESTBED_SSH_KEY "$dir/client_key" TESTBED_SSH_KNOWN_HOSTS "$dir/known_hosts"
}

down() { stop sshd; }

main "$@"
