"""traceroute, tracert and mtr reports as people paste them."""

import pytest

from probes.model import TraceEnd

HEADER = "traceroute to 203.0.113.7 (203.0.113.7), 6 hops max, 60 byte packets\n"
A, B, C, TARGET = "192.0.2.1", "198.51.100.2", "198.51.100.9", "203.0.113.7"


def traceroute(*hops, header=HEADER):
    lines = (hop if " " in hop or hop == "*" else f"{hop}  1.5 ms" for hop in hops)
    return header + "".join(f"{ttl:2}  {line}\n" for ttl, line in enumerate(lines, 1))


def mtr(*hosts, machine="localhost"):
    rows = (f"{ttl:3}.|-- {host:24} 0.0%  5  1.0  1.0  1.0  1.0  0.0\n" for ttl, host in enumerate(hosts, 1))
    return f"HOST: {machine}   Loss%   Snt   Last   Avg  Best  Wrst StDev\n" + "".join(rows)


def path(record):
    return [hop.address for hop in record.trace.hops], record.trace.end


@pytest.mark.parametrize(
    ("hops", "routers", "end"),
    [
        ([TARGET], [], TraceEnd.ARRIVED),
        ([A, "*", TARGET], [A, None], TraceEnd.ARRIVED),
        ([A, "*", B, "* * *", "*"], [A, None, B], TraceEnd.SILENCE),
        (["* * *", "* * *"], [], TraceEnd.SILENCE),
        ([A, B, f"{B}  9 ms !H  9 ms !H *"], [A, B], TraceEnd.UNREACHABLE),
        ([A, B, "*", f"* {A}  9 ms !N"], [A, B], TraceEnd.UNREACHABLE),
        ([A, f"{B}  9 ms !X"], [A, B], TraceEnd.UNREACHABLE),
        ([A, f"{B}  9 ms !H  9 ms", TARGET], [A, B], TraceEnd.ARRIVED),
        ([A, f"{TARGET}  9 ms !X"], [A], TraceEnd.ARRIVED),
        ([A, TARGET, f"{TARGET}  9 ms !H"], [A], TraceEnd.UNREACHABLE),
        ([A, B, C, B, C, B], [A, B, C], TraceEnd.LOOP),
        ([A, B, C, B, TARGET], [A, B, C, B], TraceEnd.ARRIVED),
        ([A, B, B, "*", "*", C], [A, B, B, None, None, C], TraceEnd.MAX_TTL),
        ([A, f"{B}  1 ms  1 ms {TARGET}  2 ms", TARGET], [A, B], TraceEnd.ARRIVED),
        ([A, "Core.Example.net  3 ms", TARGET], [A, "core.example.net"], TraceEnd.ARRIVED),
        ([A, f"{B}  3,250 ms   <-- slow here", TARGET], [A, B], TraceEnd.ARRIVED),
        ([f"{A}  1 ms F=1500 '-3'  1 ms", f"{TARGET} <syn,ack>  2 ms"], [A], TraceEnd.ARRIVED),
        ([f"gw.example.net ({A})\n1.5 ms  1.6\nms", TARGET], [A], TraceEnd.ARRIVED),
    ],
)
def test_how_a_trace_ends(one, hops, routers, end):
    assert path(one(traceroute(*hops))) == (routers, end)


@pytest.mark.parametrize(
    "tail", [" 3  * *^C\n", " 3  ^C\n", "^C\n", " 3  198.51", " 3  a.example (198.5", " 3"]
)
def test_cut_short(one, tail):
    assert path(one(traceroute(A, B) + tail)) == ([A, B], TraceEnd.SILENCE)


def test_missing_hop_numbers_are_silent_hops(one):
    text = f"{HEADER} 2  {A}  1 ms\n...\n 4  {B}  2 ms\n 5  {TARGET}  3 ms\n"
    assert path(one(text)) == ([None, A, None, B], TraceEnd.ARRIVED)


def test_ipv6_is_made_canonical(one):
    header = "traceroute6 to v6.example (2001:DB8:0::7) from 2001:db8::2, 64 hops max, 12 byte packets\n"
    record = one(traceroute("fe80::1%en0", "2001:0db8::A", "::ffff:192.0.2.1", "2001:db8::7", header=header))
    assert (record.source, record.receiver) == ("2001:db8::2", "2001:db8::7")
    assert path(record) == (["fe80::1", "2001:db8::a", A], TraceEnd.ARRIVED)


def test_linux_as_numbers_follow_the_address(one):
    record = one(traceroute(f"a ({A}) [*]  1 ms b ({B}) [AS64500/AS64501]  2 ms !P  3 ms"))
    assert [(a.asns, a.annotation) for a in record.hops[0].answers] == [
        ((), None),
        ((64500, 64501), "!P"),
        ((64500, 64501), None),
    ]


@pytest.mark.parametrize(
    ("text", "receiver", "end"),
    [
        (traceroute(A, TARGET, header=""), TARGET, TraceEnd.ARRIVED),
        (traceroute(A, B, header="") + "^C\n", "trace", TraceEnd.SILENCE),
        (traceroute(A, "*", header=""), "trace", TraceEnd.SILENCE),
        (traceroute(A, B, header=f"$ traceroute -s 192.0.2.2 {TARGET} | tee x\n"), TARGET, TraceEnd.SILENCE),
        (mtr(A, "shop.example.com"), "shop.example.com", TraceEnd.ARRIVED),
        (mtr(A, B, "???"), "trace", TraceEnd.SILENCE),
        (mtr(A, B, B), "trace", TraceEnd.SILENCE),
        (f"ops@fra:~$ mtr -r -c 5 {TARGET}\n" + mtr(A, "???"), TARGET, TraceEnd.SILENCE),
        (f"# mtr -r {TARGET}\n" + mtr(A, "shop.example.com"), TARGET, TraceEnd.ARRIVED),
    ],
)
def test_output_that_does_not_name_its_destination(one, text, receiver, end):
    record = one(text)
    assert (record.receiver, record.trace.end) == (receiver, end)


def test_mtr_on_localhost_is_named_by_its_folder(one):
    assert one(mtr(A, TARGET)).source == "site"


def test_older_mtr_branches(one):
    text = "Start: Fri Mar  1 12:00:00 2024\n" + mtr(A, TARGET).replace("  2.", f"    |  `|-- {B}\n  2.")
    record = one(text)
    assert (record.trace.hops[0].addresses, record.time) == ((A, B), 1709294400)


def test_an_address_cut_off_by_a_narrow_mtr_report_is_not_believed(one):
    assert path(one(mtr("gw.example.net (192.0.2.1", TARGET)))[0] == ["gw.example.net"]


@pytest.mark.parametrize("date", ["2024-03-01T13:00:00+01:00", "Fri Mar  1 12:00:00 UTC 2024"])
def test_a_date_above_a_trace_is_its_time_alone(read, date):
    records, _ = read(f"{date}\n" + traceroute(TARGET) * 2)
    assert [record.time for record in records] == [1709294400, None]


def test_what_follows_a_trace_is_not_part_of_it(one):
    ping = f"PING {TARGET}\n64 bytes from {TARGET}: icmp_seq=1 ttl=60 time=12.1 ms\n3 packets transmitted\n"
    assert path(one(traceroute(A, B) + "it takes 200 ms\n" + ping)) == ([A, B], TraceEnd.SILENCE)


@pytest.mark.parametrize(
    ("header", "unit", "timeout", "code_page"),
    [
        ("Routenverfolgung zu {} über maximal 30 Hops", "ms", "Zeitüberschreitung der Anforderung.", "cp850"),
        (
            "Détermination de l'itinéraire vers {}\navec un maximum de 30 sauts :",
            "ms",
            "Délai dépassé.",
            "cp850",
        ),
        (
            "Трассировка маршрута к {}\nс максимальным числом прыжков 30:",  # noqa: RUF001
            "мс",
            "Превышен интервал ожидания.",
            "cp866",
        ),
        ("通过最多 30 个跃点跟踪\n到 {} 的路由:", "毫秒", "请求超时。", "gbk"),
        (
            "{} へのルートをトレースしています\n経由するホップ数は最大 30 です:",
            "ms",
            "タイムアウト。",
            "cp932",
        ),
        ("최대 30홉 이상의\n{}(으)로 가는 경로 추적:", "ms", "요청 시간이 만료되었습니다.", "cp949"),
    ],
)
def test_tracert_in_other_languages(one, header, unit, timeout, code_page):
    for target in (TARGET, f"shop.example.com [{TARGET}]"):
        text = (
            f"C:\\Users\\ops>tracert x\n\n{header.format(target)}\n\n"
            f"  1     *        *        *     {timeout}\n"
            f"  2    <1 {unit}    2 ms    <1 {unit} {A}\n"
            f"  3     *        *        *     {timeout}\n"
        )
        for encoding in ("utf-16", code_page):
            record = one(text.encode(encoding))
            assert (record.receiver, *path(record)) == (TARGET, [None, A], TraceEnd.SILENCE)


@pytest.mark.parametrize(
    ("last", "routers", "end"),
    [
        (f"  2  {B}  reports: Destination host unreachable.", [A, B], TraceEnd.UNREACHABLE),
        (f"  2     *     gw [{A}]  meldet: Zielnetz nicht erreichbar.", [A], TraceEnd.UNREACHABLE),
        ("  2  Transmit error: code 1231.", [A], TraceEnd.SILENCE),
        ("  2     7 ms     8 ms  ^C", [A], TraceEnd.SILENCE),
        ("  2     7 ms     8 ms     8 ms  core.example.net", [A, "core.example.net"], TraceEnd.SILENCE),
    ],
)
def test_how_tracert_ends(one, last, routers, end):
    text = f"Tracing route to {TARGET} over a maximum of 30 hops\n\n  1  <1 ms  <1 ms  <1 ms  {A}\n{last}\n"
    assert path(one(text)) == (routers, end)


@pytest.mark.parametrize(
    ("bad", "line", "message"),
    [
        (traceroute(A, "what is this", TARGET), 3, "cannot read the traceroute hop 'what is this'"),
        (traceroute(A, "10.0.0.256", TARGET), 3, "'10.0.0.256' is not an IP address"),
        (traceroute(A, f"b ({B})", TARGET), 3, "names a host but no round-trip time"),
        (HEADER + "connect: Network is unreachable\n", 1, "header has no hops"),
        (f"Tracing route to {TARGET} over a maximum of 30 hops\n\n^C\n", 1, "header has no hops"),
        (mtr(A) + "  2.|-- 198.51.100.2\n", 3, "may be cut short"),
    ],
)
def test_a_bad_trace_is_reported_and_the_next_is_read(read, bad, line, message):
    records, (problem,) = read(bad + traceroute(A, TARGET))
    assert (problem.line, [path(record) for record in records]) == (line, [([A], TraceEnd.ARRIVED)])
    assert message in problem.message


def test_control_characters_do_not_leave_the_reader(one):
    assert path(one(traceroute("evil\x07.example", TARGET)))[0] == ["evil\ufffd.example"]


def test_a_header_that_states_the_source_address_gives_the_origin(one):
    text = "traceroute to 203.0.113.7 (203.0.113.7){}, 30 hops max\n 1  192.0.2.1  1.0 ms\n"
    assert one(text.format(" from 192.0.2.9")).trace.origin == "192.0.2.9"
    assert one(text.format("")).trace.origin is None
