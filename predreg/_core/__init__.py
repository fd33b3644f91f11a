"""Ranks, selection, factorisations and errors. Nothing here knows about models."""
