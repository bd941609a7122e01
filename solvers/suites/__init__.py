"""The suites that bench.py runs. Each takes `Options` and returns a `Report`."""
