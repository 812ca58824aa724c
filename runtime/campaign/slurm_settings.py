"""A plan's [slurm] table. Its text goes into job scripts, so only plain names pass."""

import math
import re
from dataclasses import dataclass, field

from nsptgen.codegen.checks import whole_number
from nsptgen.runtime.io.settings import known_keys

NAMES = ("partition", "account", "qos", "constraint", "reservation", "wckey")
MAX_MINUTES = 366 * 1440
MAX_TERABYTES = 1000
MAX_PARALLEL = 10**6
MAX_NAME_LENGTH = 256


@dataclass(frozen=True)
class SlurmSettings:
    minutes: int
    memory: str | None
    """For each process of a run, or None for the runs' own estimate."""
    max_parallel: int
    names: dict[str, str] = field(default_factory=dict)
    mpi: str = ""
    """The interface through which srun starts MPI, if the plan names it."""

    @staticmethod
    def checked(table: object, where: str) -> "SlurmSettings":
        keys = (*NAMES, "time", "memory", "max_parallel", "mpi")
        given = known_keys(table, keys, where, names=(*NAMES, "mpi"))
        try:
            memory = given.get("memory")
            return SlurmSettings(
                _minutes(given.get("time", 240)),
                None if memory is None else _memory(memory),
                whole_number("max_parallel", given.get("max_parallel", 256), 1, MAX_PARALLEL),
                {key: _name(key, given[key]) for key in NAMES if key in given},
                _name("mpi", given["mpi"]).lower() if "mpi" in given else "",
            )
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from None


def _name(key: str, value: object) -> str:
    if len(str(value)) > MAX_NAME_LENGTH:
        raise ValueError(f"{key} may have {MAX_NAME_LENGTH} characters at most")
    if not isinstance(value, str):
        raise ValueError(f'{key} must be a name in "quotes", not {value!r}')
    if re.fullmatch(r"\w[\w.,@+:/-]*", value, re.ASCII):
        return value
    raise ValueError(f"{key} must be a name of letters, digits and _.,@+:/-, not {value!r}")


def _memory(value: object) -> str:
    if match := re.fullmatch(r"([1-9]\d{0,99}) ?([MGT])(?:I?B)?", str(value).upper(), re.ASCII):
        if int(match[1]) > MAX_TERABYTES * 1024 ** "TGM".index(match[2]):
            raise ValueError(f"memory may be {MAX_TERABYTES}T at most, not {value!r}")
        return match[1] + match[2]
    raise ValueError(f'memory must be a whole number with its unit, such as "4G", not {value!r}')


def _minutes(value: object) -> int:
    """From minutes, or SLURM's [days-]hours:minutes:seconds."""
    if match := re.fullmatch(r"(?:(\d{1,99})-)?(\d{1,99}):(\d\d):(\d\d)", str(value), re.ASCII):
        days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
        value = 1440 * days + 60 * hours + minutes + math.ceil(seconds / 60)
    if re.fullmatch(r"\d{1,200}", str(value)) and int(str(value)) >= 1:
        if int(str(value)) > MAX_MINUTES:
            raise ValueError(f"time may be {MAX_MINUTES // 1440} days at most")
        return int(str(value))
    raise ValueError(f'time must be whole minutes or "[D-]HH:MM:SS", not {value!r}')
