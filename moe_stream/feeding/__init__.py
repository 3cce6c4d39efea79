"""Rows into a state, each exactly once: joins, repeated ids and the ledger's rules."""
