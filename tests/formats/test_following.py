"""What a followed file must remember: its header through a truncation, and its dates' order."""

import math

import pytest

from aodstream.feeds.follow import Follower
from aodstream.formats.files.file_set import FileSet
from aodstream.formats.files.packing import STANDARD_INPUT
from aodstream.formats.files.recognition import Choice
from aodstream.model.errors import InputError
from aodstream.store.relay import Relay
from tests.formats.saving import CONFIG, saved, text_of


def follower(relay, path):
    return Follower(FileSet(CONFIG, Choice(), lambda: math.inf), [path], relay)


def sent(following):
    for _ in range(2):
        following.poll()
    rows = following.relay.oldest(100)
    following.relay.acknowledged(row.id for row in rows)
    return [(row.topic, row.payload) for row in rows]


def rotate(path, text):
    path.rename(path.with_name("old"))
    path.write_text(text)


RENEWALS = {
    "truncated": lambda path, text: path.write_text(text),
    "truncated under a logger that keeps its place": lambda path, text: path.write_text("\0" * (3 << 20) + text),
    "rotated": rotate,
}


@pytest.mark.parametrize("name", ["toa5.dat", "aeronet_v2.lev15", "cimel.NSU", "aeronet_raw.txt", "pandora.txt"])
@pytest.mark.parametrize("renewal", RENEWALS)
@pytest.mark.parametrize("restart", [False, True], ids=["running", "restarted"])
def test_rows_after_a_truncation_are_read_by_the_header_from_before_it(name, renewal, restart, tmp_path):
    *start, third, fourth = text_of(name).splitlines(keepends=True)
    with Relay(None) as relay:
        whole = sent(follower(relay, saved(tmp_path, text_of(name), "whole")))
    with Relay(None) as relay:
        following = follower(relay, path := saved(tmp_path, "".join(start)))
        found = sent(following)
        RENEWALS[renewal](path, third)
        following = follower(relay, path) if restart else following
        found += sent(following)
        with path.open("a") as file:
            file.write(fourth)
        found += sent(follower(relay, path) if restart else following)
    assert len(whole) == 4
    assert sorted(found) == sorted(whole)


def test_a_file_that_begins_anew_with_another_header_or_format_is_read_by_that(tmp_path):
    with Relay(None) as relay:
        following = follower(relay, path := saved(tmp_path, text_of("toa5.dat")))
        sent(following)
        for text in ("TIMESTAMP,V870,V440,Head_T\n2024-06-25 15:00,2,1,24\n", "2024-06-25 15:05,2,1,24\n"):
            path.write_text(text)
            assert [b'{"blue":1.0,"red":2.0}' in payload for _, payload in sent(following)] == [True]
        path.write_text(text_of("loco.txt"))
        assert [topic for topic, _ in sent(following)] == ["aodstream/hill/loco"] * 4


def test_rows_whose_date_is_not_settled_wait_for_the_next_day(tmp_path):
    with Relay(None) as relay:
        following = follower(relay, path := saved(tmp_path, "TIMESTAMP,V440,V870,Head_T\n06/07/2024 14:00,1,2,24\n"))
        assert sent(following) == []
        with path.open("a") as file:
            file.write("06/08/2024 14:00,1,2,24\n")
        assert [payload[9:19] for _, payload in sent(following)] == [b"2024-06-07", b"2024-06-08"]


def test_a_position_kept_without_a_header_still_holds(tmp_path):
    with Relay(None) as relay:
        sent(follower(relay, path := saved(tmp_path, text_of("toa5.dat"))))
        ((key, (offset, mark, _)),) = relay.positions().items()
        relay.add([], (key, (offset, mark)))
        with path.open("a") as file:
            file.write("2024-06-25 15:00,1,1,2,24\n")
        assert len(sent(follower(relay, path))) == 1


def test_standard_input_cannot_be_followed():
    with Relay(None) as relay, pytest.raises(InputError, match="standard input"):
        follower(relay, STANDARD_INPUT)
