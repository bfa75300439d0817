"""Prints the figures of docs/reference/brewer.md."""

import numpy as np

from aodstream.model.times import iso
from tests.science import test_brewer
from tests.support.brewer import ARENOSILLO, IZANA
from tests.support.data import real


def brewer(folder):
    for site, station in (("izana", IZANA), ("arenosillo", ARENOSILLO)):
        files = sorted(real(f"brewer/{site}").glob("B*"))
        errors = np.concatenate([test_brewer.ozone_errors(path, station) for path in files])
        print(f"{site}: ozone of {len(errors)} groups in {len(files)} files within {np.abs(errors).max():.2f} DU")
    for number, errors in test_brewer.izana_errors(folder).items():
        print(f"Izaña's Langley, filter {number}: V0 within {100 * np.abs(errors).max():.2f} %")
    for serial in ("033", "070", "166"):
        for period, options in (("all three days", ["--from", "2019-06-19"]), ("the latest steady stretch", [])):
            found = test_brewer.scores(folder, serial, *options)
            low, high = found["306"], found["320"]
            figures = f"{high['n']} | {low['rmsd']:.3f} | {high['rmsd']:.3f} | {high['within_wmo_pct']:.0f} %"
            print(f"| {serial} | {period} | {figures} |")
    for serials in (["033", "070", "117", "166"], ["117"]):
        alerts = test_brewer.campaign(folder, serials, beside=True).fired()
        print(f"186 beside {', '.join(serials)}:", *(f"{iso(each.time)} {each.title}" for each in alerts), sep="\n  ")
