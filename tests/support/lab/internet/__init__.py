"""A small Internet: autonomous systems in kernel namespaces, routed by BIRD with OSPF and BGP."""
