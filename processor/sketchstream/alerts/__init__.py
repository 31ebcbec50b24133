"""Alerts: rules over sliding windows, their incidents, and their notifications."""
