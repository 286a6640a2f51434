"""Small rules that each make claims from traces or test results. `probes.graph` weighs the claims."""
