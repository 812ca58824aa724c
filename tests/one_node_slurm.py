"""Run a command beside a private SLURM of one node: python3 tests/one_node_slurm.py COMMAND

It needs root, and Debian's slurmctld, slurmd, slurm-client and munge. It listens on loopback only.
"""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def configuration(folder):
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
        "SelectTypeParameters": "CR_CPU_Memory",
        "SchedulerParameters": "batch_sched_delay=0,sched_interval=1,max_array_tasks=3",
        "PreemptType": "preempt/partition_prio",
        "PreemptMode": "CANCEL",
        "MpiDefault": "none",
        # Small arrays, and a limit on memory that needs no cgroups.
        "MaxArraySize": 4,
        "JobAcctGatherType": "jobacct_gather/linux",
        "JobAcctGatherFrequency": 1,
        "JobAcctGatherParams": "OverMemoryKill",
        "NodeName": f"{node} NodeAddr=127.0.0.1 CPUs={min(os.cpu_count(), 2)} RealMemory=2048",
    }
    lines = [f"{key}={value}" for key, value in settings.items()]
    lines += [
        "PartitionName=normal Nodes=ALL PriorityTier=1 GraceTime=5 Default=YES",
        "PartitionName=urgent Nodes=ALL PriorityTier=2",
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


def main(command):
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
        (folder / "slurm.conf").write_text(configuration(folder))
        os.environ["SLURM_CONF"] = os.environ["NSPTGEN_TEST_SLURM"] = str(folder / "slurm.conf")
        daemon("slurmctld", "-D")
        daemon("slurmd", "-D")
        wait_for(node_is_idle, log)
        # A job would outlive daemons that stop before it has ended.
        cleanup.callback(wait_for, queue_is_empty, log)
        cleanup.callback(subprocess.run, ["scancel", "--user=root"])
        return subprocess.run(command).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
