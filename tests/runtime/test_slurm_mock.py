"""What one healthy node cannot show, on shell scripts that stand in for SLURM's commands."""

import json
import os
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st
from nsptgen.runtime.campaign import command, slurm, slurm_commands
from nsptgen.runtime.campaign.plan import read_plan
from nsptgen.runtime.cli import main

from tests.helpers import call
from tests.runtime.test_campaign import LARGE, SMALL, words

STARTED = "submitit INFO (2025-01-01 10:00:00,000) - Starting with JobEnvironment(job_id=41_0)\n"
KILLED = "slurmstepd: error: *** JOB 42 ON n1 CANCELLED AT 2025-01-01T11:00:00 {}***\n"


class Cluster:
    """Each command records its variables. sbatch accepts job 41, and the queue is empty."""

    def __init__(self, folder, capsys):
        self.folder, self.out, self._capsys = folder, folder / "out", capsys
        (folder / "bin").mkdir()
        self.mock("sbatch", 'cat "$1" >> scripts; echo Submitted batch job 41')
        self.mock("sacct", "echo Slurm accounting storage is disabled >&2; exit 1")
        for name in ("squeue", "srun", "scontrol"):
            self.mock(name, "")

    def mock(self, name, script):
        path = self.folder / "bin" / name
        path.write_text(f'#!/bin/sh\ncd "{self.folder}"\nenv > {name}.env\n{script}\n')
        path.chmod(0o755)

    def queue(self, *rows, first=""):
        answer = "".join(f'echo "$name {row}"\n' for row in rows)
        self.mock("squeue", f'{first}\nfor word; do name="${{word#--name=}}"; done\n{answer}')

    def submit(self, *options, more=""):
        plan = words(self.folder, more=more)
        return call(main, self._capsys, *plan, "--executor=slurm", *options)

    def status(self):
        return call(main, self._capsys, "status", self.out)

    def directives(self, option):
        lines = (self.folder / "scripts").read_text().splitlines()
        return [line.partition("=")[2] for line in lines if line.startswith(f"#SBATCH --{option}=")]


@pytest.fixture
def cluster(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setattr(command, "_POLL_SECONDS", 0.01)
    return Cluster(tmp_path, capsys)


@pytest.mark.parametrize(("more", "keys"), [("", []), ("[slurm]\nwckey = 'qcd'\n", ["qcd"])])
def test_only_the_plan_gives_a_wckey(cluster, more, keys):
    assert cluster.submit(more=more).returncode == 0
    assert cluster.directives("wckey") == keys


def test_only_the_variables_that_find_slurm_reach_it(cluster, monkeypatch):
    kept = {"SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT"}
    hidden = {"SLURM_TIME_FORMAT", "SLURM_JOB_ID", "SBATCH_WAIT", "SRUN_DEBUG", "SQUEUE_STATES"}
    for name in kept | hidden:
        monkeypatch.setenv(name, "x")
    cluster.submit("--wait")
    for name in ("sbatch", "squeue", "sacct", "scontrol"):
        seen = {line[:-2] for line in (cluster.folder / f"{name}.env").read_text().splitlines()}
        assert seen & (kept | hidden) == kept
    assert hidden <= os.environ.keys()


@pytest.mark.parametrize(
    ("configuration", "arrays"),
    [
        ("MaxArraySize            = 4", ["0-3%4", "0-1%2"]),
        ("MaxArraySize = 99\nSchedulerParameters = defer,max_array_tasks=3", ["0-2%3"] * 2),
        ("MaxArraySize = 0", []),
    ],
)
def test_arrays_fit_the_site(cluster, configuration, arrays):
    cluster.mock("scontrol", f"echo '{configuration}'")
    assert "submitted 6 runs" in cluster.submit(more="replicas = 3\n").stdout
    assert cluster.directives("array") == arrays
    assert len(cluster.directives("job-name")) == (len(arrays) or 6)


def test_arrays_shrink_until_a_site_that_hides_its_limit_takes_them(cluster):
    cluster.mock("scontrol", "exit 1")
    refuse = "grep -q array=0-5 $1 && echo Invalid job array specification >&2 && exit 1"
    cluster.mock("sbatch", f'{refuse}\ncat "$1" >> scripts; echo Submitted batch job 41')
    assert "submitted 6 runs" in cluster.submit(more="replicas = 3\n").stdout
    assert cluster.directives("array") == ["0-2%3"] * 2


POLICY = (
    "sbatch: error: Batch job submission failed: Job violates accounting/QOS policy "
    "(job submit limit, user's size and/or time limits)"
)
SBATCH_WITH_LIMIT = """
last=$(sed -n 's/^#SBATCH --array=0-\\([0-9]*\\).*/\\1/p' "$1")
name=$(sed -n 's/^#SBATCH --job-name=//p' "$1")
echo >> tries
if [ $(($(wc -l < queue) + ${last:-0})) -ge $(cat limit) ]; then cat complaint >&2; exit 1; fi
seq -f "$name %g PENDING" 0 ${last:-0} | tee -a accepted >> queue
echo Submitted batch job $(wc -l < tries)
"""


def limit_queue(cluster, limit, complaint):
    """The file `queue` lists the jobs that count against the limit."""
    for name, content in {"queue": "", "limit": str(limit), "complaint": complaint}.items():
        (cluster.folder / name).write_text(content)
    cluster.mock("sbatch", SBATCH_WITH_LIMIT)
    cluster.mock("squeue", "cat queue")
    return cluster.folder / "queue"


@pytest.mark.parametrize(
    ("complaint", "limit"),
    [
        *(
            (f"sbatch: error: {name}\n{POLICY}", name)
            for name in (
                *("AssocMaxSubmitJobLimit", "AssocGrpSubmitJobsLimit", "MaxSubmitJobsPerAccount"),
                *("QOSMaxSubmitJobPerUserLimit", "QOSGrpSubmitJobsLimit"),
            )
        ),
        ("Batch job submission failed: Resource temporarily unavailable", "MaxJobCount"),
        (POLICY, "the accounting policy"),
    ],
)
def test_what_fits_is_submitted_and_the_rest_when_there_is_room(cluster, complaint, limit):
    queue, more = limit_queue(cluster, 20, complaint), "replicas = 15\n"
    done = cluster.submit(more=more)
    assert done.returncode == 0
    assert "submitted 20 runs; 0 were in the queue" in done.stdout
    assert f"10 runs wait for room in the queue ({limit})" in done.stdout
    shown = cluster.status().stdout
    assert "20 queued, 10 waiting" in shown
    assert "10 runs are not in SLURM's queue" in shown
    assert "submitted 0 runs; 20 were in the queue" in cluster.submit(more=more).stdout
    (cluster.folder / "limit").write_text("99")
    done = cluster.submit(more=more)
    assert "submitted 10 runs; 20 were in the queue" in done.stdout
    assert "wait" not in done.stdout
    assert "30 runs: 30 queued" in cluster.status().stdout
    assert len(queue.read_text().splitlines()) == len(list(cluster.out.glob("slurm/*.pkl"))) == 30


@given(limit=st.integers(1, 45), replicas=st.integers(1, 20))
def test_the_queue_is_filled_to_its_limit_in_few_tries(tmp_path_factory, limit, replicas):
    folder, accepted, tries = tmp_path_factory.mktemp("out"), [], []
    plan = read_plan(words(folder, more=f"replicas = {replicas}\n")[1])

    def sbatch(_name, jobs, *_):
        tries.append(jobs)
        if len(accepted) + len(jobs) > limit:
            raise OSError("AssocMaxSubmitJobLimit")
        accepted.extend(jobs)
        return "1"

    silent = mock.patch.object(slurm_commands, "ask", return_value="")
    with mock.patch.object(slurm, "_sbatch", sbatch), silent:
        (backlog := slurm.Backlog(plan.jobs, folder, plan.slurm)).submit()
    assert (accepted, backlog.waiting) == (list(plan.jobs)[:limit], list(plan.jobs)[limit:])
    assert len(tries) <= 3 * len(plan.jobs).bit_length()


def test_waiting_submits_each_run_once_and_remembers_early_failures(cluster):
    """Other jobs fill the queue at first. Then one job ends at each look at the queue."""
    queue = limit_queue(cluster, 3, "AssocMaxSubmitJobLimit")
    queue.write_text("other 0 RUNNING\n" * 3)
    end_one = "sed -n '1s/PENDING/NODE_FAIL/p' queue >> ended; sed -i 1d queue; cat queue ended"
    cluster.mock("squeue", end_one)
    cluster.mock("scontrol", "[ -e looked ] && sed -i /other/d queue; touch looked")
    done = cluster.submit("--wait", more="replicas = 4\n")
    assert "8 runs wait for room" in done.stdout
    assert "SLURM took none of the runs" in done.stderr
    assert done.stdout.count("its node failed") == 8
    assert len((cluster.folder / "accepted").read_text().splitlines()) == 8


@pytest.mark.parametrize(("reason", "tries"), [("QOSMaxWallDurationPerJobLimit", 1), ("", 2)])
def test_a_policy_that_no_job_meets_is_an_error(cluster, reason, tries):
    limit_queue(cluster, 0, f"{reason}\n{POLICY}")
    done = cluster.submit("--wait")
    assert done.returncode == 2
    assert f"SLURM refused the jobs: {reason}" in done.stderr
    assert (cluster.folder / "tries").read_text() == "\n" * tries


def test_sbatch_and_srun_are_both_told_of_one_task(cluster):
    cluster.submit(more="threads = 2\n")
    assert (cluster.directives("ntasks"), cluster.directives("cpus-per-task")) == (["1"], ["2"])
    assert " --ntasks=1 --cpus-per-task=2 " in (cluster.folder / "scripts").read_text()


@pytest.mark.parametrize(
    ("state", "log"),
    [
        ("OUT_OF_MEMORY", "slurmstepd: error: Detected 1 oom_kill event in StepId=42.0."),
        ("NODE_FAIL", KILLED.format("DUE TO NODE FAILURE, SEE SLURMCTLD LOG FOR DETAILS ")),
        ("TIMEOUT", KILLED.format("DUE TO TIME LIMIT ")),
        ("CANCELLED", KILLED.format("")),
    ],
)
@pytest.mark.parametrize("witness", ["squeue", "sacct", "log"])
def test_a_killed_job_fails_with_the_reason(cluster, state, log, witness):
    if witness == "squeue":
        cluster.queue(f"0 {state}")
    elif witness == "sacct":
        cluster.mock("sacct", f"echo '41_0|{state}{' by 1000' * (state == 'CANCELLED')}'")
    else:
        (cluster.out / "slurm").mkdir(parents=True)
        earlier = STARTED + KILLED.format("DUE TO PREEMPTION ")
        (cluster.out / "slurm" / "41_0_0_log.out").write_text(earlier + STARTED + log)
    reason = f"failed: {LARGE}: SLURM job 41_0 ended as {state}"
    done = cluster.submit("--wait")
    assert done.returncode == 1
    assert reason in done.stdout
    assert f"failed: {SMALL}: SLURM job 41_1 left the queue" in done.stdout
    cluster.queue()
    assert reason in cluster.status().stdout
    cluster.queue("0 PENDING", "1 RUNNING")
    assert "1 queued, 1 running" in cluster.status().stdout


def test_a_local_campaign_takes_over_from_failed_jobs(cluster, capsys):
    cluster.submit()
    cluster.queue("0-1%2 CANCELLED")
    assert "2 failed" in cluster.status().stdout
    call(main, capsys, *words(cluster.folder))
    (cluster.out / SMALL).unlink()
    assert "1 done, 1 waiting" in cluster.status().stdout


@pytest.mark.parametrize("mishap", ["echo Socket timed out >&2; exit 1", "exec sleep 9"])
def test_waiting_outlasts_a_queue_that_does_not_answer(cluster, monkeypatch, mishap):
    monkeypatch.setattr(slurm_commands, "TIMEOUT_SECONDS", 0.5)
    twice = f"echo >> calls; if [ $(wc -l < calls) -le 2 ]; then {mishap}; fi"
    cluster.queue("0 NODE_FAIL", "1 NODE_FAIL", first=twice)
    done = cluster.submit("--wait")
    assert done.stderr.count("warning: still waiting") == 1
    assert done.stdout.count("its node failed") == 2


def test_a_queue_that_stays_silent_fails_no_run_and_submits_none_twice(cluster, monkeypatch):
    monkeypatch.setattr(command, "_OUTAGE_SECONDS", 0.05)
    cluster.mock("squeue", "echo Unable to contact slurm controller >&2; exit 1")
    assert "stopped waiting, but the jobs go on" in cluster.submit("--wait").stderr
    shown = cluster.status()
    assert "2 waiting" in shown.stdout
    assert "Unable to contact" in shown.stderr
    assert cluster.submit().returncode == 2
    assert len(cluster.directives("job-name")) == 1


def test_a_record_without_job_ids_is_still_understood(cluster):
    """The first release wrote these."""
    cluster.submit()
    record = {"format_version": 1, "arrays": {"nsptgen-0123456789ab": [SMALL, LARGE]}}
    (cluster.out / "slurm" / ".arrays.json").write_text(json.dumps(record))
    cluster.queue("0 RUNNING")
    assert "1 running, 1 waiting" in cluster.status().stdout
    assert "submitted 1 runs; 1 were in the queue" in cluster.submit().stdout
