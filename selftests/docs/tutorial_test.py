# SPDX-License-Identifier: MIT
"""Follow the tutorial, and check that its page shows what is really printed."""
import os
import re
import subprocess

from support.tap import equal, eventually, run

BUILD = os.environ["MONSYNC_BUILD"]
os.environ["PATH"] = f"{BUILD}:{BUILD}/selftests/docs:{os.environ['PATH']}"
os.environ["LD_LIBRARY_PATH"] = BUILD


def without_numbers(text):
    return re.sub(r"\d+", "0", text)


def is_on_the_page(text):
    with open("docs/tutorial.md") as page:
        assert without_numbers(f"\n{text}```") in without_numbers(page.read()), text


def show_once(word):
    def output():
        text = subprocess.run(["monsync", "show", "buffer"], capture_output=True, text=True).stdout
        return word in text and text
    return eventually(output)


def test_the_consumer_survives_a_producer_that_is_killed_halfway():
    consumer = subprocess.Popen("consumer", stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                                text=True)
    try:
        subprocess.run(["producer", "1", "2", "3"], check=True)
        equal([consumer.stdout.readline() for _ in range(3)], ["got 1\n", "got 2\n", "got 3\n"])
        is_on_the_page(show_once("condition"))

        producer = subprocess.Popen(["producer", "4"], env={**os.environ, "HANG": "1"})
        is_on_the_page(show_once("holding"))
        producer.kill()
        producer.wait()
        is_on_the_page(consumer.stdout.readline())

        subprocess.run(["producer", "5"], check=True)
        equal(consumer.stdout.readline(), "got 5\n")
        is_on_the_page(show_once("condition"))
    finally:
        consumer.kill()
        consumer.wait()
        subprocess.run(["monsync", "rm", "-f", "buffer"], check=True)


if __name__ == "__main__":
    run(globals())
