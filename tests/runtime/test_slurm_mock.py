"""What one healthy node cannot show, on shell scripts that stand in for SLURM's commands."""

import json
import os

import pytest
from nsptgen.runtime.campaign import command, slurm_commands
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
