"""From a broker's response to decoded and routed records."""
