from monitord.views.incidents import describe, group, incident_document, summary
from monitord.views.names import Names
from tests.support.published import NEW, OLD, event

NAMES = Names({"core": [NEW]})


def test_events_are_grouped_by_incident_even_when_interleaved():
    groups = group([event(4, 2), event(3, 1), event(2, 2), event(1, 1)])
    assert [[each["id"] for each in members] for members in groups] == [[2, 4], [1, 3]]


def test_one_move_is_told_in_full():
    events = [event(number, hops=(1, 3 + number % 2)) for number in range(1, 8)]
    assert summary(events, NAMES) == (
        "Redundancy lost: toward r1, r2 and 5 more, ams now meets fra at core (192.0.2.9) "
        "(before: at 192.0.2.1)."
    )
    assert describe(events, NAMES) == [
        "7 joins moved from 192.0.2.1 to core (192.0.2.9)",
        "  affected: ams with fra, toward r1, r2, r3, r4, r5 and 2 more",
        "  path that moved: ams",
        "  shared hops: 1 -> 3–4, the shared stretch grew (redundancy lost)",
    ]


def test_different_moves_are_told_apart_but_aliases_are_not():
    events = [
        event(1, old=(), hops=(3, 1), kind="merge", moved="other"),
        event(2, moved="both"),
        event(3, old=("192.0.2.0", OLD)),
    ]
    assert summary(events, NAMES).startswith("Redundancy lost: toward r2 and r3, ams now meets fra at core")
    assert summary(events, NAMES).endswith("; 1 more pair of paths changed with it.")
    lines = describe(events, NAMES)
    assert lines[2] == "  path that moved: ams, fra"
    assert lines[4] == "1 merge moved from a silent router to core (192.0.2.9)"
    assert lines[6] == "  path that moved: fra"


def test_thousands_of_events_take_a_few_lines():
    events = [
        event(n, source=f"s{n % 50}", new=(f"2001:db8::{n % 999:x}",), hops=(2, 2)) for n in range(5000)
    ]
    lines = describe(events, NAMES)
    assert len(lines) == 21
    assert max(map(len, [*lines, summary(events, NAMES)])) < 250
    assert lines[-1].startswith("4970 joins moved elsewhere")
    assert lines[-1].endswith("is as long as before")


def test_a_gain_is_told_only_if_no_event_is_in_doubt():
    gain, doubtful = event(1, hops=(3, 1)), event(2, hops=(2, 2), certain=False)
    assert summary([gain], NAMES).startswith("Redundancy gained: toward r1,")
    assert summary([gain, doubtful], NAMES).startswith("Redundancy may have changed: toward r2,")
    assert summary([event(1, hops=(2, 2))], NAMES).startswith("Rerouted, sharing as much as before:")


def test_a_summary_names_together_only_sources_that_moved_toward_the_same_receivers():
    moves = [("ams", "shop"), ("ams", "mail"), ("lon", "shop"), ("lon", "mail"), ("par", "shop")]
    events = [event(number, source=each, receiver=to) for number, (each, to) in enumerate(moves)]
    assert "toward shop and mail, ams and lon now meet fra" in summary(events, NAMES)
    assert "1 more pair" in summary(events, NAMES)


def test_no_line_speaks_of_a_gain_that_the_headline_doubts():
    events = [event(1, hops=(3, 1)), event(2, hops=(2, 2), certain=False)]
    document = incident_document(events, NAMES, 10)
    assert (document["effect"], document["main_event"]) == ("unproven", 2)
    assert [each["effect"] for each in document["events"]] == ["gained", "unproven"]
    assert document["description"][-1].endswith(
        "shrank for 1; for 1, whether more or less is shared is not proven"
    )
    assert describe(events[:1], NAMES)[-1].endswith("shrank (redundancy gained)")


def test_a_join_at_the_receiver_is_not_called_a_silent_router():
    parted = event(1, new=(), hops=(2, 0))
    assert "ams now meets fra at the receiver" in summary([parted], NAMES)
    assert incident_document([parted], NAMES, 1)["events"][0]["after"]["label"] == "the receiver"
