"""The checks of the exercises, one module for each chapter. Each ends a starter cell."""
