"""Measurements and independent checks. Run each as ``python -m benchmarks.NAME``."""
