# SPDX-License-Identifier: MIT
"""CPython's own tests of multiprocessing's classes, run against monsync.get_context().

They come from Debian's libpython3.11-testsuite. MONSYNC_METHODS chooses the start methods, and
MONSYNC_CASES is a regular expression that chooses among the cases.
"""
import multiprocessing
import os
import re
import sys
import tempfile
import unittest
import warnings

sys.path[:0] = [os.path.abspath(os.environ.get("MONSYNC_BUILD", "build") + "/python")]

import monsync  # noqa: E402
from test import _test_multiprocessing as cpython  # noqa: E402

NAMES = ["Lock", "RLock", "Semaphore", "BoundedSemaphore", "Condition", "Event", "Barrier", "Queue",
         "SimpleQueue", "JoinableQueue", "Value", "Array", "Pool"]
CLASSES = [f"WithProcessesTest{name}" for name in
           ["Lock", "Semaphore", "Condition", "Event", "Barrier", "Queue", "Value", "Array", "Pool",
            "PoolWorkerErrors", "PoolWorkerLifetime"]] + ["TestSimpleQueue"]

# Each of these must fail, and docs/python.md says why.
DIFFERENCES = {
    "WithProcessesTestQueue.test_queue_feeder_donot_stop_onexc": "put() raises",
    "TestSimpleQueue.test_closed": "there is no pipe",
}

# Children find the classes here, by name. The module's set-up would fix the start method.
cpython.install_tests_in_module_dict(globals(), None)
del globals()["setUpModule"], globals()["tearDownModule"]


def check_invariant(self, condition):
    """CPython's own looks at the three semaphores of which it makes a condition."""
    self.assertEqual(condition._waiters(), 0)


cpython._TestCondition.check_invariant = check_invariant


def use(method):
    multiprocessing.set_start_method(method, force=True)
    context = monsync.get_context(method)
    for name in NAMES:
        setattr(multiprocessing, name, getattr(context, name))
        setattr(cpython.ProcessesMixin, name, getattr(context, name))


class Tap(unittest.TestResult):
    """A case whose class cannot be set up prints nothing, and so breaks the plan."""

    failed = False

    def stopTest(self, test):
        name = test.id().partition(".")[2]
        problems = self.errors + self.failures + self.skipped
        self.errors, self.failures, self.skipped = [], [], []
        passed = bool(problems) == (name in DIFFERENCES)
        if not passed:
            self.failed = True
            print(*[text for _, text in problems], sep="\n")
        note = f" differs: {DIFFERENCES[name]}" if name in DIFFERENCES else ""
        print("ok" if passed else "not ok", self.testsRun, multiprocessing.get_start_method(),
              name + note)


def main():
    warnings.simplefilter("ignore", ResourceWarning)
    multiprocessing.set_forkserver_preload(["__main__", "test._test_multiprocessing", "monsync.mp"])
    methods = os.environ.get("MONSYNC_METHODS", "fork forkserver spawn").split()
    loader = unittest.defaultTestLoader
    names = [name for kind in CLASSES for test in loader.getTestCaseNames(globals()[kind])
             if re.search(os.environ.get("MONSYNC_CASES", ""), name := f"{kind}.{test}")]
    os.chdir(tempfile.gettempdir())
    print(f"TAP version 13\n1..{len(methods) * len(names)}")
    result = Tap()
    for method in methods:
        use(method)
        loader.loadTestsFromNames(names, sys.modules[__name__]).run(result)
    for _, text in result.errors:
        print(text)
    sys.exit(result.failed or bool(result.errors))


if __name__ == "__main__":
    main()
