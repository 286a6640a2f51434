"""Confirming over several rounds that a verdict, a join or a source has changed."""
