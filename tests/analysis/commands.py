"""Call the commands of the analysis, and the files that several tests read."""

import json

from nsptgen.analysis.cli import main
from nsptgen.analysis.data.problems import collected

import nsptgen
from tests.helpers import DATA, call

TABLE = (DATA / "N3-finite-volume.csv").read_text()
PAPERS = ("--no-exact", "--no-systematics", "--covariance", "none")
RK = DATA / "nsptpp" / "N03.04x04_PCM_ord07_eps1.0000e-02.0000001.dat"
load, extrapolate = map(collected(pass_on=False), (nsptgen.load, nsptgen.extrapolate))
"""These give no warnings, so a test reads the warnings that the results carry."""


def as_json(capsys, *words):
    """The results, without the record of the command, which differs between equal results."""
    done = call(main, capsys, *words, "--json")
    assert done.returncode == 0, done.stderr
    return {key: value for key, value in json.loads(done.stdout).items() if key != "provenance"}


def summary(capsys, *words):
    """The runs that `summary` finds, and its warnings."""
    done = call(main, capsys, "summary", *words, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["runs"], done.stderr


def count(capsys, *words):
    """All the measurements that count, without a cut."""
    return sum(run["measurements"] for run in summary(capsys, *words, "--tau", "0:")[0])


def exported(capsys, form, *paths):
    out = paths[0].with_name(f"{paths[0].stem}-{form}" + ".json.gz" * (form == "pyerrors"))
    done = call(main, capsys, "export", *paths, "--format", form, "--out", out)
    assert done.returncode == 0, done.stderr
    return out, done.stderr
