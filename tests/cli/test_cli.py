import json
import os
import re
import runpy
import subprocess
import sys
from functools import partial
from importlib import metadata

import pytest

from tcl_spark import InputError
from tcl_spark.cli.config import parse
from tests.helpers import MODEL, ROOT, manifest_of


def in_a_process(*arguments, **environment):
    command = [sys.executable, "-m", "tcl_spark", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=ROOT, env=os.environ | environment)


@pytest.mark.parametrize(
    "flags",
    [
        "--scale 0",
        "--scale -1",
        "--scale nan",
        "--scale inf",
        "--scale 1e300",
        "--edges 0",
        "--edges 1.5",
        "--edges nan",
        "--rho 1.1",
        "--rho nan",
        "--rounds 0",
        "--rounds 65",
        "--seed -1",
        "--scale 2 --edges 5",
        "--method x",
        "--rows-per-file 0",
        "--method cl --rho 0.5",
        "--nonsense",
    ],
)
def test_options_out_of_range_leave_no_output(cli, tmp_path, flags):
    code, summary, error = cli("generate", MODEL, tmp_path / "out", *flags.split())
    assert code == 2 and not summary and error.count("\n") == 1
    assert any(flag.strip("-").replace("-", " ") in error for flag in flags.split() if flag.startswith("--"))
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no such file"),
        ("", "is empty"),
        ("# nothing\n", "only comments"),
        ("a,b\n1,1\n", "no edges"),
        ("src,dst\n", "no edges"),
    ],
)
def test_empty_or_missing_input_leaves_no_output(engine, cli, tmp_path, content, message):
    if content is not None:
        (tmp_path / "e.csv").write_text(content)
    code, _, error = cli("run", tmp_path / "e.csv", tmp_path / "out", "--engine", engine)
    assert code == 2 and message in error and not (tmp_path / "out").exists()


def test_fit_reports_what_it_read_and_keeps_an_existing_model(spark, cli, tmp_path):
    (tmp_path / "e.csv").write_text("from;to\n1;2\n2;1\n2;2\n2;3\n")
    code, summary, log = cli("fit", tmp_path / "e.csv", tmp_path / "m.json")
    assert code == 0 and "semicolon" in summary and "4 read; dropped 1 self loops, 0 repeats, 1 reversed" in summary
    assert all(re.match(r"\d{4}-\d\d-\d\dT\S+ INFO [ -~]+$", line) for line in log.splitlines())
    assert json.loads((tmp_path / "m.json").read_text())["degree_histogram"] == [[1, 2], [2, 1]]
    assert cli("fit", tmp_path / "e.csv", tmp_path / "m.json")[0] == 2


def test_the_local_engine_needs_no_java_and_spark_says_what_to_install(tmp_path):
    no_java = {"JAVA_HOME": str(tmp_path)}
    done = in_a_process("generate", "example:gnutella30", tmp_path / "a", "--engine", "local", **no_java)
    assert done.returncode == 0 and manifest_of(tmp_path / "a")["counts"]["edges"] == 88_328
    done = in_a_process("generate", "example:gnutella30", tmp_path / "b", **no_java)
    assert done.returncode == 1 and "Install Java 17" in done.stderr and "Traceback" not in done.stderr
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/java").write_text("#!/bin/sh\necho 'openjdk version \"1.7.0_392\"' >&2\n")
    (tmp_path / "bin/java").chmod(0o755)
    assert "is Java 7. Install Java 17" in in_a_process("generate", MODEL, tmp_path / "b", **no_java).stderr
    assert not (tmp_path / "b").exists()


def test_dry_run_writes_nothing(cli, tmp_path):
    code, summary, _ = cli("generate", "example:epinions", tmp_path / "out", "--edges", "1e12", "--dry-run")
    assert code == 0 and "1,000,000,000,000" in summary and not (tmp_path / "out").exists()
    assert all(label in summary for label in ("Nodes", "Shards", "Executor memory", "Shuffle", "Scratch", "Output"))


@pytest.mark.parametrize("edges", ["1e3", "1e9", "1e11"])
def test_a_dry_runs_sizing_covers_its_own_estimates(cli, edges):
    summary = cli("generate", "example:epinions", "--edges", edges, "--dry-run")[1].replace(",", "")
    flags = re.search(r"spark-submit: +--num-executors (\d+) --executor-cores (\d+) \S+ (\d+)g \S+ \S+=(\d+)g", summary)
    executors, cores, heap, overhead = map(int, flags.groups())
    sizes = re.search(r"per core (\S+) (.)iB heap and (\S+) (.)iB", summary).groups()
    per_core = [float(size) / (1024 if unit == "M" else 1) for size, unit in (sizes[:2], sizes[2:])]
    assert heap >= cores * (per_core[0] - 0.05) and overhead >= cores * (per_core[1] - 0.05)
    hours, shards = (float(re.search(rf"{label}: +(\S+)", summary)[1]) for label in ("Core-hours", "Shards"))
    assert executors * cores <= shards and 0 < hours / (executors * cores) < 0.3


def test_flags_win_over_the_config_file(tmp_path):
    (config := tmp_path / "job.toml").write_text(
        'model = "m.json"\noutput = "o"\nseed = 4\nscale = 2\noverwrite = true\nskip-bad-rows = true\n'
        '[spark]\nmaster = "local[1]"\n"spark.a.b" = true\nexecutor.memory = "1g"\n'
    )
    args = parse(["generate", "--config", str(config)])
    assert (args.model, args.output, args.seed, args.scale, args.overwrite) == ("m.json", "o", 4, 2, True)
    assert args.conf == {"spark.master": "local[1]", "spark.a.b": "true", "spark.executor.memory": "1g"}
    args = parse(
        ["generate", "n.json", "--config", str(config), "--seed=0", "--edges=9", "--no-overwrite", "--conf=spark.a.b=x"]
    )
    assert (args.model, args.output, args.seed, args.scale, args.edges, args.overwrite) == (
        "n.json",
        "o",
        0,
        None,
        9,
        False,
    )
    assert args.conf["spark.a.b"] == "x"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sead = 1", "unknown key 'sead'. Did you mean seed?"),
        ("seed = true", "seed"),
        ("method = 'x'", "method"),
        ("=", "TOML"),
    ],
)
def test_a_bad_config_file_is_refused_by_key(cli, tmp_path, text, message):
    (tmp_path / "job.toml").write_text(text)
    code, _, error = cli("generate", MODEL, tmp_path / "out", "--config", tmp_path / "job.toml")
    assert code == 2 and message in error


@pytest.mark.parametrize("name", ["local", "standalone", "yarn", "kubernetes"])
def test_the_example_configs_parse(name):
    args = parse(["run", "--config", str(ROOT / f"conf/{name}.toml")])
    assert args.input and args.output


def test_every_command_runs_without_java_on_the_local_engine(tmp_path):
    source, out = ROOT / "examples/synthetic.txt", tmp_path / "out"
    for command, expected in [
        (["run", source, out, "--keep-ids", "--report", "--max-degree-ks", 0.5], "mean clustering"),
        (["fit", source, tmp_path / "m.json"], "rho"),
        (["compare", source, out, "--json", tmp_path / "r.json"], "components"),
        (["verify", out], "is sound"),
    ]:
        done = in_a_process(*command, "--engine", "local", JAVA_HOME=str(tmp_path))
        assert done.returncode == 0 and expected in done.stdout, done.stderr


@pytest.mark.parametrize("source", ["table:links", "hdfs://127.0.0.1:1/links"])
def test_what_only_spark_can_open_says_so(tmp_path, source):
    done = in_a_process("fit", source, tmp_path / "m.json", "--engine", "local", JAVA_HOME=str(tmp_path))
    assert done.returncode == 1 and f"only Spark can open {source}" in done.stderr and "Install Java" in done.stderr


def test_the_entry_point_returns_on_success_and_raises_on_failure(cli, monkeypatch):
    """A Databricks wheel task drops a returned code, and takes any exit for a failure."""
    (entry,) = metadata.entry_points(group="console_scripts", name="tcl-spark")
    job = partial(runpy.run_path, str(ROOT / "jobs/generate.py"), run_name="__main__")
    for start, words in [(entry.load(), ["generate"]), (job, [])]:
        for ending in ([str(MODEL), "--dry-run"], ["--help"]):
            monkeypatch.setattr(sys, "argv", ["tcl-spark", *words, *ending])
            start()
        monkeypatch.setattr(sys, "argv", ["tcl-spark", *words, "missing.json", "--dry-run"])
        with pytest.raises(SystemExit, match="2"):
            start()


def test_a_platforms_arguments_are_allowed_and_slips_are_not():
    glue = [
        "--JOB_NAME",
        "seed",
        "--enable-metrics",
        "--TempDir=s3://t",
        "--JOB_RUN_ID",
        "jr_1",
        "--tenant-internal",
        "glue",
    ]
    args = parse(["generate", *glue, "--seed", "4", "m.json", "--job-bookmark-option", "job-bookmark-disable", "out"])
    assert (args.model, args.output, args.seed) == ("m.json", "out", 4)
    for slip in (["--sead", "4"], ["--SEED", "4"], ["--over"], ["--rows_per_file", "4"]):
        with pytest.raises(InputError, match=slip[0]):
            parse(["generate", "m.json", "out", *slip, *glue])
    with pytest.raises(InputError, match="--tenant-internal"):
        parse(["generate", "m.json", "out", "--tenant-internal", "glue"])


def test_a_driver_without_the_libraries_says_so_in_one_sentence():
    done = subprocess.run([sys.executable, "-S", "-m", "tcl_spark", "run"], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "lacks numpy and pyarrow" in done.stderr
