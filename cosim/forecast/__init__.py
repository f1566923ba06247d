"""Scenarios of load, sun, price and availability."""
