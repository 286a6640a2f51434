"""Probes to routers' addresses, and what they found. Conclusions are drawn in `probes.routers.evidence`."""
