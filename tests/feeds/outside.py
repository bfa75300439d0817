"""The four outside services on loopback, with the layouts that their public clients read."""

import json
import threading
import time
from collections import deque
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from tests.support.servers import HOST

DU_PER_MOL_M2 = 2241.4  # Avogadro's number, over 2.6867e20 molecules/m²
AERONET_TITLE = "AERONET Data Download (Version 3 Direct Sun)\n"
AERONET_HEAD = (
    "AERONET Version 3;\nVersion 3: AOD Level 1.5\nContact: none\n"
    "AERONET_Site,Date(dd:mm:yyyy),Time(hh:mm:ss),AOD_870nm,AOD_500nm,AOD_340nm,Data_Quality_Level,"
    "Site_Latitude(Degrees),Site_Longitude(Degrees)\n"
)
GASES = {"rnvs3": "nitrogen dioxide", "rout2": "ozone"}


def utc(seconds):
    return datetime.fromtimestamp(seconds, UTC)


def reply(status=200, body=b"", **headers):
    """A whole reply, for `Outside.next`."""

    def send(handler):
        handler.send_response(status)
        for name, value in ({"Content_Length": len(body)} | headers).items():
            if value is not None:
                handler.send_header(name.replace("_", "-"), str(value))
        handler.end_headers()
        handler.wfile.write(body)

    send.body = body
    return send


class Outside:
    """`next` holds functions that answer the next requests in its place. While `open` is not set, all wait."""

    def __init__(self, now=time.time):
        self.now, self.latitude = now, 40
        self.aod = {}  # at 500 nm, by time
        self.files = {}  # Pandonia's, by name: entry in the list, and text
        self.days = {}  # of those files
        self.ozone_du, self.pressure_hpa = 310.5, 1001.5
        self.requests, self.next, self.open = [], deque(), threading.Event()
        self.open.set()

    def feeds(self, *names, **settings):
        """A station's table of feeds, each with this server's address."""
        sites = {"aeronet": {"site": "Here"}, "pandora": {"site": "HereES"}}
        return {name: {"url": f"{self.url}/{name}"} | sites.get(name, {}) | settings for name in names}

    def asked(self, start=""):
        return [query for path, query in self.requests if path.startswith(f"/{start}")]

    def issue(self, code, rows, version="p1-8"):
        """A day's Pandora file, from times with Dobson units and a quality flag."""
        day, gas = utc(min(rows)), GASES[code]
        name = f"Pandora7s1_HereES_{day:%Y%m%d}_L2_{code}{version}.txt"
        modified = day + timedelta(days=1, seconds=len(self.requests) + len(self.files))
        entry = {"filename": name, "metadata_date": f"{day:%Y-%m-%d}T00:00:00", "modified_time": modified.isoformat()}
        head = (
            f"File name: {name}\nInstrument type: Pandora\n"
            f"Location latitude [deg]: {self.latitude}\nLocation longitude [deg]: 0.0\n---\n"
            "Column 1: UT date and time for measurement center, yyyymmddThhmmssZ (ISO 8601)\n"
            f"Column 2: L2 data quality flag for {gas}\n"
            f"Column 3: {gas} total vertical column amount [moles per square meter]\n---\n"
        )
        lines = (f"{utc(t):%Y%m%dT%H%M%S}.0Z {flag} {du / DU_PER_MOL_M2:.6e}\n" for t, (du, flag) in rows.items())
        self.files[name], self.days[name] = (entry, head + "".join(lines)), f"{day:%Y-%m-%d}"
        return name

    def aeronet(self, _, query):
        start, end = (
            datetime(*(int(query[part + n]) for part in ("year", "month", "day", "hour")), tzinfo=UTC)
            for n in ("", "2")
        )
        rows = [
            f"Here,{utc(t):%d:%m:%Y,%H:%M:%S},{aod * 0.642:.6f},{aod:.6f},-999.000000,lev15,{self.latitude},0.0\n"
            for t, aod in self.aod.items()
            if start <= utc(t) < end and query["site"] == "Here"
        ]
        return AERONET_TITLE + (AERONET_HEAD + "".join(rows) if rows else "")

    def pandora(self, path, query):
        match path:
            case ["files", "HereES"]:
                return [{"pan_id": 3}, {"pan_id": 7}]  # the first was retired
            case ["files", "HereES", "3" | "7"]:
                return [{"spectrometer": "1"}]
            case ["files", "HereES", "7", "1", "L2"]:
                return [
                    entry
                    for name, (entry, _) in self.files.items()
                    if query["code"] in name and query["start"][:10] <= self.days[name] <= query["end"][:10]
                ]
            case ["download", name]:
                return self.files[name][1]

    def temis(self, *_):
        days = (utc(self.now()) + timedelta(days=ahead) for ahead in range(6))
        rows = (
            f"<tr><td>&nbsp; {day.day} {day:%b %Y} </td>\n<td>8.1</td><td>&nbsp; {self.ozone_du + ahead} DU </td></tr>"
            for ahead, day in enumerate(days)
        )
        return f"<html><body><table><tr><td><i>Date</i></td></tr>{''.join(rows)}</table></body></html>\n"

    def open_meteo(self, _, query):
        hours = range(-24 * int(query["past_days"]), 24 * int(query["forecast_days"]))
        times = [f"{utc(self.now() // 86400 * 86400 + 3600 * hour):%Y-%m-%dT%H:%M}" for hour in hours]
        hourly = {"time": times, "surface_pressure": [self.pressure_hpa] * len(times)}
        return {"utc_offset_seconds": 0, "hourly_units": {"surface_pressure": "hPa"}, "hourly": hourly}

    def answer(self, target):
        parts = urlsplit(target)
        self.requests.append((parts.path, query := dict(parse_qsl(parts.query))))
        self.open.wait()
        if self.next and (instead := self.next.popleft()):
            return instead
        service, *path = parts.path.strip("/").split("/")
        found = getattr(self, service)(path, query)
        if not found:
            return reply(404, b'{"detail": "No files found for the specified parameters"}')
        return reply(body=(found if isinstance(found, str) else json.dumps(found)).encode())

    def __enter__(self):
        outside = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                try:
                    outside.answer(self.path)(self)
                except ConnectionError:  # the client has had enough
                    return

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer((HOST, 0), Handler)
        self.url = f"http://{HOST}:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.open.set()
        self._server.shutdown()
        self._server.server_close()
