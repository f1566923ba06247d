"""Charges, calendars and bills."""
