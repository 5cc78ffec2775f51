"""Builds a line of three switches with a host on each, prints the hosts' process ids, and runs until stdin closes."""
import json
import sys
from functools import partial

from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController
from mininet.topo import LinearTopo

net = Mininet(
    topo=LinearTopo(3),
    switch=partial(OVSSwitch, datapath="user", protocols="OpenFlow13", failMode="secure"),
    controller=partial(RemoteController, ip="127.0.0.1", port=6653),
    autoSetMacs=True,
    autoStaticArp=True,
)
try:
    net.start()
    print(json.dumps({host.name: host.pid for host in net.hosts}), flush=True)
    sys.stdin.read()
finally:
    net.stop()
