"""A pipeline that has worked through some messages, with the `aodstream` command on its state."""

import json

from typer.testing import CliRunner

from aodstream.cli.main import app
from aodstream.store.records import Records
from tests.support.daemon import toml
from tests.support.pipeline import Rig


class NotedRig(Rig):
    def __init__(self, folder, table, messages, now):
        super().__init__(folder / "state", table | {"state_dir": folder / "state"}, now)
        self.path = folder / "aodstream.toml"
        self.path.write_text(toml(self.table))
        self.data = folder / "in.jsonl"  # the same messages as a file
        self.data.write_text("".join(json.dumps({"station": a, "source": b} | body) + "\n" for a, b, body in messages))
        self.receive(messages)
        self.finish()

    def command(self, *words):
        """Run a command, and then serve what it has asked of the daemon."""
        done = CliRunner().invoke(app, [*map(str, words), "-c", str(self.path)], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        records = Records(self.db)
        for ticket, request in records.open_requests():
            with self.db.transaction():
                records.answer(ticket, self.pipeline.serve(request))
            self.finish()
        return done
