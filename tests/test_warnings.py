"""Commands and workers pass on the warnings that a user can act on, and no others."""

import warnings
from functools import partial
from unittest import mock

from nsptgen.codegen import console
from nsptgen.runtime.campaign import worker

from tests.helpers import call


class LibraryNotice(UserWarning, DeprecationWarning):
    """Python shows such a class by default. pyparsing 3.3 gives one to matplotlib 3.8."""


def warn_twice(*_arguments, **_options):
    warnings.warn("'oneOf' deprecated", LibraryNotice, stacklevel=1)
    warnings.warn("the run is short", stacklevel=1)


def test_a_command_leaves_out_a_librarys_deprecation(capsys):
    parser = console.Parser("nsptgen")
    parser.set_defaults(command=warn_twice)
    done = call(partial(console.execute, parser), capsys)
    assert (done.returncode, done.stderr) == (0, "warning: the run is short\n")


def test_a_worker_leaves_out_a_librarys_deprecation(tmp_path, monkeypatch):
    monkeypatch.setattr(worker.job, "run", warn_twice)
    outcome = worker.attempt(mock.Mock(processes=1), tmp_path / "run.h5", stop=bool, report=print)
    assert outcome.warnings == ("the run is short",)
