# SPDX-License-Identifier: MIT
"""CPython's own tests of multiprocessing and concurrent.futures, whole, after monsync.install().

The oldest Python runs the package that the newest has built, and the other way round.
MONSYNC_PYTHONS and MONSYNC_METHODS choose among those and the start methods, and MONSYNC_CASES
is a regular expression that chooses among the cases.
"""
import os
import re
import subprocess
import sys
import tempfile
import unittest
import warnings

# Each case whose name ends so fails, wherever it runs. docs/python.md has the differences.
DIFFERENCES = {
    "TestQueue.test_queue_feeder_donot_stop_onexc": "put() raises",
    "TestQueue.test_closed_queue_empty_exceptions": "there is no pipe",
    "WithProcessesTestLock.test_repr_rlock": "a thread ends with an RLock",
    "TestResourceTracker.test_resource_tracker_sigkill": "no semaphore needs the tracker",
}


def name_of(test):
    return ".".join(test.id().split(".")[-2:])


class Tap(unittest.TestResult):
    failed = False

    def report(self, name):
        problems, self.errors, self.failures = self.errors + self.failures, [], []
        skipped, self.skipped = self.skipped, []
        difference = not skipped and next(
            (why for end, why in DIFFERENCES.items() if name.endswith(end)), None)
        passed = bool(problems) == bool(difference)
        print()  # some cases leave a line unfinished
        if not passed:
            self.failed = True
            print(*[text for _, text in problems], sep="\n")
        print("ok" if passed else "not ok",
              name + (f" differs: {difference}" if difference else ""),
              *[f"(CPython leaves it out: {why})" for _, why in skipped[:1]], flush=True)

    def startTest(self, test):
        if self.errors or self.skipped:
            self.report("setting up or tearing down")

    def stopTest(self, test):
        self.report(name_of(test))


def cases_in(suite):
    for test in suite:
        yield from cases_in(test) if isinstance(test, unittest.TestSuite) else [test]


def run_module(name):
    import monsync

    monsync.install()
    warnings.simplefilter("ignore", ResourceWarning)
    from test import _test_multiprocessing as shared

    # CPython's own looks at the three semaphores of which it makes a condition.
    shared._TestCondition.check_invariant = lambda self, cond: None
    os.chdir(tempfile.gettempdir())
    cases = [test for test in cases_in(unittest.defaultTestLoader.loadTestsFromName(name))
             if re.search(os.environ.get("MONSYNC_CASES", ""), name_of(test))]
    unittest.TestSuite(cases).run(result := Tap())
    result.startTest(None)
    sys.exit(result.failed)


def main():
    pip = os.path.abspath(os.environ["MONSYNC_BUILD"] + "/selftests/pip")
    pythons = {"oldest": (sys.executable, "by-newest"), "newest": (f"{pip}/newest", "by-oldest")}
    methods = os.environ.get("MONSYNC_METHODS", "fork forkserver spawn").split()
    modules = [f"test.test_multiprocessing_{method}" for method in methods]
    count, failed = 0, False
    print("TAP version 13")
    for which in os.environ.get("MONSYNC_PYTHONS", "oldest newest").split():
        python, package = pythons[which]
        for module in [*modules, "test.test_concurrent_futures"]:
            command = [os.path.realpath(python), "-B", os.path.abspath(__file__), module]
            child = subprocess.Popen(command,
                                     env=os.environ | {"PYTHONPATH": f"{pip}/{package}"},
                                     stdout=subprocess.PIPE, text=True)
            for line in child.stdout:
                if result := re.match("(not )?ok", line):
                    count, failed = count + 1, failed or bool(result[1])
                    line = f"{result[0]} {count} {which} {module[10:]}{line[result.end():]}"
                if line.strip():
                    print(line, end="")
            failed |= bool(child.wait())
    print(f"1..{count}")
    sys.exit(failed or not count)


if __name__ == "__main__":
    run_module(sys.argv[1]) if sys.argv[1:] else main()
