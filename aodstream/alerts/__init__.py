"""The conversion of faults into alerts, and of alerts into notifications.

`lifecycle` decides when an alert fires, changes and resolves, `wording` writes it, and `paging` decides when the
operators are notified. `catalogue` lists every cause. `silence` and `stamps` find the faults that show in the arrival
of messages, which the detectors in `health` never see.
"""
