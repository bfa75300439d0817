"""Files of a head that the configuration lacks: the block to add, the notice to the daemon, and what is made up for."""

import json
import math
import tomllib
import zipfile

import pytest

from aodstream.config.settings import config_from, load_config
from aodstream.config.unknown_serial import SOURCE
from aodstream.feeds import follow
from aodstream.feeds.serial_port import PortLines
from aodstream.formats.files import tail
from aodstream.formats.files.file_set import FileSet
from aodstream.formats.files.recognition import Choice
from aodstream.model.errors import InputError
from aodstream.store.relay import Relay
from aodstream.store.status import status
from tests.formats.saving import FILES, TIME, messages_of, said, saved, text_of
from tests.formats.test_heads import AFTER, BEFORE, heads, owners, table_of
from tests.formats.test_origins import SERIALS, of_another
from tests.support import k7
from tests.support.daemon import toml
from tests.support.pipeline import Rig

OWN_FORMATS = [name for name in SERIALS if name != "toa5.dat"]
OLD, NEW = {"serial": "4"}, {"serial": "9"}
CARD = "".join(text_of("loco.txt").splitlines(True)[:2] + of_another("loco.txt").splitlines(True)[2:])


def block_in(text):
    return text[text.index("[instruments.") :]


def with_block(table, block):
    return table | {"instruments": table["instruments"] | tomllib.loads(block)["instruments"]}


@pytest.mark.parametrize("name", OWN_FORMATS)
@pytest.mark.parametrize("joined", [False, True], ids=["alone", "joined"])
def test_the_printed_block_makes_every_row_readable(name, joined, tmp_path):
    like, serial, other = SERIALS[name]
    table, path = table_of(like, old={"serial": serial}), saved(tmp_path, joined * text_of(name) + of_another(name))
    if joined:
        printed = said(messages_of(path, config_from(table))[1])
    else:
        with pytest.raises(InputError, match="which no instrument has") as refusal:
            messages_of(path, config_from(table))
        printed = str(refusal.value)
    assert "end that head's service: in_service = { to = 2024-06-25T14:00:00Z }" in printed
    config = config_from(with_block(table, block_in(printed)))
    _, (new, head) = config.instruments.items()
    assert (head.serial, head.station, head.in_service.span) == (other, "hill", (TIME, math.inf))
    in_the_file = ["400", "500", "870"] if like == "prede" else list(config.instruments["old"].channels)
    assert list(head.channels) == in_the_file
    found, report = messages_of(path, config)
    assert ([source for source, _ in found].count(new), report.problems(), report.advice) == (4, [], [])


def test_k7_files_in_a_folder_give_their_own_channels_station_and_first_row(tmp_path):
    saved(tmp_path, k7.header(serial=77) + k7.triplet(9, channels=10), "a.K7")
    saved(tmp_path, k7.header(serial=77) + k7.triplet(3, channels=10), "b.K7")
    found, report = owners(tmp_path, heads("cimel", old={"serial": "905"}))
    ((name, head),) = tomllib.loads(block_in(report))["instruments"].items()
    assert (found, name, head["station"], head["in_service"]) == ([], "cimel77", "coast", {"from": k7.at(3)})
    assert (len(head["channels"]), "water" in head["channels"]["935"]) == (10, True)


def test_a_head_of_another_model_gets_its_block_too():
    with pytest.raises(InputError, match=r'model = "calitoo"\nserial = "0123"'):
        messages_of(FILES / "calitoo.txt", heads("cimel", old={}))


@pytest.mark.parametrize(
    ("config", "options"),
    [
        (heads("loco", old=NEW), {"instrument": "old"}),
        (heads("loco", unit9={}), {}),
        (heads("loco", old={"in_service": {"to": "2024-06-01T00:00:00Z"}}), {}),
    ],
    ids=["named", "the name's number", "retired"],
)
def test_a_file_that_is_read_as_an_older_heads_says_so_with_the_block(config, options):
    found, report = owners(FILES / "loco.txt", config, **options)
    assert len(found) == 4
    assert f"They were read as {found[0]}'s" in report
    assert 'serial = "004"' in block_in(report)


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("service", [BEFORE, AFTER], ids=["after", "before"])
def test_a_heads_own_rows_outside_its_service_are_no_strangers(service, order, tmp_path):
    path = saved(tmp_path, "".join(text_of("loco.txt").splitlines(True)[::order]))
    report = owners(path, heads("loco", old=service))[1]
    assert "outside old's" in report
    assert "[instruments." not in report


def notice(**changes):
    return {"serial": "9", "model": "loco-asp", "first": TIME, "channels": {}} | changes


def listed(rig):
    rig.work()
    return status(rig.config, rig.db, rig.now, {})["unknown_serials"]


def test_the_status_lists_a_serial_once_until_the_configuration_has_it(tmp_path):
    with Rig(tmp_path, table_of("loco", old=OLD)) as rig:
        rig.receive([("hill", SOURCE, notice(first=TIME + late)) for late in (60, 0, 120, 120)])
        (entry,) = listed(rig)
        assert list(entry) == ["serial", "model", "station", "remark", "block"]
        assert (entry["serial"], entry["model"], entry["station"]) == ("9", "loco-asp", "hill")
        assert "in_service = { from = 2024-06-25T14:00:00Z }" in entry["block"]
        rig.table = with_block(rig.table, entry["block"])
        rig.restart()
        assert listed(rig) == []
        assert status(rig.config, rig.db, rig.now, {})["daemon"]["quarantine"] == 0


@pytest.mark.parametrize(
    "body",
    [
        notice(serial='9"\n[alerts]\nnotify = ["x"]'),
        notice(serial="9\n"),
        notice(serial="$(reboot)"),
        notice(serial="\x1b[2J"),
        notice(model="toy"),
        notice(first=1e18),
        notice(channels={"a = 1\n": 500}),
        notice(channels={"500": 5}),
        notice(read_as="old\n"),
        b"\xff",
        b"[]",
    ],
)
def test_a_notice_that_no_publisher_would_write_is_only_quarantined(body, tmp_path):
    with Rig(tmp_path, table_of("loco", old=OLD)) as rig:
        rig.receive([("hill", SOURCE, body), ("nowhere", SOURCE, notice())])
        assert listed(rig) == []
        assert status(rig.config, rig.db, rig.now, {})["daemon"]["quarantine"] == 2


def taken(relay):
    """The sources of the queued messages, in time order."""
    rows = relay.oldest(100)
    relay.acknowledged(row.id for row in rows)
    return [row.topic.split("/")[2] for row in rows]


class Following:
    """A follower of a folder, with a configuration file that the test can change."""

    def __init__(self, folder, relay, table):
        self.folder, self.path, self.relay = folder / "in", folder / "station.toml", relay
        self.folder.mkdir()
        self.path.write_text(toml(table))
        self.restart()

    def restart(self):
        files = FileSet(load_config(self.path), Choice(), lambda: math.inf)
        self.follower = follow.Follower(files, [self.folder], self.relay, self.path)

    def sent(self):
        for _ in range(3):
            self.follower.poll()
        return taken(self.relay)


def loco(**changes):
    instruments = {name: {"station": "hill", "model": "loco-asp"} | each for name, each in changes.items()}
    return {"stations": {"hill": {"latitude": 45.5, "longitude": 9.25}}, "instruments": instruments}


@pytest.fixture
def relay(monkeypatch):
    for module in (follow, tail):
        monkeypatch.setattr(module, "STILL_S", 0)
    with Relay(None) as temporary:
        yield temporary


@pytest.mark.parametrize("restart", [False, True], ids=["running", "restarted"])
@pytest.mark.parametrize("form", ["one file", "two files", "zip", "utf-16"])
def test_followed_rows_of_an_unknown_serial_are_sent_once_it_is_configured(form, restart, relay, tmp_path):
    following = Following(tmp_path, relay, loco(old=OLD))
    parts = {"a": "".join(CARD.splitlines(True)[:2]), "b": "".join(CARD.splitlines(True)[2:])}
    if form == "zip":
        with zipfile.ZipFile(following.folder / "card.zip", "w") as archive:
            for part in parts.items():
                archive.writestr(*part)
    else:
        for name, text in ({"card": CARD} if form == "one file" else parts).items():
            (following.folder / name).write_text(text, "utf-16" if form == "utf-16" else "utf-8")
    assert following.sent() == ["old", "old", SOURCE]
    following.path.write_text(toml(loco(old=OLD | BEFORE, new=NEW | AFTER)))
    if restart:
        following.restart()
    assert following.sent() == ["new", "new"]
    following.restart()
    assert following.sent() == []


def test_followed_rows_without_a_serial_go_again_to_the_head_that_is_added_later(relay, tmp_path):
    following = Following(tmp_path, relay, loco(old={}))
    path = saved(following.folder, text_of("loco.txt"))
    assert following.sent() == ["old"] * 4
    following.path.write_text("not = toml =")
    assert following.sent() == []
    following.path.write_text(toml(loco(old=BEFORE, new=AFTER)))
    with path.open("a") as file:
        file.write(text_of("loco.txt").splitlines(True)[0].replace(",14,0,", ",15,0,"))
    assert following.sent() == ["new"] * 3


def test_the_notice_goes_to_the_station_that_the_publisher_may_write_to(relay, tmp_path):
    table = loco(old=OLD) | {"publish": {"username": "coast"}}
    table["stations"]["coast"] = {"latitude": 40, "longitude": 0}
    following = Following(tmp_path, relay, table)
    saved(following.folder, of_another("loco.txt"))
    following.follower.poll()
    assert [row.topic for row in relay.oldest(9)] == [f"aodstream/coast/{SOURCE}"]


def through_a_port(config, relay, text):
    port = PortLines(config, "old", "port", relay)
    for line in text.encode().splitlines():
        port.take(line)
    return port


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [
        (text_of("loco.txt"), {}, {}),
        (text_of("loco.txt"), OLD, OLD | {"station": "coast"}),
        (CARD, OLD, NEW),
        (CARD, OLD, {}),
        ("\n".join(json.dumps({"time": TIME + 300 * row}) for row in range(4)), {}, {}),
    ],
    ids=["no serials", "moved", "two serials", "one serial", "json"],
)
def test_a_port_serves_the_heads_that_follow_its_own(text, old, new, relay):
    through_a_port(heads("loco", old=old | BEFORE, new=new | AFTER), relay, text)
    assert taken(relay) == ["old", "old", "new", "new"]


def test_an_instrument_of_another_model_that_came_with_the_new_head_does_not_keep_the_port_from_it(relay):
    table = table_of("logger", old=BEFORE, new=AFTER)
    table["instruments"]["beside"] = {"station": "hill", "model": "pfr"} | AFTER
    through_a_port(config_from(table), relay, text_of("toa5.dat"))
    assert taken(relay) == ["old", "old", "new", "new"]


@pytest.mark.parametrize("name", ["loco.txt", "calitoo.txt", "microtops.csv"])
def test_a_ports_lines_of_an_unknown_serial_are_held_until_it_is_configured(name, relay):
    like, serial, other = SERIALS[name]
    config = heads(like, old={"serial": serial})
    through_a_port(config, relay, of_another(name))
    assert taken(relay) == [SOURCE]
    port = through_a_port(config, relay, "")
    assert taken(relay) == [SOURCE]
    port.under(heads(like, old={"serial": serial}, new={"serial": other}))
    assert (taken(relay), relay.held()) == (["new"] * 4, [])
