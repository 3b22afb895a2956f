"""Scenarios, cases, runs, results and reports."""
