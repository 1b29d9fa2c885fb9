"""Typed requests, running them, results on disk and the worker process."""
