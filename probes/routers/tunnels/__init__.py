"""Tunnels that hide their routers: the signs of one, and the routers that tests have revealed."""
