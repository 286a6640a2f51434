"""The templates and the parser, against Scapy's dissection."""

import random

import pytest
from scapy.layers.inet import ICMP, IP, TCP, IPerror
from scapy.layers.inet6 import IPerror6, IPv6
from scapy.utils import checksum

from probes.backends.sockets.wire import address_text, pack_address
from probes.model import Protocol, ReplyKind
from tests.sockets import crafted
from tests.sockets.crafted import ADDRESSES, dissect, echo_reply, icmp_error, parse, template

TOKENS = [1, 0xFFFF, 0xFFFFFFFF, *random.Random(1).sample(range(1 << 32), 20)]
every_protocol = pytest.mark.parametrize("protocol", Protocol)


def balanced_fields(packet):
    header = dissect(packet)
    start = 20 if header.version == 4 else 40
    is_icmp = header.payload.name not in ("UDP", "TCP")
    return getattr(header, "fl", None), bytes(packet[start : start + (6 if is_icmp else 4)])


@every_protocol
def test_scapy_agrees_with_every_checksum_and_length(version, protocol):
    flow = template(version, protocol)
    for token in TOKENS:
        packet = bytes(flow.fill(7, token))
        header = dissect(packet)
        assert (header.src, header.dst) == ADDRESSES[version][::2]
        assert (header.ttl, header.len) == (7, len(packet)) if version == 4 else header.hlim == 7
        sent = bytes(header.payload)
        delattr(header.payload, "cksum" if (version, protocol) == (6, Protocol.ICMP) else "chksum")
        assert bytes(header)[-len(sent) :] == sent


@every_protocol
def test_the_flow_depends_on_name_and_number_but_not_on_the_probe(version, protocol):
    def fields(name, flow):
        each = template(version, protocol, name, flow)
        return {balanced_fields(each.fill(ttl, token)) for ttl, token in enumerate(TOKENS, 1)}

    assert len(fields("fra", 0)) == 1
    assert len(fields("fra", 0) | fields("fra", 1) | fields("fra", 255) | fields("ams", 0)) == 4


def test_the_flow_is_the_same_in_every_release():
    """A new flow may take another path, which every installation would report as a change."""
    assert balanced_fields(template(6, Protocol.ICMP).fill(1, 1)) == (88386, bytes.fromhex("8000a9dd55b9"))


@every_protocol
@pytest.mark.parametrize("short", [False, True], ids=["whole quote", "eight bytes"])
def test_errors_parse_as_scapy_reads_them(version, protocol, short):
    flow = template(version, protocol)
    for token in TOKENS:
        quote = 28 if short and version == 4 else None
        packet = icmp_error(flow.fill(1, token), ADDRESSES[version][1], quote=quote)
        answer, outer = parse(packet), dissect(packet)
        inner = outer[IPerror if version == 4 else IPerror6]
        assert (answer.flow, answer.token, answer.kind) == (flow.key, token, ReplyKind.TIME_EXCEEDED)
        assert (address_text(answer.sender), address_text(answer.flow[1])) == (outer.src, inner.dst)
        if version == 4:
            assert (answer.ttl, answer.ip_id, answer.probe_ip_id) == (outer.ttl, outer.id, inner.id)
        if protocol is Protocol.ICMP:
            assert answer.flow[2] == inner.payload.id
        elif not (quote and protocol is Protocol.TCP):  # Scapy cannot read part of a TCP header
            assert answer.flow[2:] == (inner.payload.sport, inner.payload.dport)


def test_ip_options_are_skipped_in_both_headers():
    flow = template(4, Protocol.UDP)
    probe = dissect(flow.fill(1, 77))
    padding = [b"\x01" * 8]
    quoted = IP(src=probe.src, dst=probe.dst, proto=17, options=padding) / bytes(probe.payload)
    answer = parse(bytes(IP(src="198.18.0.2", dst=probe.src, options=padding) / ICMP(type=11) / quoted))
    assert (answer.flow, answer.token) == (flow.key, 77)


@pytest.mark.parametrize(("flags", "arrived"), [("SA", True), ("RA", True), ("A", False), ("S", False)])
def test_only_a_syn_ack_or_a_reset_answers_a_syn(version, flags, arrived):
    source, _, destination = ADDRESSES[version]
    flow = template(version, Protocol.TCP)
    header = (IP if version == 4 else IPv6)(src=destination, dst=source)
    answer = parse(bytes(header / TCP(sport=443, dport=flow.key[2], ack=0, flags=flags)))
    assert (answer and (answer.flow, answer.token)) == ((flow.key, 0xFFFFFFFF) if arrived else None)


@pytest.mark.parametrize(
    ("protocol", "from_destination", "about_port", "kind"),
    [
        (Protocol.UDP, True, True, ReplyKind.ARRIVED),
        (Protocol.TCP, True, True, ReplyKind.ARRIVED),
        (Protocol.UDP, False, True, ReplyKind.PORT_UNREACHABLE),
        (Protocol.ICMP, False, True, ReplyKind.UNREACHABLE),
        (Protocol.UDP, True, False, ReplyKind.UNREACHABLE),
        (Protocol.UDP, False, False, ReplyKind.UNREACHABLE),
    ],
)
def test_unreachable_is_judged_by_sender_and_code(version, protocol, from_destination, about_port, kind):
    code = {4: 3, 6: 4}[version] if about_port else 1
    sender = ADDRESSES[version][2 if from_destination else 1]
    answer = parse(icmp_error(template(version, protocol).fill(1, 5), sender, unreachable=code))
    assert (answer.kind, answer.code) == (kind, code)


def test_a_corrupted_reply_is_ignored():
    packet = bytearray(icmp_error(template(4, Protocol.UDP).fill(1, 5), "198.18.0.2"))
    packet[-3] ^= 1
    assert parse(bytes(packet)) is None


def test_addresses_come_out_in_canonical_form():
    assert address_text(pack_address("2001:DB8:0:0::1%eth0")) == "2001:db8::1"


def test_no_input_crashes_the_parser(version):
    chance = random.Random(version)
    sender = ADDRESSES[version][1]
    objects = crafted.extension(crafted.mpls(16, 17), crafted.interface(0, 3, sender, b"ge-0/0/0", 1500))
    probes = [bytes(template(version, protocol).fill(1, 99)) for protocol in Protocol]
    seeds = [icmp_error(probe, sender, extension=objects) for probe in probes]
    seeds += [*probes, echo_reply(probes[0], sender), icmp_error(probes[1], sender, unreachable=3)]
    start = 20 if version == 4 else 40
    outcomes = set()
    for _ in range(20_000):
        packet = bytearray(chance.choice(seeds))
        for _ in range(chance.randrange(1, 6)):
            packet[chance.randrange(1, len(packet))] = chance.choice([0, 1, 4, 255, chance.randrange(256)])
        if chance.random() < 0.3:
            del packet[chance.randrange(start, len(packet)) :]
        # Mends the checksums, or the mutations would never get past them.
        for place in (start + 136, start):
            if len(packet) >= place + 4:
                packet[place + 2 : place + 4] = bytes(2)
                packet[place + 2 : place + 4] = checksum(bytes(packet[place:])).to_bytes(2)
        answer = parse(bytes(packet))
        outcomes.add(answer and tuple(map(bool, answer.extensions)))
    assert outcomes == {None, (False, False), (False, True), (True, False), (True, True)}
