"""Small logger files of two channels, and what is read from them."""

import numpy as np

from aodstream.model.times import iso
from aodstream.retrieval.scans import distinct
from tests.formats.saving import instrument_like, messages_of, said, saved, with_instruments

SIGNALS = {"blue": "V440", "red": "V870"}


def logger(settings=None, **columns):
    """A configuration whose only instrument has these columns."""
    return with_instruments(logger=instrument_like("logger", columns={"signals": SIGNALS} | columns, **settings or {}))


def table(stamps, header="T"):
    """A file with these stamps, whose blue signal counts the rows from 1000."""
    return f"{header},V440,V870\n" + "".join(f"{stamp},{1000 + row},900\n" for row, stamp in enumerate(stamps))


def observed(tmp_path, text, config, name="file"):
    """The observations that stand, as pairs of time and signals, and the report."""
    found, report = messages_of(saved(tmp_path, text, name), config)
    standing = distinct(message for _, message in found)
    return [(iso(each.time), np.frombuffer(each.signals).tolist()) for each in standing], said(report)


def times(tmp_path, stamps, header="T", name="file", **columns):
    """The times of such a file in the order of its rows, without the year and the seconds, and the report."""
    rows, report = observed(tmp_path, table(stamps, header), logger(time=header.split(","), **columns), name)
    return [time[5:16].replace("T", " ") for time, _ in sorted(rows, key=lambda row: row[1])], report
