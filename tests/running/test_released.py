"""What was released keeps working. Names may be added; tests/fixtures/released lists those that must stay."""

import tomllib
from functools import reduce
from pathlib import Path

import pytest

from aodstream import AodstreamError, load_config
from tests.support import interface
from tests.support.daemon import DaemonProcess, toml
from tests.support.run import items
from tests.support.servers import Mosquitto

FOLDER = Path(__file__).parents[1] / "fixtures/released"
NAMES = tomllib.loads((FOLDER / "names.toml").read_text())
MESSAGES = tomllib.loads((FOLDER / "messages.toml").read_text())


def gone(section, present):
    lost = {
        place: [name for name in names if name not in present[place]] if place in present else "all"
        for place, names in NAMES[section].items()
    }
    return {place: names for place, names in lost.items() if names}


def loaded(folder, table):
    (folder / "aodstream.toml").write_text(toml(table))
    return load_config(folder / "aodstream.toml")


def test_python_names_commands_and_flags():
    assert gone("python", interface.python_names()) == {}
    assert gone("commands", interface.commands()) == {}


@pytest.mark.parametrize("key", NAMES["choices"])
def test_every_configuration_key_loads_with_each_of_its_choices(key, tmp_path):
    table = tomllib.loads((FOLDER / "configuration.toml").read_text())
    *parents, last = key.split(".")
    parent = reduce(dict.get, parents, table)

    def load_with(choice):
        parent[last] = [choice] if isinstance(parent[last], list) else choice
        loaded(tmp_path, table)

    for choice in NAMES["choices"][key]:
        load_with(choice)
    with pytest.raises(AodstreamError, match=last):
        load_with("never-released")


def test_instrument_models_and_their_channels(tmp_path):
    table = {
        "stations": {"here": {"latitude": 40, "longitude": 0}},
        "instruments": {model: {"station": "here", "model": model} for model in NAMES["models"]},
    }
    instruments = loaded(tmp_path, table).instruments
    assert gone("models", {model: instrument.channels for model, instrument in instruments.items()}) == {}


@pytest.mark.parametrize(("topic", "body"), [(topic, body) for topic, bodies in MESSAGES.items() for body in bodies])
def test_every_field_of_a_message_is_read(topic, body):
    """Unknown fields are ignored, so each must make a difference."""
    config, (_, station, source) = load_config(FOLDER / "configuration.toml"), topic.split("/")

    def read(fields):
        try:
            return repr([item.message for item in items(config, [(station, source, fields)])])
        except AodstreamError:
            return "refused"

    assert read(body) != "refused"
    ignored = [field for field in body if read({key: body[key] for key in body if key != field}) == read(body)]
    assert ignored == []


@pytest.fixture(scope="module")
def station(tmp_path_factory, influx):
    """A running daemon, and its database. Its data came by the topics of an instrument, `ancillary` and `reference`."""
    folder, database = tmp_path_factory.mktemp("released"), influx.new_database()
    with Mosquitto(folder / "mosquitto") as broker:
        daemon = DaemonProcess(folder, interface.station_table(influx, database), broker)
        try:
            interface.start_station(daemon, broker)
            yield daemon, database
        finally:
            daemon.kill()


def test_topics(station):
    daemon, _ = station
    assert daemon.api("status")["daemon"]["quarantine"] == 1  # the rubbish alone
    assert "measured" in daemon.api("instruments/photometer/days/2024-05-01")["ozone_source"]
    assert "reference" in daemon.api("instruments/photometer/days")[0]["response_pct"]


def test_json_keys_columns_routes_metrics_and_influxdb_fields(station, influx):
    daemon, database = station
    found = interface.of_a_station(daemon, influx, database)
    assert {section: gone(section, present) for section, present in found.items()} == {section: {} for section in found}


def test_every_kind_of_alert_can_be_silenced(station):
    daemon, _ = station
    for kind in NAMES["alerts"]["kinds"]:
        interface.command(daemon, "alerts", "--silence", kind)
        assert f"silenced: {kind} of all" in interface.command(daemon, "alerts")
