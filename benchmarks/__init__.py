"""Measurements that take too long for tests. Run each as `python -m benchmarks.NAME`."""
