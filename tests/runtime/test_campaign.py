import contextlib
import signal

import psutil
import pytest
from nsptgen.runtime.campaign import folder, lending, local
from nsptgen.runtime.campaign.plan import read_plan
from nsptgen.runtime.chains.job import Job
from nsptgen.runtime.cli import main
from nsptgen.runtime.io import files

from nsptgen import analysis
from tests.helpers import assert_refused, call, finish, flags, start, stored, wait_until

RUN = {"N": 2, "order": 6, "eps": 0.02, "engine": "series"}
SMALL, LARGE = "N2-order6-L4x4-eps0.02.h5", "N2-order6-L6x6-eps0.02.h5"


def words(place, sizes=(4, 6), tau=20, seed=1, more=""):
    keys = "\n".join(f"{key} = {value!r}" for key, value in RUN.items())
    plan = place / "plan.toml"
    plan.write_text(f"seed = {seed}\n[[runs]]\n{keys}\nL = {list(sizes)}\ntau = {tau}\n{more}")
    return ["campaign", plan, "--out", place / "out"]


def test_a_campaign_resumes_extends_and_refuses(tmp_path, capsys):
    out = tmp_path / "out"
    assert call(main, capsys, *words(tmp_path, [4])).returncode == 0
    written = (out / SMALL).stat().st_mtime_ns
    assert "2 of 2 runs are complete" in call(main, capsys, *words(tmp_path)).stdout
    assert (out / SMALL).stat().st_mtime_ns == written
    longer = words(tmp_path, tau=30, more="threads = 2\ncheckpoint_seconds = 1")
    assert call(main, capsys, *longer).returncode == 0
    call(main, capsys, "run", *flags(**RUN, L=6, tau=30, out=tmp_path / "alone.h5"))
    assert (stored(out / LARGE) == stored(tmp_path / "alone.h5")).all()
    assert_refused(call(main, capsys, *words(tmp_path, tau=30, seed=2)), "seed is 1 there, not 2")
    assert "2 runs: 2 done" in call(main, capsys, "status", out).stdout
    assert {path.name for path in out.iterdir()} == {SMALL, LARGE, ".campaign.json"}


def test_a_dry_run_lists_the_costs_and_writes_nothing(tmp_path, capsys):
    lines = call(main, capsys, *words(tmp_path, [16, 32]), "--dry-run").stdout.splitlines()
    small, large = (float(line.split()[3]) for line in lines[2:4])
    assert large / small == pytest.approx(4, rel=0.02)
    assert "core-hours" in lines[-1]
    assert not (tmp_path / "out").exists()


def test_one_failed_run_does_not_stop_the_rest(tmp_path, capsys):
    out = tmp_path / "out"
    out.mkdir()
    (out / LARGE).write_text("not a run")
    done = call(main, capsys, *words(tmp_path))
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith(f"failed: {LARGE}: ")
    assert len(stored(out / SMALL)) == 10
    assert "1 done, 1 failed" in call(main, capsys, "status", out).stdout
    (out / LARGE).unlink()
    assert call(main, capsys, *words(tmp_path)).returncode == 0
    assert len(list(out.iterdir())) == 3


@pytest.mark.slow
def test_two_campaigns_share_a_folder(tmp_path):
    arguments = words(tmp_path, [4, 5, 6], tau=2000)
    for process in [start("runtime", *arguments) for _ in range(2)]:
        assert finish(process).returncode == 0
    assert list(stored(tmp_path / "out" / LARGE, "step")) == list(range(100, 100_001, 100))


@pytest.mark.parametrize(
    ("cores", "megabytes", "running"), [(4, 9999, 3), (2, 9999, 2), (4, 200, 1)]
)
def test_the_pool_keeps_within_cores_and_memory(tmp_path, monkeypatch, cores, megabytes, running):
    monkeypatch.setattr(local.memory, "machine_bytes", lambda: megabytes * 10**6)
    jobs = read_plan(words(tmp_path, [6, 5, 4], tau=1e5)[1]).jobs
    pool, seen = local.Pool(jobs, tmp_path, cores), []

    def stop():
        seen.append([job.parameters.L[0] for job in pool._running()])
        return len(seen) > 2

    assert not pool.run(stop, lambda name, work: None)
    assert seen[-1] == [6, 5, 4][:running]


@pytest.fixture
def lending_always_pays(monkeypatch):
    monkeypatch.setattr(lending, "_LEAST_SHARE", 0)
    monkeypatch.setattr(lending, "_LEAST_LEFT", 0)
    monkeypatch.setattr(lending, "usable_cores", lambda: 8)
    if not lending.known_kernel(Job.checked(**RUN, L=6, tau=1).parameters.kernel_spec).openmp:
        pytest.skip("the compiler has no OpenMP")


@pytest.mark.usefixtures("lending_always_pays")
@pytest.mark.filterwarnings("ignore:.*starts no more threads")
def test_a_run_takes_an_idle_core_and_keeps_its_history(tmp_path, capsys):
    out, jobs = tmp_path / "out", read_plan(words(tmp_path, [6], tau=1e6)[1]).jobs
    out.mkdir()
    folder.write_manifest(jobs, out)
    pool, seen, shown = local.Pool(jobs, out, 2), [], []

    def stop():
        # A run that resumes reports its work once more.
        if len(seen) > len(set(seen)) and seen[-1] > seen[-2]:
            shown.append(call(main, capsys, "status", out).stdout)
        return bool(shown)

    assert not pool.run(stop, lambda name, work: seen.append(work))
    assert [job.all_threads for job in pool._running()] == [2]
    assert "on 2 cores" in shown[0]
    tau = 2 * len(stored(out / LARGE)) + 20
    for path in (out / LARGE, tmp_path / "alone.h5"):
        assert call(main, capsys, "run", *flags(**RUN, L=6, tau=tau, out=path)).returncode == 0
    assert (stored(out / LARGE) == stored(tmp_path / "alone.h5")).all()


@pytest.mark.usefixtures("lending_always_pays")
def test_the_run_that_would_end_last_gets_the_first_offer():
    jobs = {L: Job.checked(**RUN, L=L, tau=20, threads=2) for L in (3, 4, 6)}

    def offered(work):
        return [(L, job.all_threads) for L, job in lending.offers(jobs, work)]

    assert offered({3: 0, 4: 0, 6: 0}) == [(6, 4), (4, 4)]
    assert offered({4: 0, 6: 990}) == [(4, 4), (6, 4)]


def test_a_small_or_short_run_gets_no_offer(monkeypatch):
    monkeypatch.setattr(lending, "usable_cores", lambda: 8)
    jobs = {
        "small": Job.checked(**RUN, L=6, tau=1e9),
        "short": Job.checked(**RUN, L=1000, tau=0.2),
        "large and long": Job.checked(**RUN, L=1000, tau=1e3),
    }
    offered = [name for name, _ in lending.offers(jobs, dict.fromkeys(jobs, 0))]
    has_threads = lending.known_kernel(jobs["small"].parameters.kernel_spec).openmp
    assert offered == ["large and long"] * has_threads


@pytest.mark.filterwarnings("ignore::analysis.AnalysisWarning")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_a_signal_leaves_saved_runs_and_no_worker(tmp_path, capsys, number):
    out = tmp_path / "out"
    process = start(
        "runtime", *words(tmp_path, tau=1e6, more="checkpoint_seconds = 0.2"), "--cores", 2
    )
    try:
        wait_until(
            lambda: all((out / n).exists() and len(stored(out / n)) > 9 for n in (SMALL, LARGE))
        )
        workers = psutil.Process(process.pid).children()
        shown = call(main, capsys, "status", out).stdout
        assert "2 running" in shown
        assert "on 2 cores" in shown
        assert len(analysis.load(out)) == 2
    finally:
        process.send_signal(number)
    done = finish(process)
    assert done.returncode == (-number if number == signal.SIGKILL else 128 + number)
    assert "Traceback" not in done.stderr

    def alive(worker):
        with contextlib.suppress(psutil.NoSuchProcess):
            return worker.status() != psutil.STATUS_ZOMBIE

    wait_until(lambda: not any(map(alive, workers)))
    assert not files.is_locked(out / SMALL)
    assert "2 stopped" in call(main, capsys, "status", out).stdout
    assert len(list(out.iterdir())) == 3


@pytest.mark.parametrize(
    "content", ["my notes", '{"runs": {}}', '{"format_version": 1}', "[" * 9999]
)
def test_a_users_file_in_place_of_the_manifest_is_kept(tmp_path, capsys, content):
    (tmp_path / "out").mkdir()
    (mine := tmp_path / "out" / ".campaign.json").write_text(content)
    assert_refused(call(main, capsys, *words(tmp_path)), "is not a campaign's record")
    assert_refused(call(main, capsys, "status", mine.parent), "is not a campaign's record")
    assert mine.read_text() == content


def test_a_users_files_in_place_of_the_folder_or_a_note_are_kept(tmp_path, capsys):
    (out := tmp_path / "out").write_text("mine")
    assert_refused(call(main, capsys, *words(tmp_path)), "--out must name a folder")
    linked = out.rename(tmp_path / "linked")
    out.mkdir()
    (out / LARGE).write_text("not a run")
    (out / f".{LARGE}.failed").symlink_to(linked)
    (out / f".{SMALL}.failed").write_text("a\ntable\n")
    assert call(main, capsys, *words(tmp_path)).returncode == 1
    kept = [path.read_text() for path in (linked, out / LARGE, out / f".{SMALL}.failed")]
    assert kept == ["mine", "not a run", "a\ntable\n"]


def test_a_dry_run_estimates_what_does_not_fit_here(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(local.memory, "machine_bytes", lambda: 200 * 10**6)
    done = call(main, capsys, *words(tmp_path, [2000]), "--dry-run")
    assert (done.returncode, "1 runs, 1 to do" in done.stdout) == (0, True)
    assert "cannot run here" in done.stderr
    assert_refused(call(main, capsys, *words(tmp_path, [2000])), "the machine has 200 MB")
