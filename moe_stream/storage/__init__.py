"""The state file, safe writes, and the ledger of what a state was fed."""
