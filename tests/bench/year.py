"""One station for a year: memory, disk, the restart, and the quick commands."""

import subprocess
import time
from pathlib import Path

from tests.bench.files import START, best_of
from tests.bench.live import peak_mb
from tests.support import load
from tests.support.daemon import COMMAND, DaemonProcess
from tests.support.front import Front
from tests.support.servers import Influx, Mosquitto


def year(folder):
    table, received, resident = load.network(1), 0, []
    with Mosquitto(folder / "broker") as broker, Influx(folder / "influx") as influx, Front(influx) as front:
        services = {
            "influxdb": {"url": front.url, "bucket": influx.new_database()},
            "alerts": {"notify": [f"json://{front.address}/hook"]},
        }
        with DaemonProcess(folder / "daemon", table | services, broker) as daemon:
            for day in range(0, 365, 5):
                messages = load.interleaved(table, load.days(START + day * 86400, 5, 60))
                broker.publish(messages)
                received += len(messages)
                if day % 30 == 0 or day == 360:
                    daemon.wait_idle(received, 600)
                    resident.append(int(Path(f"/proc/{daemon.process.pid}/statm").read_text().split()[1]) // 256)
                else:
                    time.sleep(0.5)
            print(
                f"{received} one-minute triplets; resident MB by month: {resident}; peak {peak_mb(daemon.process)} MB"
            )
            daemon.kill()
            print(f"state directory: {sum(path.stat().st_size for path in daemon.state_dir.iterdir()) >> 20} MB")
            print(f"ready after a kill: {best_of(1, daemon.start):.1f} s")
            for arguments in (["--help"], ["status", "-c", daemon.path]):
                command = [*COMMAND, *arguments]
                seconds = best_of(5, lambda command=command: subprocess.run(command, check=True, capture_output=True))
                print(f"aodstream {arguments[0]}: {seconds:.2f} s")
