import codecs

import pytest
from nsptgen.runtime.campaign.plan import read_plan
from nsptgen.runtime.cli import main

from tests.helpers import ROOT, assert_refused, call

PLAN = """seed = 3

[[runs]]
N = 2
order = 6
L = [4, "4x6"]
eps = 0.02
tau = 10
measure_every = 50
"""


def plan_of(tmp_path, content):
    path = tmp_path / "plan.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def test_lists_span_a_grid_with_replicas(tmp_path):
    jobs = read_plan(plan_of(tmp_path, PLAN + 'replicas = 2\nintegrator = ["rk2", "euler"]')).jobs
    assert len(jobs) == 8
    job = jobs["N2-order6-L4x6-eps0.02-euler-replica1.h5"]
    assert (job.parameters.seed, job.parameters.replica, job.measure_every) == (3, 1, 50)


def test_runs_on_the_same_noise_get_their_own_names(tmp_path):
    plan = PLAN.replace("tau = 10", 'tau = [20, 10]\nengine = ["series", "contour"]')
    jobs = read_plan(plan_of(tmp_path, plan)).jobs
    assert sorted(job.parameters.engine for job in jobs.values()) == 2 * ["contour"] + 2 * [
        "series"
    ]
    assert {job.tau for job in jobs.values()} == {20}


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + PLAN.encode(),
        PLAN.encode("utf-16"),
        PLAN.encode("utf-16-be"),
        ("# Läufe\n" + PLAN).encode("cp1252"),
        PLAN.replace("\n", "\r\n"),
        PLAN.replace("\n", "\r"),
        "My first plan\n\n" + PLAN,
        PLAN.upper(),
        PLAN.replace("measure_every", "Measure-Every"),
        PLAN.replace("0.02", "0,02"),
        PLAN.replace("0.02", "2.0D-02"),
        PLAN.replace("0.02", "[.02]"),
        PLAN.replace('"4x6"', "“4×6”"),
    ],
)
def test_a_plan_saved_another_way_is_the_same(tmp_path, content):
    assert read_plan(plan_of(tmp_path, content)) == read_plan(plan_of(tmp_path, PLAN))


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("[[runs]]\nepsilon = 1", "line 10, [[runs]] entry 2: unknown key 'epsilon'"),
        ("mesure_every = 5", "did you mean measure_every"),
        ("[[runs]]\nN = 2", "entry 2: order, L, eps, tau must be given"),
        ('threads = "two"', "entry 1: threads must"),
        ("threads = true", "threads must"),
        (
            "[[runs]]\nN = 12\norder = 4\nL = 4\ntau = 1\neps = [0.01, 0.03]",
            "entry 2: eps = 0.03 is unstable",
        ),
        ("boundary = []", "boundary is an empty list"),
        ("replicas = 50001", "100,002 runs"),
        ("replicas = 1_000_000_000_000", "the limit is 100,000"),
        ('action = "missing.py"', "does not exist"),
        ("radius = [0,05, 0,06]", "line 10"),
        ('[slurm]\npartition = "a; rm -rf x"', "partition must be a name"),
        ('[slurm]\naccount = "a\\n touch x"', "account must be a name"),
        ('[slurm]\nmemory = "$(id)"', "memory must"),
        ('[slurm]\ntime = "1:00"', "time must"),
        ('[slurm]\nsetup = "touch x"', "unknown key 'setup'"),
    ],
)
def test_a_bad_plan_is_refused_before_anything_starts(tmp_path, capsys, more, cause):
    done = call(main, capsys, "campaign", plan_of(tmp_path, PLAN + more), "--out", tmp_path / "out")
    assert_refused(done, cause)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("name", "runs"), [("laptop", 15), ("table1", 165), ("cluster", 60)])
def test_the_examples_are_valid(name, runs):
    assert len(read_plan(ROOT / "examples" / f"{name}.toml").jobs) == runs
