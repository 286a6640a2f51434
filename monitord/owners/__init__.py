"""Who owns an address or a router. `monitord.model.networks` has the records."""
