"""Alias tests, which probe routers' addresses. `probes.routers.evidence` draws the conclusions."""
