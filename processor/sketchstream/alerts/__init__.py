"""Alerts: rules over sliding windows, their incidents, and their notifications.

    flows ─► routing/ ─► detection/evaluator ─► triage/ ─► detection/incidents ─► notify/
             topics      findings               reports    alerts

A new kind of rule touches:

- `config/alerts.py`, for its name and defaults;
- `rules.py`, where `_rules_for` says what it counts;
- `routing/orientation.py`, if no topic there selects its flows;
- `routing/projection.py`, if no shape there has its key and element;
- `wording.py`, for its sentence.
"""
