"""Whether InfluxDB holds exactly what `process` computes."""

import math


def assert_influx_equals(influx, database, frame, channels):
    """`frame` comes from process_files. Every observation is there once, settled, with the same values."""
    stamps = (frame.index.as_unit("ms").astype("int64")).tolist()
    for channel in channels:
        rows = influx.query(
            database, f"SELECT aod, valid, flags, settled, instrument FROM aod WHERE channel = '{channel}'"
        )
        stored = {(row["instrument"], row["time"]): row for row in rows}
        assert len(rows) == len(stored) == len(frame)
        columns = frame["instrument"], stamps, frame[f"aod_{channel}"], frame["flags"], frame[f"flags_{channel}"]
        for instrument, stamp, aod, flags, own_flags in zip(*columns, strict=True):
            row = stored[instrument, stamp]
            reasons = "|".join(filter(None, (flags, own_flags)))
            assert (row["settled"], row["flags"], row["valid"]) == (True, reasons, not reasons)
            assert row["aod"] is None if math.isnan(aod) else abs(row["aod"] - aod) < 1e-12
