"""What each two sources' paths share, and the joins, verdicts and expectations that are read from it."""
