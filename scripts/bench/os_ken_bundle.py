"""An os-ken application that sends the benchmark's flows in one bundle, and prints the milliseconds until the commit's reply."""
import ipaddress
import os
import time

from os_ken.base import app_manager
from os_ken.controller import ofp_event
from os_ken.controller.handler import MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

FLAGS = ofp.ONF_BF_ATOMIC | ofp.ONF_BF_ORDERED


class Bundler(app_manager.OSKenApp):
    OFP_VERSIONS = [ofp.OFP_VERSION]
    addresses = [str(ipaddress.ip_address(0x0A000001 + index)) for index in range(int(os.environ["FLOWS"]))]
    macs = [(0x020000000001 + index).to_bytes(6, "big").hex(":") for index in range(len(addresses))]

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)
    def connected(self, event):
        switch = event.datapath
        self.start_time = time.perf_counter()
        switch.send_msg(parser.ONFBundleCtrlMsg(switch, 1, ofp.ONF_BCT_OPEN_REQUEST, FLAGS, []))
        for host, (address, mac) in enumerate(zip(self.addresses, self.macs), 1):
            actions = [parser.OFPActionSetField(eth_dst=mac), parser.OFPActionDecNwTtl(), parser.OFPActionOutput(2, 0)]
            instructions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
            match = parser.OFPMatch(eth_type=0x800, ipv4_dst=address)
            mod = parser.OFPFlowMod(switch, cookie=host, priority=10, match=match, instructions=instructions)
            switch.send_msg(parser.ONFBundleAddMsg(switch, 1, FLAGS, mod, []))
        switch.send_msg(parser.ONFBundleCtrlMsg(switch, 1, ofp.ONF_BCT_COMMIT_REQUEST, FLAGS, []))

    @set_ev_cls(ofp_event.EventONFBundleCtrlMsg, MAIN_DISPATCHER)
    def answered(self, event):
        if event.msg.type == ofp.ONF_BCT_COMMIT_REPLY:
            print((time.perf_counter() - self.start_time) * 1000, flush=True)
