# SPDX-License-Identifier: MIT
"""available(), fallback, install() and python -m monsync, each in a program of its own."""
import os
import pathlib
import subprocess
import sys
import tempfile

from support.tap import equal, run

import monsync

HOME = pathlib.Path(tempfile.mkdtemp())
PATH = os.path.dirname(os.path.dirname(monsync.__file__))
NO_MODULE = ["unshare", "--mount", "sh", "-c",
             'mount -t tmpfs none /dev/monsync && exec "$@"', "sh"]


def python(*args, before=()):
    done = subprocess.run([*before, sys.executable, "-B", *args], cwd=HOME, text=True,
                          env=os.environ | {"PYTHONPATH": PATH}, capture_output=True)
    return done.returncode, done.stdout, done.stderr


def write(name, text):
    (HOME / name).parent.mkdir(exist_ok=True)
    (HOME / name).write_text(text)


def test_without_the_module_a_fallback_warns_once_and_works():
    assert monsync.available()
    equal(type(monsync.get_context(fallback=True).Lock()).__module__, "monsync.mp.locks")
    status, out, err = python("-Walways", "-c", """if 1:
        import monsync, multiprocessing
        monsync.install(fallback=True, repair=print)
        ctx = monsync.get_context("fork", repair=print, fallback=True)
        with ctx.Pool(1) as pool:
            print(monsync.available(), pool.map(abs, [-1]), ctx.Value("i", 2).value)
        print({type(lock).__module__ for lock in (ctx.Lock(repair=print), multiprocessing.Lock())})
        monsync.install()""", before=NO_MODULE)
    equal((status, out), (1, "False [1] 2\n{'multiprocessing.synchronize'}\n"))
    equal((err.count("RuntimeWarning"), err.count("module is not loaded")), (1, 2))
    status, _, err = python("-m", "monsync", "-m", "this", before=NO_MODULE)
    assert status == 1 and err.startswith("monsync: the monsync module is not loaded"), err


UNAWARE = """
import multiprocessing.pool, os, sys
from multiprocessing import Lock

class Mine(multiprocessing.pool.Pool):
    pass

def kind(_=None):
    return type(Lock()).__module__

if __name__ == "__main__":
    multiprocessing.set_start_method(sys.argv[1])
    for pool in multiprocessing.Pool(1), Mine(1):
        with pool:
            error = []
            pool.apply_async(os._exit, [3], error_callback=error.append).wait()
            print(type(error[0]).__name__, pool.apply(kind))
    with multiprocessing.pool.ThreadPool(1) as pool:
        print(pool.map(abs, [-1]), isinstance(pool, multiprocessing.pool.Pool))
"""


def test_a_program_is_cured_with_no_line_changed_under_every_start_method():
    write("unaware.py", UNAWARE)
    for method in ("fork", "forkserver", "spawn"):
        equal(python("-m", "monsync", "unaware.py", method),
              (0, "OwnerDied monsync.mp.locks\n" * 2 + "[1] True\n", ""))


def test_a_module_that_the_fork_server_imports_is_protected():
    write("common.py", "import multiprocessing\nlock = multiprocessing.Lock()\n")
    write("preloads.py", """if 1:
        import multiprocessing, common

        def report():
            print(type(common.lock).__module__)

        if __name__ == "__main__":
            multiprocessing.set_start_method("forkserver")
            multiprocessing.set_forkserver_preload(["common"])
            multiprocessing.Process(target=report).start()""")
    equal(python("-m", "monsync", "preloads.py"), (0, "monsync.mp.locks\n", ""))


COUNTER = """
import multiprocessing, os

def start(shared):
    global counter
    counter = shared

def count(number, managed):
    with counter.get_lock(), managed:
        if number == 0:
            os.kill(os.getpid(), 9)
        counter.value += 1

if __name__ == "__main__":
    multiprocessing.set_start_method("spawn")
    counter, errors = multiprocessing.Value("i"), []
    with multiprocessing.Manager() as manager, multiprocessing.Pool(1, start, [counter]) as pool:
        managed = manager.Lock()
        for number in range(4):
            pool.apply_async(count, [number, managed], error_callback=errors.append).wait()
    print(counter.get_obj().value, len(errors), "--keep-going" in str(errors[-1]))
"""


def test_a_kill_inside_a_lock_names_the_option_that_goes_on():
    write("counter.py", COUNTER)
    equal(python("-m", "monsync", "counter.py"), (0, "0 4 True\n", ""))
    equal(python("-m", "monsync", "--keep-going", "counter.py"), (0, "3 1 False\n", ""))


def test_install_can_be_repeated_and_its_repair_reaches_a_child():
    write("aware.py", """if 1:
        import multiprocessing, monsync

        def repair(lock):
            pass

        def check():
            assert multiprocessing.get_context("fork").RLock().repair is repair

        if __name__ == "__main__":
            monsync.install(repair=repair)
            monsync.install()
            assert multiprocessing.get_start_method(allow_none=True) is None
            child = multiprocessing.get_context("spawn").Process(target=check)
            child.start()
            child.join()
            print(child.exitcode)""")
    equal(python("aware.py"), (0, "0\n", ""))


def test_a_program_sees_what_it_would_have():
    mirror = """if 1:
        import atexit, sys
        main = sys.modules["__main__"]
        print(sys.argv, sys.path[0], __name__, __file__, __package__, __spec__ and __spec__.name,
              sorted(set(dir()) - {"__annotations__", "__cached__"}), vars(main) is globals())
        atexit.register(lambda: print(sys.modules["__main__"] is main))
        sys.exit(int(sys.argv[1]))"""
    write("tools/mirror.py", mirror)
    write("tools/__main__.py", mirror)
    for words in ("tools/mirror.py 7 -m --help", "-m tools.mirror 0", "-m tools 3", "tools 4",
                  "tools/mirror.py not-a-number", "missing.py", "-m missing"):
        equal(python("-m", "monsync", *words.split())[:2], python(*words.split())[:2])
    equal([python("-m", "monsync", *words)[0] for words in ([], ["-m"], ["-h"])], [2, 2, 0])


def test_a_python_that_lacks_a_private_part_is_refused_at_import():
    _, _, err = python("-c", "import multiprocessing.pool as p; del p.Pool._get_sentinels\n"
                             "import monsync")
    assert "ImportError: this monsync does not work" in err and "Pool._get_sentinels" in err, err


def test_a_pool_works_in_a_python_built_for_an_old_c_library():
    result = python("-c", "import os; del os.pidfd_open\n"
                          "import monsync\n"
                          "with monsync.get_context('fork').Pool(1) as pool:\n"
                          "    print(pool.map(abs, [-1]))")
    equal(result, (0, "[1]\n", ""))


run(globals())
