"""The made-up files, and ways to save and read changed copies of them."""

from pathlib import Path

import numpy as np

from aodstream.config.settings import load_config
from tests.support.run import read

FILES = Path(__file__).parents[1] / "fixtures/files"
CONFIG = load_config(FILES / "station.toml")
TIME = 1719324000  # 2024-06-25 14:00 UTC, the first of each file's four rows


def text_of(name):
    return (FILES / name).read_text()


def saved(tmp_path, content, name="file"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def messages_of(path, config=CONFIG, **options):
    """Pairs of source and message, in time order, and the report."""
    items, report = read(config, path, **options)
    pairs = ((item.record.source, item.message) for item in items)
    return sorted(pairs, key=lambda pair: (pair[1].time, pair[0])), report


def signals_of(found):
    return [np.frombuffer(message.signals).tolist() for _, message in found]


def said(report):
    return "\n".join(report.lines())


def instrument_like(name, **changes):
    instrument = CONFIG.instruments[name]
    return type(instrument).model_validate(instrument.model_dump(exclude_unset=True) | changes)


def with_instruments(**instruments):
    return type(CONFIG)(stations=CONFIG.stations, instruments=instruments)


def with_settings(name, **changes):
    return with_instruments(**CONFIG.instruments | {name: instrument_like(name, **changes)})
