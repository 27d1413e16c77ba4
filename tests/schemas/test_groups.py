import pytest

from hydraulics.errors import InputError
from schemas.groups import read_groups, write_groups
from tests.schemas.village import village


@pytest.mark.parametrize(
    "text",
    [
        "node,group\nJ1,10\nJ2,9\n'=J5,10\n",
        "Areas\n\nZone;Junction\n10;=j5\n9; J2\n;J3\n10;J1\n10;J1\n",
    ],
)
def test_groups_are_read_and_written(tmp_path, text):
    (tmp_path / "g.csv").write_text(text)
    groups = read_groups(tmp_path / "g.csv", village())
    assert groups.names == ("9", "10")
    assert groups.members.tolist() == [1, 0, -1, -1, 1, -1, -1]
    write_groups(tmp_path / "g.csv", groups, village())
    assert (tmp_path / "g.csv").read_text() == "node,group\nJ1,10\nJ2,9\n'=J5,10\n"


def test_unknown_and_twice_grouped_nodes(tmp_path):
    (tmp_path / "g.csv").write_text("node,group\nJ1,a\nJ22,a\nJ1,b\n")
    with pytest.raises(InputError, match=r":3: 'J22' is not a node.*\n.*:4: node J1 is in group b"):
        read_groups(tmp_path / "g.csv", village())


def test_groups_of_another_network_get_one_message(tmp_path):
    (tmp_path / "g.csv").write_text("node,group\nJ1,a\n" + "".join(f"N{n},a\n" for n in range(6)))
    with pytest.raises(InputError, match="6 of its 7 rows") as refusal:
        read_groups(tmp_path / "g.csv", village())
    assert len(refusal.value.problems) == 1
