"""python -m runtime"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from nsptgen.codegen import console
from nsptgen.codegen.checks import whole_number
from nsptgen.codegen.cli import add_kernel_options
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.physics.observables import usage
from nsptgen.runtime.campaign import status
from nsptgen.runtime.campaign.command import EXECUTORS, campaign
from nsptgen.runtime.campaign.local import MAX_CORES
from nsptgen.runtime.chains import job
from nsptgen.runtime.engines.threads import usable_cores
from nsptgen.runtime.io.progress import ProgressBar
from nsptgen.runtime.io.signals import StopRequest
from nsptgen.runtime.parallel import launch
from nsptgen.runtime.parallel.processes import ALONE
from nsptgen.runtime.parameters import INITS


def add_observable_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--observable",
        dest="observables",
        action="append",
        default=[],
        metavar="NAME|FILE.py",
        help=f"measure this too: {usage()}, or your own; it may be repeated",
    )


def add_run_options(parser: argparse.ArgumentParser) -> None:
    add_kernel_options(parser, needs_order=False)
    add = parser.add_argument
    add("--L", required=True, help="lattice size: 8, or 4x6 for Lt x Ls, or 4x6x6x6")
    add("--eps", type=float, help="Langevin step size")
    add("--tau", type=float, help="Langevin time; a larger one extends a run")
    add("--beta", type=float, help="run Monte Carlo at this β, without --order, --eps and --tau")
    add("--trajectories", type=int, help="with --beta: how many; a larger number extends a run")
    add("--measure-every", type=int, help="steps between measurements (default: 100, or 1 with β)")
    add("--out", type=Path, required=True, help="the run file; an unfinished one is resumed")
    for name, purpose in {
        "seed": "keys the noise, together with the other parameters",
        "replica": "another number gives independent noise",
        "init": " or ".join(INITS),
        "integrator": " or ".join(INTEGRATORS),
        "boundary": "periodic, or twist- and axes among t, s, r and q, as in twist-srq",
        "threads": "they do not change the result",
    }.items():
        default, flag = job.DEFAULTS[name], "--" + name.replace("_", "-")
        add(flag, type=type(default), default=default, help=f"{purpose} (default: {default})")
    usual = f"(default: {job.USUAL_CHECKPOINT_SECONDS:g}, or more if writing is slow)"
    add("--checkpoint-seconds", type=float, help=f"time between writes of the run file {usual}")
    add("--radius", type=float, help="of the contour engine's circle (default: chosen)")
    add("--points", type=int, help="on that circle, rounded up to a multiple of 16")
    add("--noise-eps", type=float, help="share the noise of the run with this smaller step size")
    add("--gauge-fixing", type=float, help="its strength in gauge theory, or 0 (default: chosen)")
    add_observable_option(parser)
    add("--overwrite", action="store_true", help="replace the file instead of resuming it")
    add(
        "--mpi",
        action="store_true",
        help="share the lattice among the processes of mpiexec or srun",
    )
    parser.set_defaults(command=run)


def run(options: argparse.Namespace) -> int:
    processes = launch.joined() if options.mpi else ALONE
    with processes.failing_together():
        task = _job(options)
    with StopRequest() as stop, ProgressBar(options.out.name, task.work()) as bar:
        complete = job.run(
            task,
            options.out,
            overwrite=options.overwrite,
            report=bar,
            stop=stop,
            processes=processes,
        )
    if not complete:
        print(f"stopped and saved: the same command resumes {options.out}", file=sys.stderr)
        return stop.exit_status
    done = f"steps on the {task.parameters.engine} engine" if task.parameters.is_series else ""
    print(f"{options.out}: complete, {task.steps} {done or 'trajectories'}")
    return 0


def _job(options: argparse.Namespace) -> job.Job:
    given = {name: value for name in job.KEYS if (value := getattr(options, name)) is not None}
    given = {k: v for k, v in given.items() if k not in job.ONLY_SERIES or v != job.DEFAULTS.get(k)}
    if missing := [f"--{name}" for name in job.required(given) if name not in given]:
        raise ValueError(f"the following arguments are required: {', '.join(missing)}")
    return job.Job.checked(**given)


def add_campaign_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("plan", type=Path, help="a TOML file")
    add("--out", type=Path, required=True, metavar="DIR", help="runs that are in it are resumed")
    add("--executor", default="local", type=str.lower, choices=EXECUTORS)
    add("--dry-run", action="store_true", help="list the runs with their time, memory and disk")
    add("--cores", type=int, default=usable_cores(), help="local: how many to use (default: all)")
    add("--wait", action="store_true", help="slurm: stay until the jobs have ended")
    parser.set_defaults(command=start_campaign)


def start_campaign(options: argparse.Namespace) -> int:
    cores = whole_number("cores", options.cores, 1, MAX_CORES)
    return campaign(
        options.plan, options.out, options.executor, options.dry_run, cores, options.wait
    )


def show_status(options: argparse.Namespace) -> None:
    status.show(options.folder)


def main(arguments: Sequence[str] | None = None, prog: str = "python -m runtime") -> int:
    parser = console.Parser(prog, "Run simulations.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    add_run_options(commands.add_parser("run", help="simulate one lattice, at a step size or a β"))
    add_campaign_options(commands.add_parser("campaign", help="run all of a plan"))
    watch = commands.add_parser("status", help="how far a campaign has come")
    watch.add_argument("folder", type=Path, metavar="DIR")
    watch.set_defaults(command=show_status)
    if "--mpi" in (sys.argv if arguments is None else arguments):
        launch.speak_once_for_each_node()
    return console.execute(parser, arguments)
