"""A lab with a kernel of its own, user-mode Linux, for what the machine's kernel may lack, such as MPLS."""
