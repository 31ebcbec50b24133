"""Alerts: rules over sliding windows, their incidents, and what receivers are owed."""
