"""What people type into plans and setups, and the limits on it."""

import os
import re
import threading
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st
from nsptgen.analysis.read.selection import Selection
from nsptgen.runtime.campaign.plan import read_plan
from nsptgen.runtime.cli import main
from nsptgen.runtime.io import text

from tests.helpers import assert_refused, call
from tests.runtime.test_plan import plan_of

RUNS = "[[runs]]\nN = 2\norder = 4\nL = 4\neps = 0.02\n"
PLAN = RUNS + "tau = 10\n"


def refusal(tmp_path, content):
    with pytest.raises(ValueError, match=r"plan\.toml") as caught:
        read_plan(plan_of(tmp_path, content))
    assert len(str(caught.value)) < 500
    return str(caught.value)


@pytest.mark.parametrize(
    "line",
    [
        *("seed 7", "Seed 7", "seed\t7  # new", "seed7", "seed-7", "seed - 7", "seed: 7", "seed"),
        *("sead 7", "seed is 7", "seed -> 7", "- seed = 7", "--seed 7", '"seed" 7', "seed,7"),
        *("seed 7 // new", "seed 7 threads 2", "random seed = 7", "= 7", "cores: 4", "seed ＝ 7"),
        *("measure every = 10", "measure every 10", "measure_every 10", "replicas [1, 2]"),
        *("engine series", "engine seris", 'boundary "twist-t"', "boundary twist-t"),
        *("action mine.py", "init staged", "radius 0,05", "runs]]", "slurm]", "((runs))"),
    ],
)
def test_a_mistyped_setting_is_no_title(tmp_path, line):
    assert "line 2: " in refusal(tmp_path, f"My plan\n{line}\n{PLAN}")


@pytest.mark.parametrize(
    "title",
    [
        *("Plan 2", "Run 7", "Runs", "Runs 2024", "Seed study", "tau scan", "Engine comparison"),
        *("Order 4 runs for the paper", "Study of N = 2", "Study N=2", "Plan: small lattices"),
        *("SU(2), order 4", "Symanzik action", "Speed", "2024-05-01", "Anna's plan [draft]"),
        *("Title\n=====", "=== Runs ===", "---", "// notes", "Läufe für März", "SLURM runs"),
    ],
)
def test_a_title_is_skipped(tmp_path, title):
    with warnings.catch_warnings(action="error"):
        titled = read_plan(plan_of(tmp_path, f"{title}\n\n{PLAN}"))
    assert titled == read_plan(plan_of(tmp_path, PLAN))


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        ("Second study, seed 7\n" + PLAN, "line 1 is read as a title, and does not set seed"),
        (PLAN[:-2], "line 6 has no line end: check that 'tau = 1' was not cut short"),
    ],
)
def test_what_may_have_been_lost_gets_a_warning(tmp_path, content, doubt):
    with pytest.warns(UserWarning, match=doubt):
        read_plan(plan_of(tmp_path, content))


@pytest.mark.parametrize(
    ("typed", "tau"),
    [
        *(("0,125", 0.125), ("10,5", 10.5), ("1,25  # a, b", 1.25), ("1,2500", 1.25)),
        *(("1234,567", 1234.567), ("1,250e2", 125), ("1.000", 1), ("1_000", 1000), ("5.", 5)),
        *(("1.d2", 100), ("[  # it's 1,000 [\n 7,\n]", 7), ("3 # \x0c", 3)),
    ],
)
def test_numbers_are_read_as_meant(tmp_path, typed, tau):
    (job,) = read_plan(plan_of(tmp_path, f"{RUNS}tau = {typed}\n")).jobs.values()
    assert job.tau == tau


EVERY_NUMBER = """\
seed = <3>
[[runs]]
N = <2>
order = [<4>, <6>]
L = [<4>, "4x6"]
dim = <2>
eps = [<0.02>, <0.04>]
noise_eps = <0.02>
tau = <10>
replicas = <2>
threads = <2>
measure_every = <5>
checkpoint_seconds = <0>
radius = <0.25>
points = <16>
[[runs]]
N = <2>
L = <4>
beta = <0.5>
trajectories = <2000>
replica = <0>
[slurm]
time = <90>
max_parallel = <10>
"""
SETUP = "tau = <5>\n[[lattices]]\nN = <3>\nL = [<8>, '8x4']\neps = <0.01>\ntau = [<10>, <20.5>]\n"


def spelt(content, spelling):
    return re.sub("<(.*?)>", lambda number: spelling(number[1]), content)


@pytest.mark.parametrize(
    "spelling",
    [
        lambda x: f'"{x}"',
        lambda x: f"' +{x} '",
        lambda x: f"“{x}”",
        lambda x: f"{float(x)}",
        lambda x: f'"{float(x)}"',
        lambda x: f"{float(x):e}",
        lambda x: f'"{float(x):E}"',
        lambda x: f'"{float(x):e}"'.replace("e", "D"),
        lambda x: f'"{x}"'.replace(".", ",").replace("2000", "2_000"),
    ],
)
def test_every_number_may_be_quoted_or_have_a_point(tmp_path, spelling):
    for content, read in ((EVERY_NUMBER, read_plan), (SETUP, lambda p: Selection.of(setup=p))):
        plain, typed = (read(plan_of(tmp_path, spelt(content, each))) for each in (str, spelling))
        assert repr(typed) == repr(plain)


@given(st.integers(0, 2**63 - 1), st.sampled_from(['"{}"', '"{}.0"', "{}.0", "{}e0"]))
def test_a_seed_keeps_all_its_digits(tmp_path_factory, seed, form):
    path = plan_of(tmp_path_factory.getbasetemp(), f"seed = {form.format(seed)}\n{PLAN}")
    ((name, job),) = read_plan(path).jobs.items()
    assert (name, job.parameters.seed) == ("N2-order4-L4x4-eps0.02.h5", seed)


def test_a_name_that_looks_like_a_number_stays_a_name(tmp_path):
    plan = read_plan(plan_of(tmp_path, PLAN + '[slurm]\npartition = "1"\naccount = "007,100"\n'))
    assert plan.slurm.names == {"partition": "1", "account": "007,100"}
    (rule,) = Selection.of(setup=plan_of(tmp_path, '[[exclude]]\nfile = ["1e3", "01"]')).exclusions
    assert rule.wanted == {"file": ["1e3", "01"]}
    for key in ("action", "observables"):
        assert "1e3" in refusal(tmp_path, f'{PLAN}{key} = "1e3"\n')


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('tau = "1,000"', "entry 1: tau: 1,000 is ambiguous: write 1000 or 1.000"),
        ('tau = 1\nseed = "1,2"', "or a list in [ ]"),
        ('tau = 1\nseed = "2.5"', "seed must be a whole number"),
        ("tau = 1\nmeasure_every = 10.000", "not 10.000 (write 10 or 10000)"),
        ('tau = 1\nmeasure_every = "10.000"', "not 10.000 (write 10 or 10000)"),
        ('tau = "1e99999999999999999999999"', "tau must be a positive, finite number"),
        ('tau = "nan"', "tau must be a positive, finite number"),
        ("tau = 1\n[slurm]\naccount = 2024_01", 'account must be a name in "quotes"'),
        ("tau = 1,000", "line 6: 1,000 is ambiguous: write 1000 or 1.000"),
        ("tau = 100,200 # two", "100,200 is ambiguous"),
        ("tau = 1,000,000", "is ambiguous"),
        ("tau = 1.000,5", "is ambiguous"),
        ("tau = 1,000.5", "is ambiguous"),
        ("seed = 1,2", "or a list in [ ]"),
        ("tau = 10, 20", "or a list in [ ]"),
        ("tau = 1 000", "without separators"),
        ("tau = [1,000]", "line 6"),
        ("tau =", "the value is missing"),
        ("tau = [10, 2", "cut short"),
        ("tau = 1e", "line 6"),
        ("engine = series", 'put text in "quotes"'),
        ("eps = 0.01", "given twice"),
    ],
)
def test_a_bad_line_is_refused_with_its_cause(tmp_path, line, cause):
    assert cause in refusal(tmp_path, f"{RUNS}{line}\n")


PAST_A_LIMIT = {
    "replicas": (f"replicas = {10**20}", "the limit is 100,000"),
    "grid": (f"seed = {list(range(999))}\nthreads = {[1] * 999}", "998,001 runs"),
    "lists": ("seed = " + "[" * 5000 + "]" * 5000, "nested 8 deep"),
    "tables": ("seed = " + "{a = " * 5000 + "1" + "}" * 5000, "nested 8 deep"),
    "dotted key": ("a . " * 50_000 + "a = 1", "nested 8 deep"),
    "dotted header": ("[" + '"a".' * 50_000 + "a]", "nested 8 deep"),
    "digits": ("seed = " + "9" * 5000, "100 characters"),
    "hexadecimal": ("seed = 0x" + "f" * 5000, "100 characters"),
    "string": ("engine = '" + "a" * 20_000 + "'", "10,000 characters"),
    "open strings": ("engine = " + '"a\\' * 50_000, "10,000 characters"),
    "values": ("seed = [" + "1," * 10**6 + "]", "too many values"),
    "bytes": ("#" * 10**7, "the limit is 10 MB"),
    "actions": (f"action = {[f'{i}.py' for i in range(101)]}", "100 actions"),
    "field": (PLAN.replace("L = 4", "L = 1_000_000"), "the limit is 1 TB"),
    "circle": (PLAN.replace("L = 4", "L = 9000\nengine = 'contour'"), "no radius can hold"),
    "time": (f"[slurm]\ntime = {10**20}", "366 days"),
    "days": ("[slurm]\ntime = '999-00:00:00'", "366 days"),
    "memory": ("[slurm]\nmemory = '1001T'", "1000T"),
    "max_parallel": (f"[slurm]\nmax_parallel = {10**20}", "max_parallel must"),
    "name": (f"[slurm]\naccount = '{'a' * 300}'", "256 characters"),
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_a_plan_past_a_limit_is_refused(tmp_path, name):
    more, cause = PAST_A_LIMIT[name]
    assert cause in refusal(tmp_path, f"{PLAN}{more}\n")


def test_an_error_in_the_last_run_is_found_before_any_circle_is_chosen(tmp_path, monkeypatch):
    monkeypatch.setattr("nsptgen.runtime.engines.precision.choose_circle", pytest.fail)
    plan = PLAN + "engine = 'contour'\nreplicas = 99_999\n" + PLAN.replace("0.02", "0.2")
    assert "entry 2: eps = 0.2 is unstable" in refusal(tmp_path, plan)


def test_what_is_no_file_is_refused(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(text, "PIPE_SECONDS", 0.05)
    os.mkfifo(tmp_path / "pipe")
    for path, cause in {
        "/dev/zero": "device",
        tmp_path: "folder",
        tmp_path / "pipe": "pipe",
    }.items():
        assert_refused(call(main, capsys, "campaign", path, "--out", tmp_path), f"is a {cause}")


def test_a_plan_may_come_through_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_text, args=[PLAN], daemon=True).start()
    assert read_plan(tmp_path / "pipe") == read_plan(plan_of(tmp_path, PLAN))


def test_the_number_of_cores_is_limited(tmp_path, capsys):
    done = call(main, capsys, "campaign", "plan.toml", "--out", tmp_path, "--cores", 10**20)
    assert_refused(done, "cores must be a whole number from 1 to 65536")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('tau "100:500"\n[[exclude]]\nL = 8\n', "mistyped"),
        ("tau 100:\n[[exclude]]\nL = 8\n", "mistyped"),
        ("exclude]]\ntau = '1:'\n", "mistyped"),
        ('tau = "1,000:2,000"\n', "1,000 is ambiguous"),
        ("[[exclude]]\nL = 8,12\n", "a list in"),
    ],
)
def test_a_setup_is_read_with_the_same_care(tmp_path, content, cause):
    with pytest.raises(ValueError, match=cause):
        Selection.of(setup=plan_of(tmp_path, content))


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.integers(0, len(PLAN)), st.text("[]{}\"'=,.#\\\n -01edxN", max_size=6))
def test_any_slip_is_read_or_refused_with_the_file_named(tmp_path_factory, at, slip):
    path = plan_of(tmp_path_factory.getbasetemp(), PLAN[:at] + slip + PLAN[at:])
    try:
        assert read_plan(path).jobs
    except ValueError as error:
        assert str(error).startswith(str(path))
