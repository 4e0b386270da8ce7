"""Storage fails at a seeded point. The run ends with the right graph or a clear error, and a rerun with the graph.

TCL_SPARK_FAULT_SEEDS, such as 0-20, draws other points.
"""

import os
import random
import re
import threading
from collections import Counter

import pytest

from tests.cluster.driver import KILLED
from tests.cluster.programs import assert_published, known_job, on_path

pytestmark = pytest.mark.cluster
FIRST, _, LAST = os.environ.get("TCL_SPARK_FAULT_SEEDS", "0").partition("-")
JOBS = [
    ("sides", "direct"),
    ("direction and labels", "direct"),
    ("a fit", "direct"),
    ("direction and labels", "jvm"),
    ("matched sides", "jvm"),
]
FAULTS = ("error", "late success", "short write", "kill")
# A seed gives each job two of the faults, and the next seed the other two.
CASES = [
    (*job, kind, seed)
    for index, job in enumerate(JOBS)
    for seed in range(int(FIRST), int(LAST or FIRST) + 1)
    for kind in (FAULTS[2:] if (index + seed) % 2 else FAULTS[:2])
]


class Fault:
    """Strikes the nth request at a point, and then any retry of it."""

    def __init__(self, kind, point, nth, draw, faults, driver, s3):
        self.kind, self.point, self.nth, self.has_struck = kind, point, nth, False
        self._faults, self._driver, self._s3, self._lock = faults, driver, s3, threading.Lock()
        self._status, self._refusals = draw.choice([403, 500, 503]), draw.choice([1, 3, 10**6])
        self._delay, self._is_delivered = draw.choice([5, 50, 10**6]), draw.random() < 0.5
        self._key = self._held = None

    def __call__(self, request):
        with self._lock:
            is_first = not self.has_struck and request.point == self.point and (self._count() < 0)
            if is_first:
                self.has_struck, self._key = True, (request.action, request.key)
            self._delay -= self.has_struck
        if self._delay < 0:
            self.deliver()
        if (request.action, request.key) != self._key:
            return None
        return getattr(self, self.kind.replace(" ", "_"))(request, is_first)

    def _count(self):
        self.nth -= 1
        return self.nth

    def error(self, *_):
        self._refusals -= 1
        return self._status if self._refusals >= 0 else None

    def late_success(self, request, is_first):
        self._held = request if is_first else self._held
        return 500

    def deliver(self):
        with self._lock:
            held, self._held = self._held, None
        if held:
            self._faults.send(held)

    def short_write(self, request, is_first):
        answer = self._faults.send(request)
        if is_first:
            data = self._s3.read(request.key)
            self._s3.client.put_object(Bucket="graphs", Key=request.key, Body=data[: len(data) // 2])
        return answer

    def kill(self, request, is_first):
        if is_first:
            if self._is_delivered:
                self._faults.send(request)
            self._driver.kill()
        return 500


def can_strike(kind, request):
    if request.key.endswith(".beat"):  # whether there is one depends on the clock
        return False
    if kind in ("late success", "short write"):
        return request.stores
    return request.action != "list" and not request.key.endswith("/") and (kind == "error" or request.action != "read")


@pytest.fixture(scope="module")
def requests_of(faulty_s3, s3, tmp_path_factory):
    """Those of a run in which nothing fails."""
    (faults, driver), found = faulty_s3, {}

    def requests(name, path):
        if (name, path) not in found:
            (command, checksum), out = known_job(name), f"sound-{len(found)}"
            with faults.following(lambda _: None):
                code, printed = driver.run(*command[:2], f"s3a://graphs/{out}", *command[2:], *on_path(path))
            assert code == 0 and not re.search("WARN(?!ING (The model has labels|The matched fit missed))", printed), (
                printed
            )
            manifest = assert_published(s3.get(out, tmp_path_factory.mktemp(out)), checksum)
            assert manifest["data_path"] == {"work": path, "output": path}
            found[name, path] = faults.seen
        return found[name, path]

    return requests


@pytest.mark.parametrize(("name", "path", "kind", "seed"), CASES)
def test_a_fault_never_publishes_a_wrong_graph(faulty_s3, s3, requests_of, tmp_path, name, path, kind, seed):
    faults, driver = faulty_s3
    command, checksum = known_job(name)
    draw = random.Random(f"{name} {path} {kind} {seed}")
    points = Counter(request.point for request in requests_of(name, path) if can_strike(kind, request))
    point = draw.choice(sorted(points))
    fault = Fault(kind, point, draw.randrange((points[point] + 1) // 2), draw, faults, driver, s3)
    out = f"{name}-{path}-{kind}-{seed}".replace(" ", "-")
    command = [*command[:2], f"s3a://graphs/{out}", *command[2:], *on_path(path)]

    with faults.following(fault):
        code, printed = driver.run(*command)
    print(point, code, printed)
    assert fault.has_struck and (code == KILLED) == (kind == "kill")
    if code == 1:
        assert (
            printed.splitlines()[-1].startswith("tcl-spark: ") and "Traceback" not in printed and "\tat " not in printed
        )
    else:
        assert code in (0, KILLED)
    fault.deliver()
    if code == 0 or f"{out}/manifest.json" in s3.keys(out):
        assert_published(s3.get(out, tmp_path / "first"), checksum)

    code, printed = driver.run(*command)
    assert code == 0, printed
    assert_published(s3.get(out, tmp_path / "rerun"), checksum)
    assert [key for key in s3.keys(f"{out}/_work") if not key.endswith("/")] == []
