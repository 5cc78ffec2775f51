"""An os-ken application that floods every packet that it is sent."""
from os_ken.base import app_manager
from os_ken.controller import ofp_event
from os_ken.controller.handler import MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser


class Hub(app_manager.OSKenApp):
    OFP_VERSIONS = [ofp.OFP_VERSION]
    actions = [parser.OFPActionOutput(ofp.OFPP_FLOOD)]

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def flood(self, event):
        packet = event.msg
        switch = packet.datapath
        switch.send_msg(parser.OFPPacketOut(switch, packet.buffer_id, packet.match["in_port"], self.actions, packet.data))
