"""`Simulation.run`: the same run as the command's, in pieces, interrupted, and with its bar."""

import signal
import sys
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from nsptgen.runtime import Simulation
from nsptgen.runtime.chains import job
from nsptgen.runtime.engines.series import SeriesEngine
from nsptgen.runtime.io import progress, runfile

SMALL = {"N": 2, "order": 6, "L": 4, "eps": 0.02}


def assert_is_the_commands_run(sim, folder, **options):
    job.run(job.Job.checked(**SMALL, **options), folder / "command.h5")
    sim.save(folder / "python.h5")
    ours, theirs = (runfile.read_run(folder / name)[1] for name in ("python.h5", "command.h5"))
    assert len(ours) and ours.names == theirs.names
    for name in ours.names:
        np.testing.assert_array_equal(ours[name], theirs[name])
    np.testing.assert_array_equal(sim.field(), Simulation.load(folder / "command.h5").field())


@pytest.mark.parametrize("options", [{}, {"engine": "contour"}, {"init": "staged"}])
def test_two_calls_give_the_bits_of_one_command(tmp_path, options):
    sim = Simulation(**SMALL, **options)
    sim.run(tau=3.3)
    sim.run(tau=6.7)
    assert sim.steps == 500
    assert_is_the_commands_run(sim, tmp_path, tau=10, **options)


def test_the_command_and_python_go_on_from_each_other(tmp_path):
    sim = Simulation(**SMALL)
    sim.run(tau=1, measure_every=7)
    sim.save(tmp_path / "run.h5")
    job.run(job.Job.checked(**SMALL, tau=2, measure_every=7), tmp_path / "run.h5")
    (sim := Simulation.load(tmp_path / "run.h5")).run(tau=1)
    assert_is_the_commands_run(sim, tmp_path, tau=3, measure_every=7)


def test_ctrl_c_inside_a_sweep_loses_nothing(tmp_path, monkeypatch):
    advance, handler = SeriesEngine.advance, signal.getsignal(signal.SIGINT)

    def interrupted(self, noise, steps):
        if steps == 100:  # The steps are counted by now, but neither made nor measured.
            signal.raise_signal(signal.SIGINT)
        return advance(self, noise, steps)

    sim = Simulation(**SMALL)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    try:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(SeriesEngine, "advance", interrupted)
            sim.run(tau=10)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)
    assert sim.steps == 100
    sim.run(tau=8)
    assert_is_the_commands_run(sim, tmp_path, tau=10)


def test_it_runs_in_another_thread():
    with ThreadPoolExecutor() as pool:
        pool.submit((sim := Simulation(**SMALL)).run, 2, progress=False).result()
    assert sim.steps == 100


def test_bad_arguments_change_nothing():
    sim = Simulation(**SMALL)
    with pytest.warns(UserWarning, match="no measurement: .* or raise tau"):
        sim.run(tau=1)
    sim.run(tau=1, measure_every=10)
    for arguments, cause in [
        ({"tau": -1}, "tau"),
        ({"tau": 0.001}, "0.05 steps"),
        ({"tau": float("nan")}, "tau"),
        ({"tau": 1, "measure_every": 0}, "measure_every"),
        ({"tau": 1, "measure_every": 20}, "every 10 steps, not 20"),
    ]:
        with pytest.raises(ValueError, match=cause):
            sim.run(**arguments)
    assert sim.steps == 100


def test_a_log_gets_the_bar_without_control_characters(capsys):
    sim = Simulation(**SMALL)
    sim.run(tau=2, progress=False)
    assert capsys.readouterr() == ("", "")
    sim.run(tau=2)
    out, err = capsys.readouterr()
    assert not out and "100%" in err and not {"\r", "\x1b"} & set(err)


def test_a_notebook_gets_one_output_that_is_updated(monkeypatch, capsys):
    drawn = []

    def display(forms, raw, display_id):
        drawn.append(("new", forms))
        return types.SimpleNamespace(update=lambda forms, raw: drawn.append(("update", forms)))

    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(display=display))
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    with progress.ProgressBar("<b>", 4) as bar:
        bar(0), bar(4)
    assert [kind for kind, _ in drawn].count("new") == 1
    assert drawn[-1][1]["text/html"].startswith('&lt;b&gt; <progress max="100" value="100.0">')
    assert capsys.readouterr() == ("", "")
