"""Which hops are one router: the evidence, the graph that weighs it, and the tests that add to it."""
