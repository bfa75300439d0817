"""Who may write over HTTP, and what. The server is the real one, on a store and a clock that the tests hold."""

import http.client
import json
import logging
import socket
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from aodstream.config.services import Http
from aodstream.model.errors import ConfigError
from aodstream.model.messages import Note
from aodstream.model.times import DAY_S, iso
from aodstream.store.records import Records
from aodstream.web import gate
from tests.support import sky
from tests.support.daemon import aodstream, toml
from tests.support.page import TOKEN, served
from tests.support.pipeline import Rig

NOW = sky.NOON + 2 * DAY_S
CLEANED = {"instrument": "one", "kind": "cleaned"}


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path, sky.config(), now=NOW) as rig:
        yield rig


@pytest.fixture
def url(rig):
    with served(rig, TOKEN) as url:
        yield url


def ask(url, path, body=None, token=TOKEN, **headers):
    """A POST if there is a body. An underscore in a header's name stands for a hyphen."""
    sent = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {})
    sent |= {name.replace("_", "-"): value for name, value in headers.items()}
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)
    data = body if body is None or isinstance(body, bytes) else json.dumps(body)
    connection.request("GET" if body is None else "POST", f"/api/v1/{path}", data, sent)
    reply = connection.getresponse()
    answer = SimpleNamespace(status=reply.status, headers=reply.headers, json=json.loads(reply.read()))
    connection.close()
    return answer


def stored(rig):
    return list(Records(rig.db).notes().values())


def test_a_cleaning_is_noted_now_and_its_day_is_asked_for_again(rig, url):
    answer = ask(url, "notes", CLEANED | {"text": "web\x1b[2J", "channels": ["500"]})
    assert stored(rig) == [Note("one", "cleaned", NOW, NOW, "web\ufffd[2J", ("500",))]
    assert [answer.json] == ask(url, "notes").json
    assert [request.stretches for _, request in Records(rig.db).open_requests()] == [{"one": (NOW, NOW)}]


def test_a_cleaning_that_is_noted_late_did_not_last_until_now(rig, url):
    ask(url, "notes", CLEANED | {"start": "2024-06-21T12:00Z"})
    assert stored(rig) == [Note("one", "cleaned", sky.NOON, sky.NOON)]


def test_a_date_is_a_whole_solar_day_and_a_time_keeps_its_zone(rig, url):
    ask(url, "notes", {"instrument": "one", "kind": "bad", "start": "2024-06-21T14:00+02:00", "end": "2024-06-21"})
    assert stored(rig) == [Note("one", "bad", sky.NOON, sky.NOON + DAY_S / 2)]


def test_a_silence_is_set_listed_and_ended(url):
    silence = {"instrument": "one", "kind": "shadow", "reason": "crane"}
    ask(url, "silences", silence | {"duration_s": 7200})
    ask(url, "silences", {"kind": "all"})
    of_all = {"instrument": None, "kind": "all", "reason": "", "until": iso(NOW + DAY_S)}
    assert ask(url, "alerts?instrument=one").json["silences"] == [silence | {"until": iso(NOW + 7200)}, of_all]
    assert ask(url, "silences", silence | {"duration_s": 0}).status == 200
    assert ask(url, "alerts").json["silences"] == [of_all]


def test_bad_input_is_refused_with_its_cause(rig, url):
    for path, body, said in [
        ("notes", b"{", "not valid JSON"),
        ("notes", b'{"text": "\\ud800"}', "not valid JSON"),
        ("notes", [], "should be a JSON object"),
        ("notes", CLEANED | {"chanels": []}, "the nearest valid one is 'channels'"),
        ("notes", {"kind": "cleaned"}, "`instrument` is missing"),
        ("notes", CLEANED | {"instrument": "two"}, "unknown instrument 'two'"),
        ("notes", CLEANED | {"kind": "washed"}, "unknown kind of note 'washed'"),
        ("notes", CLEANED | {"channels": [500]}, "list of names"),
        ("notes", CLEANED | {"channels": ["501"]}, "no channel '501'"),
        ("notes", CLEANED | {"text": "x" * 2001}, "limit of 2000"),
        ("notes", CLEANED | {"start": 5}, "`start` should be text"),
        ("notes", CLEANED | {"start": "noon"}, "`start` 'noon' is not like"),
        ("notes", CLEANED | {"end": "9999"}, "between the years"),
        ("notes", CLEANED | {"start": "2024-06-22", "end": "2024-06-20"}, "`start` lies after `end`"),
        ("notes", CLEANED | {"kind": "bad"}, "a bad period needs `start`"),
        ("notes", CLEANED | {"kind": "good"}, "no firing alert"),
        ("notes", CLEANED | {"kind": "good", "start": "2024-06-21", "end": iso(NOW + 1)}, "cannot end in the future"),
        ("silences", {"kind": "shade"}, "the nearest valid one is 'shadow'"),
        ("silences", {"kind": "all", "instrument": ""}, "unknown instrument"),
        ("silences", {"kind": "all", "duration_s": 1e300}, "`duration_s` should be"),
        ("silences", {"kind": "all", "duration_s": True}, "`duration_s` should be"),
        ("silences", {"kind": "all", "duration_s": 0}, "no such silence"),
    ]:
        answer = ask(url, path, body)
        assert (answer.status, said in answer.json["error"]) == (400, True), answer
    assert (stored(rig), Records(rig.db).silences(0)) == ([], [])


def test_without_a_token_nothing_can_be_written(rig):
    with served(rig) as url:
        assert ask(url, "status").json["writable"] is False
        for path in ("notes", "silences"):
            answer = ask(url, path, CLEANED, token="None")
            assert (answer.status, "no http.token" in answer.json["error"]) == (403, True)
    assert not stored(rig)


def test_a_wrong_token_another_site_and_a_large_body_get_nowhere(rig, url):
    for status, path, body, options in [
        (401, "notes", CLEANED, {"token": None}),
        (401, f"notes?token={TOKEN}", CLEANED, {"token": None}),
        (401, "notes", CLEANED, {"token": TOKEN[:-1]}),
        (401, "silences", {"kind": "all"}, {"token": "é" + TOKEN}),
        (403, "notes", CLEANED, {"Origin": "http://elsewhere.invalid"}),
        (403, "notes", CLEANED, {"Origin": "null"}),
        (403, "notes", CLEANED, {"Origin": url, "Sec_Fetch_Site": "same-site"}),
        (403, "notes", CLEANED, {"Host": "rebound.invalid", "Origin": "http://rebound.invalid"}),
        (415, "notes", CLEANED, {"Content_Type": "text/plain"}),
        (413, "notes", CLEANED | {"text": "x" * 40_000}, {}),
    ]:
        assert ask(url, path, body, **options).status == status, options
    assert (stored(rig), Records(rig.db).silences(0)) == ([], [])
    assert "frame-ancestors 'none'" in ask(url, "status").headers["Content-Security-Policy"]
    assert ask(url, "notes", CLEANED, Origin=url).status == 200
    assert ask(url, "notes", CLEANED, Origin="https://roof.invalid", X_Forwarded_Host="roof.invalid").status == 200


def test_a_guesser_must_wait_even_with_the_right_token_and_holds_up_nobody_else(rig, url):
    guesses = [ask(url, "notes", CLEANED, token=f"guess{n}", X_Forwarded_For=f"{n}, 192.0.2.1") for n in range(50)]
    assert [each.status for each in guesses] == [401] * 5 + [429] * 45
    refused = ask(url, "notes", CLEANED, X_Forwarded_For="192.0.2.1")
    assert (refused.status, refused.headers["Retry-After"], stored(rig)) == (429, "10", [])
    assert ask(url, "notes", CLEANED, X_Forwarded_For="192.0.2.2").status == 200
    rig.steady += 10
    assert ask(url, "notes", CLEANED, X_Forwarded_For="192.0.2.1").status == 200


def test_a_flood_from_many_addresses_is_limited_and_a_known_phone_still_writes(rig, url):
    cookie = ask(url, "notes", CLEANED).headers["Set-Cookie"].partition(";")[0]
    flood = [ask(url, "notes", CLEANED, token="guess", X_Forwarded_For=f"2001:db8:{n}::1") for n in range(100)]
    assert [each.status for each in flood] == [401] * 30 + [429] * 70
    assert ask(url, "notes", CLEANED, Cookie=f"{gate.DEVICE_COOKIE}=made-up").status == 429
    assert ask(url, "notes", CLEANED, Cookie=cookie).status == 200
    assert [ask(url, "notes", CLEANED, token="guess", Cookie=cookie).status for _ in range(6)] == [401] * 5 + [429]
    rig.steady += 1
    assert ask(url, "notes", CLEANED).status == 200


def test_the_count_of_guesses_forgets_its_senders():
    allowance = gate.Allowance(gate.GUESSES_OF_ONE, gate.ONE_REGAINS_S)
    for second in range(10_000):
        allowance.spend(f"sender {second}", second)
    assert len(allowance.empty_at) == gate.ONE_REGAINS_S


def test_a_malformed_request_does_not_put_the_token_into_the_log(url, caplog):
    caplog.set_level(logging.DEBUG)
    with socket.create_connection((urlsplit(url).hostname, urlsplit(url).port)) as connection:
        connection.sendall(f"POST /api/v1/notes HTTP/1.1\r\nAuthorization: Bearer {TOKEN}\x01\r\n\r\n".encode())
        assert b" 400 " in connection.recv(100)
    assert TOKEN not in caplog.text


@pytest.mark.parametrize(
    ("token", "said"), [("\n", "is empty"), ("hunter2", "shorter than 16"), ("sésame, ouvre-toi !", "ASCII")]
)
def test_a_weak_token_is_refused_and_not_repeated(token, said):
    with pytest.raises(ConfigError, match=f"http.token .*{said}") as raised:
        Http(token=token).read_token()
    assert token not in str(raised.value)


def test_check_reports_a_token_that_cannot_be_read(tmp_path):
    path = tmp_path / "aodstream.toml"
    path.write_text(toml(sky.config() | {"state_dir": tmp_path, "http": {"token": {"file": "lost"}}}))
    assert "http.token: cannot read" in aodstream("check", "--offline", "-c", path, ok=False).stderr
