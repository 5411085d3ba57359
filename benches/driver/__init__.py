"""Starts the devices and each program under test, measures them, and prints the ratios."""
