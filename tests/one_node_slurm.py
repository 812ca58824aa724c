"""Run a command beside a private SLURM of one node: python3 tests/one_node_slurm.py COMMAND

It needs root, and Debian's slurmctld, slurmd, slurm-client and munge. It listens on loopback only.
The node claims two cores with two hyperthreads each, and SLURM hands out whole cores, as it does
by default.
"""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def configuration(folder, changes):
    node = socket.gethostname().split(".")[0]
    settings = {
        "ClusterName": "nsptgen",
        "SlurmUser": "root",
        "SlurmctldHost": f"{node}(127.0.0.1)",
        "SlurmctldPort": free_port(),
        "SlurmdPort": free_port(),
        "CommunicationParameters": "NoInAddrAny,NoCtldInAddrAny",
        # A requeued job waits until its old credential has expired.
        "AuthInfo": f"socket={folder}/munge,cred_expire=5",
        "StateSaveLocation": folder,
        "SlurmdSpoolDir": folder,
        "SlurmctldPidFile": folder / "controller.pid",
        "SlurmdPidFile": folder / "node.pid",
        "ProctrackType": "proctrack/linuxproc",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_Core_Memory",
        "KillOnBadExit": 1,
        "SlurmdParameters": "config_overrides",
        "SchedulerParameters": "batch_sched_delay=0,sched_interval=1,max_array_tasks=3",
        "PreemptType": "preempt/partition_prio",
        "PreemptMode": "CANCEL",
        "MpiDefault": "none",
        # Small arrays, and a limit on memory that needs no cgroups.
        "MaxArraySize": 4,
        "JobAcctGatherType": "jobacct_gather/linux",
        "JobAcctGatherFrequency": 1,
        "JobAcctGatherParams": "OverMemoryKill",
        "NodeName": f"{node} NodeAddr=127.0.0.1 CoresPerSocket=2 ThreadsPerCore=2 RealMemory=2048",
    }
    lines = [f"{key}={value}" for key, value in (settings | changes).items()]
    lines += [
        "PartitionName=normal Nodes=ALL PriorityTier=1 GraceTime=5 Default=YES",
        "PartitionName=urgent Nodes=ALL PriorityTier=2",
        "PartitionName=whole Nodes=ALL OverSubscribe=EXCLUSIVE",
    ]
    return "\n".join(lines) + "\n"


def wait_for(condition, log):
    deadline = time.monotonic() + 60
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"SLURM did not respond:\n{log.read_text()}")
        time.sleep(0.2)


def node_is_idle():
    return subprocess.run(["sinfo", "-h", "-o%T"], capture_output=True).stdout.strip() == b"idle"


def queue_is_empty():
    return not subprocess.run(["squeue", "-h"], capture_output=True).stdout


@contextlib.contextmanager
def running(**changes):
    """Start SLURM with these changes to slurm.conf, and point its commands at it."""
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as cleanup:
        folder = Path(name)
        folder.chmod(0o755)
        log, key = folder / "log", folder / "key"
        output = cleanup.enter_context(log.open("a"))

        def daemon(*words):
            process = subprocess.Popen(words, stdout=output, stderr=output)
            cleanup.callback(process.wait)
            cleanup.callback(process.terminate)

        key.touch(0o600)
        key.write_bytes(os.urandom(256))
        files = {"key-file": "key", "socket": "munge", "pid-file": "m.pid", "seed-file": "seed"}
        daemon("munged", "-F", "-f", *(f"--{flag}={folder / file}" for flag, file in files.items()))
        wait_for((folder / "munge").exists, log)
        (folder / "slurm.conf").write_text(configuration(folder, changes))
        variables = dict.fromkeys(("SLURM_CONF", "NSPTGEN_TEST_SLURM"), str(folder / "slurm.conf"))
        cleanup.enter_context(mock.patch.dict(os.environ, variables))
        daemon("slurmctld", "-D")
        daemon("slurmd", "-D")
        wait_for(node_is_idle, log)
        # A job would outlive daemons that stop before it has ended.
        cleanup.callback(wait_for, queue_is_empty, log)
        cleanup.callback(subprocess.run, ["scancel", "--user=root"])
        yield


if __name__ == "__main__":
    with running():
        sys.exit(subprocess.run(sys.argv[1:]).returncode)
