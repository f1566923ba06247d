"""Runs, and studies made of many runs."""
