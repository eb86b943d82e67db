"""Dates, day counts, calendars and schedules."""
