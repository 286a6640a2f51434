"""Finds loss, delay and outages, and the links that cause them. It asks for probes, and sends none."""
