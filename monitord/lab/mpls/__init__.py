"""MPLS clouds: which packets carry a label, and what that does to their TTL."""
