"""A parser that crashes, where a child process can import it however pytest was started."""

import os


def crash(data):
    os.abort()
