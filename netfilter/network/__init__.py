"""Topologies, the wire format, links and the cost ledger."""
