"""The known ways for a cache of compiled code to fail."""

import os
import re
import shutil
import sys
import time
from pathlib import Path

import pytest
from nsptgen.codegen.build import cache, toolchain
from nsptgen.codegen.cli import main
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.spec import KernelSpec
from nsptgen.runtime import Simulation

from tests.helpers import ROOT, assert_refused, call, command, finish, start

SMALL = ("--N", 2, "--order", 2, "--engine", "series")
SPEC = KernelSpec.checked(2, 2, "series")


@pytest.fixture
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("NSPTGEN_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def builds(monkeypatch, empty_cache):
    """Replaces the slow compilation, for tests of what counts as the same kernel."""
    sources = []

    def build(_, source):
        sources.append(source)
        source.with_suffix(".so").write_text("a library")

    monkeypatch.setattr(toolchain.Toolchain, "build", build)
    return sources


def compiler_script(folder, line):
    path = folder / "cc"
    path.write_text(f'#!/bin/sh\n{line}\nexec {toolchain.find_toolchain().command[0]} "$@"\n')
    path.chmod(0o755)
    return path


def kernel_path(done):
    assert done.returncode == 0, done.stderr
    return Path(done.stdout.splitlines()[0].split(maxsplit=1)[1])


@pytest.mark.slow
def test_eight_builds_at_once_after_a_killed_one(empty_cache):
    victim = start("codegen", *SMALL)
    while not list(empty_cache.glob(".build-*")):
        assert victim.poll() is None
        time.sleep(0.01)
    victim.kill()
    finish(victim)
    (abandoned,) = empty_cache.iterdir()
    os.utime(abandoned, (0, 0))
    paths = {kernel_path(finish(p)) for p in [start("codegen", *SMALL) for _ in range(8)]}
    assert paths == {get_kernel(SPEC).path}
    assert not list(empty_cache.glob(".build-*"))
    simulation = Simulation(2, 2, 2, 0.01, engine="series")
    simulation.step()
    assert simulation.energy()[2] > 0


def test_a_second_request_builds_nothing(builds):
    assert get_kernel(SPEC) == get_kernel(SPEC)
    assert len(builds) == 1


@pytest.mark.parametrize("victim", ["kernel.so", "manifest.json"])
def test_a_damaged_entry_is_built_again(builds, victim):
    (get_kernel(SPEC).folder / victim).write_text("a li")
    assert get_kernel(SPEC).path.read_text() == "a library"


def test_an_edited_template_gives_a_new_kernel(builds, monkeypatch, tmp_path):
    templates = shutil.copytree(cache.TEMPLATES, tmp_path / "templates")
    monkeypatch.setattr(cache, "TEMPLATES", templates)
    monkeypatch.setattr(cache, "generator_digest", cache.generator_digest.__wrapped__)
    before = get_kernel(SPEC)
    with (templates / "vectors.pyx.j2").open("a") as template:
        template.write("# edited\n")
    assert get_kernel(SPEC).folder != before.folder


@pytest.mark.parametrize("engine", ["series", "contour"])
@pytest.mark.slow
def test_a_vector_in_the_kernels_python_object_is_refused(empty_cache, monkeypatch, engine):
    """It would crash only with some compilers, and at some addresses."""
    if toolchain.find_toolchain().simd.lanes == 2:
        pytest.skip("Python aligns its objects well enough for two lanes")
    build, head = toolchain.Toolchain.build, "cdef struct Lattice:\n"

    def with_a_vector(tools, source):
        source.write_text(source.read_text().replace(head, f"{head}    vec v\n"))
        return build(tools, source)

    monkeypatch.setattr(toolchain.Toolchain, "build", with_a_vector)
    with pytest.raises(OSError, match="a vector in a Python object"):
        get_kernel(KernelSpec.checked(2, 2, engine))


@pytest.mark.parametrize("integrator", ["euler", "rk2", "lm"])
@pytest.mark.slow
def test_no_integrator_keeps_a_whole_lattice_for_its_new_field(integrator):
    kernel = get_kernel(KernelSpec.checked(2, 8, "contour", integrator=integrator))
    source = (kernel.folder / "kernel.pyx").read_text()
    pairs = re.findall(
        rf'# "{integrator}"\n(?: .*\n)*? +all_strip_rests\(lattice, (\w+), (\w+)\)', source
    )
    assert len(pairs) == 1
    for name in {name for pair in pairs for name in pair}:
        assert "lattice.ring[t]" in source.split(f"cdef void {name}(")[1].partition("cdef void")[0]


def test_an_edited_report_template_keeps_the_kernels(monkeypatch, tmp_path):
    templates, before = shutil.copytree(cache.TEMPLATES, tmp_path / "t"), cache.generator_digest()
    monkeypatch.setattr(cache, "TEMPLATES", templates)
    (report,) = templates.rglob("report.html.j2")
    report.write_text("edited")
    assert cache.generator_digest.__wrapped__() == before


def test_only_what_shapes_the_binary_gives_a_new_kernel(builds, monkeypatch, tmp_path):
    first, compiler = get_kernel(SPEC).folder, toolchain.find_toolchain().command[0]
    for same in (compiler, f"env {compiler}", compiler_script(tmp_path, "")):
        monkeypatch.setenv("CC", str(same))
        assert get_kernel(SPEC).folder == first
    for flag in ("-funroll-loops", "-U__VERSION__"):
        monkeypatch.setenv("CC", f"{compiler} {flag}")
        get_kernel(SPEC)
    assert len(builds) == 3


def with_cpu_flags(monkeypatch, change):
    text, read = Path("/proc/cpuinfo").read_text(), Path.read_text
    text = re.sub(r"(?m)^(flags|Features).*", lambda line: change(line[0]), text)
    monkeypatch.setattr(
        Path, "read_text", lambda path, **how: text if path.name == "cpuinfo" else read(path, **how)
    )


@pytest.mark.skipif(sys.platform != "linux", reason="/proc/cpuinfo is Linux's")
@pytest.mark.parametrize("compiler", ["", "gcc-of-the-login-node"])
def test_a_node_without_a_compiler_finds_what_it_can_run(builds, monkeypatch, capsys, compiler):
    cached = get_kernel(SPEC)
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("CC", compiler)
    with_cpu_flags(monkeypatch, lambda line: line.replace(" hypervisor", "") + " md_clear pti")
    assert get_kernel(SPEC).folder == cached.folder
    assert_refused(call(main, capsys, "--N", 3, "--order", 2), "install GCC or Clang")
    with_cpu_flags(monkeypatch, lambda line: "flags : fpu")
    assert_refused(call(main, capsys, *SMALL), "install GCC or Clang")


@pytest.mark.parametrize(
    "flag",
    [
        "-ffast-math",
        "-funsafe-math-optimizations",
        "-fassociative-math -fno-signed-zeros -fno-trapping-math",
        "-ffinite-math-only",
        "-freciprocal-math",
    ],
)
def test_every_form_of_fast_math_is_refused(monkeypatch, tmp_path, capsys, flag):
    wrapper = compiler_script(tmp_path, f'set -- "$@" {flag}')
    for compiler in (f"{toolchain.find_toolchain().command[0]} {flag}", wrapper):
        monkeypatch.setenv("CC", str(compiler))
        assert_refused(call(main, capsys, *SMALL), "fast-math")


@pytest.mark.parametrize(
    ("line", "cause"), [("exit 1", "does not work"), ('set -- -Ofast "$@" -Ofast', "fast-math")]
)
def test_an_unusable_compiler_is_named(monkeypatch, tmp_path, capsys, line, cause):
    monkeypatch.setenv("CC", str(compiler_script(tmp_path, line)))
    assert_refused(call(main, capsys, *SMALL), cause)


@pytest.mark.slow
def test_without_openmp_one_thread_gives_the_same_bits(monkeypatch, tmp_path):
    expected = Simulation(2, 2, 6, 0.01, engine="series")
    script = compiler_script(tmp_path, 'case "$*" in *-fopenmp*) exit 1;; esac')
    monkeypatch.setenv("CC", str(script))
    monkeypatch.setenv("NSPTGEN_CACHE", str(tmp_path))
    with pytest.warns(UserWarning, match="no OpenMP"):
        found = Simulation(2, 2, 6, 0.01, engine="series", threads=2)
    for simulation in (found, expected):
        simulation.step(30)
    assert (found.energy() == expected.energy()).all()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME is Linux's")
def test_an_installed_copy_writes_nothing_beside_itself(tmp_path):
    site = tmp_path / "site-packages"
    shutil.copytree(ROOT / "nsptgen", site / "nsptgen")
    for name in ("codegen", "templates"):
        shutil.copytree(ROOT / name, site / "nsptgen" / name)
    before = sorted(site.rglob("*"))
    variables = {"XDG_CACHE_HOME": tmp_path, "NSPTGEN_CACHE": "", "PYTHONDONTWRITEBYTECODE": 1}
    path = kernel_path(command("nsptgen", "codegen", *SMALL, cwd=site, **variables))
    assert path.is_relative_to(tmp_path / "nsptgen")
    assert sorted(site.rglob("*")) == before


def test_an_unwritable_cache_names_the_remedy(empty_cache, capsys):
    empty_cache.write_text("a file in the way")
    assert_refused(call(main, capsys, *SMALL), "set NSPTGEN_CACHE")


def test_a_kernel_leaves_denormals_alone():
    get_kernel(KernelSpec.checked(2, 6, "series")).load()
    assert sys.float_info.min / 4 > 0


def test_show_prints_the_derivation(capsys):
    done = call(main, capsys, "--N", 2, "--order", 6, "--engine", "series", "--show")
    for text in ("X(x-t) + X(x-s)", "2. U ← exp(i", "N g^2 ε", "F_3 =", "kernel.so", "MFlop"):
        assert text in done.stdout
    stages = re.findall(r"flops for each site: series ([\d,]+)", done.stdout)[:2]
    total = get_kernel(KernelSpec.checked(2, 6, "series")).flops["rk2"]
    assert sum(int(count.replace(",", "")) for count in stages) == total
