"""Threads, and the coroutines that wait for them while the window stays alive."""
