"""What the kernel knows of this host's links, addresses and routes. It only reads."""
