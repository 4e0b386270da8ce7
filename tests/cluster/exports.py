"""The same check of folder targets for each kind of remote storage."""

from tests.cluster.programs import on_path
from tests.targets.outputs import output
from tests.targets.test_graphalytics import assert_sorted_like
from tests.targets.test_neptune import assert_holds


def assert_exports(driver, source, parent, fetched):
    """From a copy of the output "wide ids". Each way writes many files, and then replaces them by a sorted one."""
    everything = ""
    for way, flags in {"direct": on_path("direct"), "jvm": on_path("jvm"), "local": ["--engine", "local"]}.items():
        for kind, check in (("neptune", assert_holds), ("graphalytics", assert_sorted_like)):
            code, printed = driver.run("export", source, f"{parent}/export-{way}", "--as", kind, "--overwrite", *flags)
            assert code == 0, printed
            assert (f"data path to the target: {way}" in printed) == (kind == "neptune" and way != "local")
            check(folder := fetched(f"export-{way}"), output("wide ids"))
            assert len(list(folder.iterdir())) == (2 if kind == "neptune" else 4)
            folder.rename(folder.with_name(f"{way}-{kind}"))
            everything += printed
    return everything
