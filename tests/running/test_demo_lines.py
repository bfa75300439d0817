import re

from aodstream.cli.demo_run import Demo
from tests.support import sky
from tests.support.run import run


def test_the_demo_prints_no_aod_without_a_beam(capsys):
    results = run(sky.config(), sky.observations([0, 5], cloud=[0, 7])).results()
    demo = Demo(1, 0, stay=False)
    for row in (0, 1):
        demo.show_results(results.rows([row]))
    sunny, dark = capsys.readouterr().out.splitlines()
    assert "AOD500 0.100" in sunny
    assert "no_beam" in dark
    assert not re.search(r"\d\.\d{3}", dark)
