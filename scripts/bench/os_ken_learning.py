"""An os-ken application that learns addresses, and adds a flow for each pair of hosts."""
from os_ken.base import app_manager
from os_ken.controller import ofp_event
from os_ken.controller.handler import MAIN_DISPATCHER, set_ev_cls
from os_ken.lib.packet import ethernet, packet
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser


class Learning(app_manager.OSKenApp):
    OFP_VERSIONS = [ofp.OFP_VERSION]
    ports = {}

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def learn(self, event):
        message = event.msg
        switch, in_port = message.datapath, message.match["in_port"]
        header = packet.Packet(message.data).get_protocol(ethernet.ethernet)
        self.ports[switch.id, header.src] = in_port
        out_port = self.ports.get((switch.id, header.dst))
        actions = [parser.OFPActionOutput(out_port or ofp.OFPP_FLOOD)]
        if out_port:
            switch.send_msg(parser.OFPFlowMod(
                switch,
                priority=10,
                idle_timeout=300,
                flags=ofp.OFPFF_SEND_FLOW_REM,
                match=parser.OFPMatch(in_port=in_port, eth_src=header.src, eth_dst=header.dst),
                instructions=[parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)],
            ))
        switch.send_msg(parser.OFPPacketOut(switch, message.buffer_id, in_port, actions, message.data))
