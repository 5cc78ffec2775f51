#!/bin/sh
# Creates the three bridges of the manual's practice network. It needs a running Open vSwitch, and root.
set -eu

bridge() { # NAME DATAPATH-ID
  ovs-vsctl add-br "$1" -- set bridge "$1" datapath_type=netdev fail_mode=secure "other-config:datapath-id=0x$2"
}
host() { # BRIDGE PORT NAME
  ovs-vsctl add-port "$1" "$3" -- set interface "$3" type=internal "ofport_request=$2"
}
patch() { # BRIDGE PORT OTHER-BRIDGE
  ovs-vsctl add-port "$1" "$1-$3" -- set interface "$1-$3" type=patch "options:peer=$3-$1" "ofport_request=$2"
}
link() { # BRIDGE PORT BRIDGE PORT
  patch "$1" "$2" "$3" 2>/dev/null # Open vSwitch complains until the peer exists.
  patch "$3" "$4" "$1"
}

bridge left 1
bridge mid 2
bridge right 3
host left 1 client
host right 1 server
link left 10 mid 1
link mid 2 right 10
