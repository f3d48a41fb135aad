"""The tests. The benchmarks import ``tests.support`` too."""
