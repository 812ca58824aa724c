"""A campaign's folder: its run files, the list of what is planned, and why runs failed."""

import contextlib
import json
from pathlib import Path
from typing import Any

from nsptgen.runtime import staged
from nsptgen.runtime.campaign.estimate import operations
from nsptgen.runtime.io import files, runfile
from nsptgen.runtime.job import Job, existing_progress

FORMAT_VERSION = 1
_MANIFEST = ".campaign.json"


def unfinished(jobs: dict[str, Job], folder: Path) -> dict[str, runfile.Progress]:
    """How far each run with work left has come. A file of another run is refused."""
    found = {}
    for name, job in jobs.items():
        try:
            progress = existing_progress(job, folder / name) or runfile.Progress()
        except ValueError:
            progress = runfile.Progress()  # A damaged file fails its own run, not the campaign.
        if progress.steps < job.steps or progress.failure:
            found[name] = progress
    return found


def write_manifest(jobs: dict[str, Job], folder: Path) -> None:
    runs = {
        name: {
            "tau": job.tau,
            "steps": job.steps,
            "start": staged.work(job.parameters, staged.total_sweeps(job.parameters)),
            "threads": job.threads,
            "flops": operations(job),
        }
        for name, job in jobs.items()
    }
    write_json(folder / _MANIFEST, {"runs": runs})


def read_manifest(folder: Path) -> dict[str, dict[str, Any]]:
    if not (folder / _MANIFEST).exists():
        raise FileNotFoundError(f"no campaign has been started in {folder}")
    return read_json(folder / _MANIFEST)["runs"]


def write_json(path: Path, content: dict[str, Any]) -> None:
    with files.locked(path, timeout=30), files.replacing(path) as file:
        file.write(json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1).encode())


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text())
        version = content["format_version"]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged: delete it and start the campaign again") from error
    if version != FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}: upgrade nsptgen")
    return content


def _failure_file(run: Path) -> Path:
    return run.with_name(f".{run.name}.failed")


def note_outcome(run: Path, failure: str) -> None:
    """Keep the reason for `status`, or forget an old one."""
    with contextlib.suppress(OSError):  # The failure may be a full disk.
        if failure:
            _failure_file(run).write_text(failure, encoding="utf-8", errors="replace")
        else:
            _failure_file(run).unlink()


def noted_failure(run: Path) -> str:
    try:
        return _failure_file(run).read_text(encoding="utf-8")
    except OSError:
        return ""
