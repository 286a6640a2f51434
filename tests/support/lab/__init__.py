"""The parts of the lab that only tests and benchmarks use, the ground truth among them."""
