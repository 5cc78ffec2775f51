"""Builds a line of three switches with a host on each, or with --ring a triangle, and prints the hosts' process ids.

Each line on stdin runs pingall and prints the share lost. The network goes when stdin closes.
"""
import json
import sys
from functools import partial

from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController
from mininet.topo import LinearTopo

topo = LinearTopo(3)
if "--ring" in sys.argv:
    topo.addLink("s1", "s3")
net = Mininet(
    topo=topo,
    switch=partial(OVSSwitch, datapath="user", protocols="OpenFlow13", failMode="secure"),
    controller=partial(RemoteController, ip="127.0.0.1", port=6653),
    autoSetMacs=True,
    autoStaticArp="--static-arp" in sys.argv,
)
try:
    net.start()
    print(json.dumps({host.name: host.pid for host in net.hosts}), flush=True)
    for _ in sys.stdin:
        print(net.pingAll(timeout="5"), flush=True)
finally:
    net.stop()
