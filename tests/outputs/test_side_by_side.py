import pytest

from monitord.views.side_by_side import aligned, stretches


def rows_of(left, right):
    """Each letter is a hop, and a capital is a router that both paths cross."""
    shared = [
        {"ttl": right.index(each) + 1, "other_ttl": left.index(each) + 1, "certain": True}
        for each in dict.fromkeys(filter(str.isupper, right))
    ]
    return aligned([{"hops": [{"address": each} for each in path]} for path in (left, right)], shared)


@pytest.mark.parametrize(
    ("left", "right", "columns", "runs"),
    [
        ("abc", "x", ["abc", "..x"], []),
        ("aMbcE", "xyMzE", [".aMbcE", "xyM.zE"], [[3], [5]]),
        ("aMME", "xME", ["aME", "xME"], [[2, 3]]),
        ("aMNE", "xNME", [".aMNE", "xNM.E"], [[2], [3], [4]]),
        ("", "x", [".", "x"], []),
    ],
    ids=["apart", "meet and part", "answers twice", "opposite orders", "no hops"],
)
def test_shared_routers_stand_side_by_side_and_no_router_is_lost(left, right, columns, runs):
    rows = rows_of(left, right)
    assert [
        "".join(cell.hop["address"] if cell else "." for cell in side) for side in zip(*rows, strict=True)
    ] == columns
    assert [[each["ttl"] for each in run] for run in stretches(rows)] == runs
