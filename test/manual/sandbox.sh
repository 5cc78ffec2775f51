# shellcheck shell=bash
# Prepares the namespaces in which one page of the manual runs, and defines what its "run" comments may call.
# CHECKOUT is the repository, and HOME is an empty folder.
set -e
ip link set lo up
# The private /run hides the machine's own Open vSwitch.
mount -t tmpfs tmpfs /run
mkdir -p /run/openvswitch "$HOME/bin" "$HOME/work" "$HOME/node_modules"
export OVS_RUNDIR=/run/openvswitch OVS_DBDIR=/run/openvswitch OVS_LOGDIR=/run/openvswitch OVS_SYSCONFDIR=/run/openvswitch
ovsdb-tool create
ovsdb-server --remote=punix:db.sock --detach --pidfile -voff
ovs-vsctl --no-wait init
ovs-vswitchd --disable-system --enable-dummy=override --detach --pidfile -voff

ln -s "$CHECKOUT/dist/cli/main.js" "$HOME/bin/flowkeeper"
ln -s "$CHECKOUT" "$HOME/node_modules/flowkeeper"
PATH=$HOME/bin:$PATH
printf '[user]\nname = ada\nemail = ada@localhost\n' >"$HOME/.gitconfig"
cd "$HOME/work"
mkdir docs
cp -r "$CHECKOUT/docs/examples" docs
set +e

# Repeats a command line until it succeeds. The test's own time limit ends a wait that never does.
wait_until() {
  until eval "$1"; do sleep 0.1; done
}

wait_for_phase() { # PHASE DATAPATH-ID...
  local id
  for id in "${@:2}"; do
    wait_until "curl -s http://127.0.0.1:8181/rests/data/flowkeeper:status/node=openflow:$id/phase | grep -q $1"
  done
}

add_bridge() { # NAME DATAPATH-ID PORT...
  local port number=0
  ovs-vsctl add-br "$1" -- set bridge "$1" datapath_type=netdev fail_mode=secure "other-config:datapath-id=0x$2" || return
  for port in "${@:3}"; do
    ovs-vsctl add-port "$1" "$port" -- set interface "$port" type=internal "ofport_request=$((++number))" || return
  done
}

stop_controller() {
  kill $! && wait $!
}

compile() { # FILE.ts
  echo '{"type": "module"}' >package.json
  "$CHECKOUT/node_modules/.bin/esbuild" "$1" --target=node20 --outdir=.
}

compile_example() { # NAME
  cp docs/examples/plugins/*.yang . && compile "docs/examples/plugins/$1.ts"
}

# Writes ca.pem, NAME.pem and NAME.key.
make_certificate() { # NAME SUBJECT-ALT-NAMES
  local new=(openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1)
  [ -f ca.pem ] || "${new[@]}" -subj /CN=ca -keyout ca.key -out ca.pem || return
  "${new[@]}" -subj "/CN=$1" -CA ca.pem -CAkey ca.key -keyout "$1.key" -out "$1.pem" \
    -addext basicConstraints=CA:FALSE -addext "subjectAltName=$2"
}

# One etcd that wants client certificates, on 10.0.0.11 to 10.0.0.13, and the addresses of three members.
start_etcd() {
  local host urls=https://10.0.0.11:2379,https://10.0.0.12:2379,https://10.0.0.13:2379
  for host in 1 2 3 11 12 13; do ip address add "10.0.0.$host/32" dev lo || return; done
  make_certificate etcd IP:10.0.0.11,IP:10.0.0.12,IP:10.0.0.13 && make_certificate a IP:10.0.0.1 || return
  etcd --data-dir /run/etcd --listen-client-urls $urls --advertise-client-urls $urls \
    --cert-file etcd.pem --key-file etcd.key --trusted-ca-file ca.pem --client-cert-auth >/dev/null 2>&1 &
  wait_until 'curl -s --cacert ca.pem --cert a.pem --key a.key https://10.0.0.11:2379/health | grep -q true'
}
