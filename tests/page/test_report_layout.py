from itertools import combinations, pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from monitord.views.html_report.layout import lay_out

_BOXES = st.sampled_from("abcdefghi")


@settings(max_examples=60)
@given(st.lists(st.tuples(_BOXES, _BOXES).filter(lambda link: link[0] != link[1]), unique=True, max_size=20))
def test_in_any_graph_no_link_crosses_a_box_and_no_boxes_overlap(links):
    boxes = {name: 30.0 + 9 * place for place, name in enumerate("abcdefghi")}
    layout = lay_out(boxes, dict.fromkeys(links, 4.0), room=300)
    taken = [(row, x - boxes[name] / 2, x + boxes[name] / 2) for name, (x, row) in layout.places.items()]
    for link in links:
        lane = layout.lanes[link]
        assert {lane[0], lane[-1]} == {layout.places[end] for end in link}
        assert all(lower[1] == upper[1] + 1 for upper, lower in pairwise(lane))
        taken += [(row, x - 2, x + 2) for x, row in lane[1:-1]]
    assert all(0 <= left < right <= layout.width for _, left, right in taken)
    for one, other in combinations(sorted(taken), 2):
        assert one[0] != other[0] or one[2] < other[1]
