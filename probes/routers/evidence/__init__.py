"""Small rules that each make claims from traces or test results. `probes.routers.graph` weighs the claims."""
