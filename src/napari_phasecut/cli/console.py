"""What the user sees and presses: lines, progress bars and Ctrl-C."""

import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, TypeVar

from tqdm import tqdm

from napari_phasecut.core.method import Relay

FAILED = 1
INTERRUPTED = 130
_LISTEN_SECONDS = 0.002

Value = TypeVar("Value")


def say(text: str) -> None:
    _write(text, sys.stdout)


def warn(text: str) -> None:
    _write(f"warning: {text}", sys.stderr)


def error(text: str) -> None:
    _write(f"error: {text}", sys.stderr)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def progress_bar(total: float, **options: Any) -> tqdm:
    """Shown only on a terminal."""
    return tqdm(total=total, disable=None, leave=False, dynamic_ncols=True, **options)


def with_bar(title: str, work: Generator[float, None, Value]) -> Value:
    """What `work` returns. It yields the share that is done."""
    with progress_bar(1.0, bar_format="{desc} {percentage:3.0f}%|{bar}|", desc=title) as bar:
        for share in (steps := Relay(work)):
            bar.update(share - bar.n)
    return steps.returned


def flush(stream: TextIO) -> None:
    try:
        stream.flush()
    except BrokenPipeError:
        _discard(stream)


@contextmanager
def attached() -> Iterator[None]:
    """Warnings take one line, and a console that lacks α or Å still prints."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        yield


@contextmanager
def muted() -> Iterator[None]:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        yield


@contextmanager
def interrupt_deferred(action: Callable[[], None] = lambda: None) -> Iterator[None]:
    """The first Ctrl-C only calls `action`, and is raised when the block ends. A second is not."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    was_pressed = False

    def on_press(*_: object) -> None:
        nonlocal was_pressed
        was_pressed = True
        signal.signal(signal.SIGINT, usual)
        action()

    usual = signal.getsignal(signal.SIGINT)
    if callable(usual):  # a job in the background ignores Ctrl-C, and should go on doing so
        signal.signal(signal.SIGINT, on_press)
    try:
        yield
    finally:
        if callable(usual):
            signal.signal(signal.SIGINT, usual)
    if was_pressed:
        raise KeyboardInterrupt


def run_interruptibly(work: Callable[[], Value]) -> Value:
    """Call `work` on another thread, so that this one is always free to hear Ctrl-C.

    SCS puts in its own handler each time it is called, and then drops what that catches.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        return work()
    outcome: Future[Value] = Future()

    def call() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    while not wait([outcome], _LISTEN_SECONDS).done:
        signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT))
    return outcome.result()


def _write(text: str, stream: TextIO) -> None:
    """As one line, in which a file's name cannot carry commands for the terminal."""
    try:
        tqdm.write("".join(one if one.isprintable() else " " for one in text), stream)
        stream.flush()
    except BrokenPipeError:
        _discard(stream)


def _discard(stream: TextIO) -> None:
    """The reader has gone, as `head` does. The work goes on, since its files are what counts."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


# Its default lock is a semaphore, which Python reports as leaked when the process is killed.
tqdm.set_lock(threading.RLock())
