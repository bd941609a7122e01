"""Proofs with no engine, for small problems on which an engine cannot be trusted."""
