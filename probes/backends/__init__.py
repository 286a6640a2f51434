"""What sends probes: sockets, a remote agent or scamper, and what the host knows of its routes."""
