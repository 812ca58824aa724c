"""A campaign's folder: its run files, the list of what is planned, and why runs failed."""

import contextlib
import json
from pathlib import Path
from typing import Any

from nsptgen.runtime.campaign.estimate import operations
from nsptgen.runtime.chains.job import Job, differences, existing_progress, start_work
from nsptgen.runtime.io import files, runfile, text

FORMAT_VERSION = 1
_MANIFEST = ".campaign.json"
_NOTE_BYTES = 4000


def with_earlier_names(jobs: dict[str, Job], folder: Path) -> dict[str, Job]:
    """Give a job the name of its file, if an earlier release named that with round-off in it."""
    missing = {name: job for name, job in jobs.items() if not (folder / name).exists()}
    renamed = {}
    for path in sorted(folder.glob("N*.h5")) if missing else ():
        with contextlib.suppress(OSError, ValueError):
            header = None if path.name in jobs else runfile.read(path, runfile.read_header)
            if header and header.parameters != header.parameters.tidied:
                name = next((n for n, job in missing.items() if not differences(job, header)), "")
                renamed[name] = path.name
    return {renamed.get(name, name): job for name, job in jobs.items()}


def unfinished(jobs: dict[str, Job], folder: Path) -> dict[str, runfile.Progress]:
    """Return how far each run with work left has come. A file of another run is refused."""
    found = {}
    for name, job in jobs.items():
        try:
            progress = existing_progress(job, folder / name) or runfile.Progress()
        except ValueError:
            progress = runfile.Progress()  # A damaged file fails its own run, not the campaign.
        if progress.steps < job.steps or progress.failure:
            found[name] = progress
    return found


def require_usable(folder: Path) -> None:
    """Refuse a folder in which the campaign's own files would replace something else."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, and --out must name a folder")
    _require_ours(folder / _MANIFEST, "runs")


def _require_ours(path: Path, key: str) -> None:
    if path.exists() and not (path.is_file() and path.stat().st_size == 0):
        read_json(path, key)


def write_manifest(jobs: dict[str, Job], folder: Path) -> None:
    """List the planned runs for `status`."""
    runs = {
        name: {
            "tau": job.tau,
            "steps": job.steps,
            "start": start_work(job.parameters),
            "threads": job.cores,
            "flops": operations(job),
        }
        for name, job in jobs.items()
    }
    write_json(folder / _MANIFEST, {"runs": runs}, "runs")


def note_lent(run: Path, threads: int) -> None:
    """Tell `status` of the threads that a run has beyond its plan."""
    with contextlib.suppress(OSError, ValueError, KeyError):  # A run does not need the list.
        runs = read_manifest(run.parent)
        runs[run.name]["lent"] = threads
        write_json(run.parent / _MANIFEST, {"runs": runs}, "runs")


def read_manifest(folder: Path) -> dict[str, dict[str, Any]]:
    if not (folder / _MANIFEST).exists():
        raise FileNotFoundError(f"no campaign has been started in {folder}")
    runs = read_json(folder / _MANIFEST, "runs")["runs"]
    keys = {"tau", "steps", "start", "threads", "flops"}
    if not all(isinstance(run, dict) and keys <= run.keys() for run in runs.values()):
        raise _not_ours(folder / _MANIFEST)
    return runs


def write_json(path: Path, content: dict[str, Any], key: str) -> None:
    """Write one of the campaign's records. It replaces only a record with the table `key`."""
    with files.locked(path, timeout=30):
        _require_ours(path, key)
        with files.replacing(path) as file:
            file.write(json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1).encode())


def read_json(path: Path, key: str) -> dict[str, Any]:
    """Read one of the campaign's records, which must hold the table `key`."""
    try:
        content = json.loads(text.read_bytes(path))
        version = content["format_version"]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise _not_ours(path) from error
    if version != FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}: upgrade nsptgen")
    if not isinstance(content.get(key), dict):
        raise _not_ours(path)
    return content


def _not_ours(path: Path) -> ValueError:
    return ValueError(
        f"{path} is damaged, or is not a campaign's record: "
        "move it away and start the campaign again"
    )


def read_note(path: Path) -> str:
    """Return the one line of a note, or nothing if the file is missing or is no note."""
    with contextlib.suppress(OSError, UnicodeDecodeError):
        if path.is_file() and not path.is_symlink() and path.stat().st_size <= _NOTE_BYTES:
            note = path.read_text(encoding="utf-8")
            return "" if "\n" in note or "\0" in note else note
    return ""


def write_note(path: Path, note: str) -> None:
    """Keep one line, or remove the note if the line is empty. Any other file is left alone."""
    note = " ".join(note.split())[: _NOTE_BYTES // 4]
    with contextlib.suppress(OSError):  # The disk may be full, or the folder read-only.
        before = read_note(path)
        if path.is_symlink() or (not before and path.exists() and path.stat().st_size):
            return
        if not note:
            path.unlink()
        elif note != before:
            path.write_text(note, encoding="utf-8", errors="replace")


def _failure_file(run: Path) -> Path:
    return run.with_name(f".{run.name}.failed")


def note_outcome(run: Path, failure: str) -> None:
    """Keep the reason for `status`, or forget an old one."""
    write_note(_failure_file(run), failure)


def noted_failure(run: Path) -> str:
    return read_note(_failure_file(run))
