"""The rules of Windows, macOS and clusters, imitated so that every system runs these tests."""

import ctypes
import errno
import json
import os
import shlex
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from types import SimpleNamespace

import h5py
import pytest
from conftest import SANITIZED
from hypothesis import given
from hypothesis import strategies as st
from small_runs import assert_same_draws, fit, quick, write_study

import gibbscr as cr
from gibbscr import files, memory, shell
from gibbscr.chains import stream
from gibbscr.cli import main
from gibbscr.sampling import blocks

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's /proc and limits")
WINDOWS = SimpleNamespace(platform="win32")


@pytest.fixture
def here(tmp_path, monkeypatch):
    write_study(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def windows_rules(here, monkeypatch):
    """No file is replaced or removed while it is open. Windows sees to that itself."""

    def refusing(action):
        def checked(*paths, **options):
            opened = set()
            for link in Path("/proc/self/fd").iterdir():
                with suppress(OSError):  # closed meanwhile
                    opened.add(os.readlink(link))
            if any(os.path.realpath(path) in opened for path in paths):
                raise PermissionError(errno.EACCES, "Access is denied")
            return action(*paths, **options)

        return checked

    if sys.platform == "linux":
        for name in ("replace", "unlink"):
            monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    elif sys.platform != "win32":
        pytest.skip("needs Windows, or Linux's /proc to imitate it")
    monkeypatch.setattr(files, "PATIENCE", 0.1)
    monkeypatch.setattr(stream, "_PATIENCE", 0.1)


def test_nothing_of_ours_is_open_when_it_is_renamed_or_removed(windows_rules, monkeypatch):
    monkeypatch.setattr(stream, "_QUICK", 100_000)
    fit(out="run.h5", draws=100)
    cr.export(cr.resume("run.h5", draws=300, progress=False), csv="draws.csv")
    assert sorted(os.listdir()) == ["draws.csv", "run.h5", "study.csv"]


def test_a_reader_at_the_end_costs_only_the_trim(windows_rules, monkeypatch, capsys):
    with ExitStack() as readers, monkeypatch.context() as patch:

        def finish(self, finished, finish=stream.Stream.finish):
            readers.enter_context(open("run.h5", "rb"))
            return finish(self, finished)

        patch.setattr(stream.Stream, "finish", finish)
        assert main(["fit", "study.csv", "--seed", "1", "--out", "run.h5"]) == 0
    printed = capsys.readouterr()
    assert "Converged" in printed.out and "another program has it open" in printed.err and "space" not in printed.err
    assert sorted(os.listdir()) == ["run.h5", "study.csv"]
    run = cr.resume("run.h5", progress=False)
    with h5py.File("run.h5") as file:
        assert run.finished and file["posterior/phi"].shape == (4, run.draws)


def test_a_reader_that_lets_go_is_waited_for(windows_rules, monkeypatch):
    fit(out="run.h5", draws=100)
    monkeypatch.setattr(files, "PATIENCE", 60)
    with open("run.h5", "rb") as reader:
        monkeypatch.setattr(files, "time", SimpleNamespace(monotonic=time.monotonic, sleep=lambda _: reader.close()))
        assert_same_draws(cr.resume("run.h5", draws=300, progress=False), fit())
        assert reader.closed


def test_a_reader_that_stays_is_named_and_nothing_is_lost(windows_rules):
    before = fit(out="run.h5", draws=100).path.read_bytes()
    with h5py.File("run.h5"), pytest.raises(cr.RunError, match=r"another program has it open.*100 draws") as error:
        cr.resume("run.h5", draws=300, progress=False)
    assert "space" not in str(error.value) and Path("run.h5").read_bytes() == before
    assert sorted(os.listdir()) == ["run.h5", "study.csv"]


def test_macos_is_asked_to_empty_the_drive_s_cache(monkeypatch):
    calls = []
    monkeypatch.setattr(files, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setitem(sys.modules, "fcntl", SimpleNamespace(F_FULLFSYNC=51, fcntl=lambda *call: calls.append(call)))
    files.sync(7)
    assert calls == [(7, 51)]


def test_a_sync_that_fails_leaves_the_old_file(here, monkeypatch):
    before = fit(out="run.h5", draws=100).path.read_bytes()

    def failing(code):
        def fsync(_):
            raise OSError(code, os.strerror(code))

        monkeypatch.setattr(files, "sys", SimpleNamespace(platform="linux"))
        monkeypatch.setattr(os, "fsync", fsync)

    failing(errno.EIO)
    with pytest.raises(cr.RunError, match="100 draws so far are safe"):
        cr.resume("run.h5", draws=300, progress=False)
    assert Path("run.h5").read_bytes() == before
    failing(errno.EINVAL)  # a file system that cannot sync at all
    assert cr.resume("run.h5", draws=300, progress=False).draws == 300


def through_cmd(line):
    """The arguments that a program gets from cmd.exe and then from Microsoft's C runtime."""
    passed, quoted, letters = "", False, iter(line)
    for letter in letters:
        assert quoted or letter not in "&|<>()"
        quoted ^= letter == '"'
        passed += next(letters) if letter == "^" and not quoted else letter
    words, word, quoted, at = [], None, False, 0
    while at < len(passed):
        slashes = len(passed[at:]) - len(passed[at:].lstrip("\\"))
        if passed[at + slashes : at + slashes + 1] == '"':
            word, at = (word or "") + "\\" * (slashes // 2), at + slashes
            doubled = quoted and not slashes % 2 and passed[at + 1 : at + 2] == '"'
            word += '"' * (slashes % 2 or doubled)
            quoted ^= not (slashes % 2 or doubled)
            at += doubled
        elif passed[at] == " " and not quoted:
            words, word = words + [word] * (word is not None), None
        else:
            word = (word or "") + passed[at]
        at += 1
    return words + [word] * (word is not None)


@given(st.lists(st.text(" \"'\\%^&|<>()~*a1=,é", max_size=8), max_size=4))
def test_a_printed_command_means_its_words_in_either_shell(words):
    for platform, split in (("linux", shlex.split), ("win32", through_cmd)):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(shell, "sys", SimpleNamespace(platform=platform))
            assert split(shell.command(*words)) == ["gibbscr", *words]


def test_this_system_s_shell_passes_on_the_words():
    words = ["~ sex*time + (1|id)", 'at(species, "auk"):rain', "a & b^2 > 0", "x %in% c(1)", "%PATH%", "C:\\a b\\", ""]
    line = [sys.executable, "-c", "import json, sys; print(json.dumps(sys.argv[1:]))", *words]
    printed = subprocess.run(" ".join(map(shell.quote, line)), shell=True, capture_output=True, check=True).stdout
    assert json.loads(printed) == words


def test_the_commands_of_a_run_are_quoted_for_the_system_that_shows_them(here, monkeypatch, capsys):
    words = ["fit", "study.csv", "--phi", "~ sex + (1|time)", "--draws", "20", "--seed", "1", "--burnin", "20"]
    assert main([*words, "--out=my run.h5"]) == 0
    monkeypatch.setattr(shell, "sys", WINDOWS)
    wanted = 'gibbscr fit study.csv --phi "~ sex + (1|time)" --burnin 20 --seed 1 --draws 20'
    assert cr.load("my run.h5").command == wanted
    capsys.readouterr()
    assert main(["summary", "my run.h5"]) == 0
    assert f'gibbscr resume "{here / "my run.h5"}" --draws' in capsys.readouterr().err


def test_the_home_folder_and_patterns_need_no_shell(here, monkeypatch, capsys):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(here))
    for name, formula in (("a[1].h5", "~1"), ("b.h5", "~time")):
        assert main(["fit", "~/study.csv", "--phi", formula, "--draws", "50", f"--out=~/{name}", "--quiet"]) == 0
    assert main(["compare", "~/*.h5"]) == 0
    printed = capsys.readouterr().out
    assert "a[1]" in printed and "b.h5" in printed
    assert main(["summary", "a[1]*", "--quiet"]) == 0
    assert main(["summary", "*.h5"]) == 2 and "matches 2 files" in capsys.readouterr().err


@pytest.mark.parametrize(
    "line",
    [
        "export run.h5 --csv ALIAS.csv",
        "summary run.h5 --csv ALIAS.csv",
        "summary run.h5 --html ALIAS.html",
        "report run.h5 --out ALIAS.html",
        "plot run.h5 trace --out ALIAS.png",
        "salvage run.h5 --out ALIAS.h5",
        "fit study.csv --out ALIAS.h5",
        "replay study.csv --out ALIAS.html",
        "simulate cjs --like study.csv --value phi=0.7 --value p=0.5 --out ALIAS.csv",
        "simulate cjs --like study.csv --value phi=0.7 --value p=0.5 --truth ALIAS.csv",
        "simulate cjs --like study.csv --value phi=0.7 --value p=0.5 --states ALIAS.csv",
        "select study.csv --phi ~1 --phi ~sex --draws 20 --out . ranking.csv",
        "export run.h5 --coda . CODAindex.txt",
        "export run.h5 --bugs . model.bug",
        "fit data.R --model code.bug --out ALIAS.h5",
    ],
)
def test_no_output_replaces_an_input_under_another_name(here, line, capsys):
    """A hard link is to the guard what another spelling is on a disk that ignores case."""
    fit(quick(), out="run.h5", draws=10)
    Path("data.R").write_text("y <- 3")
    Path("code.bug").write_text("model { p ~ dunif(0, 1)  y ~ dbin(p, 9) }")
    *words, alias = line.split()
    source = Path(next(name for name in ("run.h5", "study.csv", "code.bug") if name in words))
    before = source.read_bytes()
    os.link(source, alias)
    assert main([*words, *[alias] * (words[-1] != "."), "--force"]) == 2  # after a folder comes a file that goes in it
    assert "is never replaced" in capsys.readouterr().err and Path(alias).read_bytes() == before


def test_python_guards_its_inputs_too(here, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(here))
    os.link("study.csv", "ALIAS.h5")
    with pytest.raises(cr.RunError, match="holds the data, and is never replaced"):
        fit(quick(), cr.read("~/study.csv"), out="~/ALIAS.h5", force=True)


def test_two_outputs_may_not_differ_in_case_alone(here):
    with pytest.raises(cr.RunError, match="a name of its own"):
        cr.export(fit(quick(), draws=10), bugs="Out", csv="out")


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/slurm/job_7/step_0", {"slurm/job_7/memory.max": "300000000", "slurm/job_7/step_0/memory.max": "max"}),
        ("4:cpu:/a\n3:blkio,memory:/docker/1f", {"memory/memory.limit_in_bytes": "300000000"}),
    ],
)
def test_a_cgroup_s_limit_refuses_a_run_in_memory(here, monkeypatch, membership, limits):
    for name, text in {"cgroup": membership, "status": "VmRSS:\t 100000 kB", **limits}.items():
        (here / name).parent.mkdir(parents=True, exist_ok=True)
        (here / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "PROC", here)
    monkeypatch.setattr(memory, "CGROUPS", here)
    with pytest.raises(cr.RunError, match=r"\(cgroup\) leaves 197.6 MB.*out="):
        fit(draws=200_000)
    assert fit(draws=20).finished


def test_windows_is_asked_for_its_memory(monkeypatch):
    def fill(status):
        assert ctypes.sizeof(status) == status[0]
        status[1:7] = [8 * 10**9, 10**9, 9 * 10**9, 2 * 10**8, 2**47, 2**47]
        return 1

    monkeypatch.setattr(memory, "sys", WINDOWS)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill)), False)
    assert memory.room() == (2 * 10**8, "this machine")


@linux
@pytest.mark.skipif(SANITIZED, reason="AddressSanitizer cannot start under a limit on address space")
def test_ulimit_refuses_a_run_before_it_samples(here):
    line = f"ulimit -v 2000000; exec {sys.executable} -m gibbscr fit study.csv --model js --augment 99 --draws 2e6"
    ended = subprocess.run(
        ["sh", "-c", line], capture_output=True, text=True, env=os.environ | {"OMP_NUM_THREADS": "1"}
    )
    assert ended.returncode == 2 and "(ulimit -v) leaves" in ended.stderr and "--out" in ended.stderr


@pytest.mark.parametrize("moment", ["sampling", "growing", "summary"])
def test_a_run_that_runs_out_of_memory_is_saved(here, monkeypatch, capsys, moment):
    def advance(self, goal, *others, advance=blocks.Chains.advance):
        drawn = advance(self, min(goal, self.sweeps + 100), *others)
        if self.sweeps > 400 and moment == "sampling":
            raise MemoryError
        if moment == "growing":
            patch.setattr(memory, "room", lambda: memory.Room(0, "this machine"))
        return drawn

    def summary(*_, **__):
        raise MemoryError

    with monkeypatch.context() as patch:
        patch.setattr(blocks.Chains, "advance", advance)
        patch.setattr(cr.Fit, "summary", summary)
        line = "fit study.csv --phi ~time --chains 1 --burnin 200 --seed 5"
        assert main(line.split()) == 2
    printed = capsys.readouterr().err
    assert "memory" in printed and "gibbscr-stopped.h5" in printed
    assert cr.load("gibbscr-stopped.h5").draws >= 100
    assert_same_draws(cr.resume("gibbscr-stopped.h5", progress=False), fit(quick(), chains=1, draws=None))
